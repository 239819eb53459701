import numpy as np


def my_design(seen):
    """Of 100 random surfaces, take the one on which zero-forcing needs the least power."""
    surfaces = seen.rng.choice(seen.states, (100, seen.scenario.ris.elements))
    theta = min(surfaces, key=lambda t: np.linalg.norm(np.linalg.pinv(seen.effective(t))))
    W = np.linalg.pinv(seen.effective(theta))
    W *= np.sqrt(seen.power_w) / np.linalg.norm(W, axis=(-2, -1), keepdims=True)
    return W, theta
