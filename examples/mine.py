import numpy as np


def my_design(seen):
    """The strongest of 100 random surfaces, and regularised zero-forcing."""
    surfaces = seen.rng.choice(seen.states, (100, seen.scenario.ris.elements))
    theta = max(surfaces, key=lambda t: np.log(np.linalg.svdvals(seen.effective(t))).sum())
    B, K = seen.effective(theta), seen.scenario.ue.count
    W = np.linalg.solve(B @ B.conj().mT + K * seen.noise_w / seen.power_w * np.eye(K), B).conj().mT
    return W * seen.power_w**0.5 / np.linalg.matrix_norm(W, keepdims=True), theta
