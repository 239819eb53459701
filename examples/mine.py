import numpy as np


def my_design(seen):
    """Try 100 random surfaces, and keep the one that gives the UEs the best channel."""

    def quality(theta):
        gains = np.linalg.svdvals(seen.effective(theta))
        return np.log(gains).sum()

    elements = seen.scenario.ris.elements
    candidates = seen.rng.choice(seen.states, size=(100, elements))
    theta = max(candidates, key=quality)
    W = seen.precoder(theta, "mmse")
    return W, theta
