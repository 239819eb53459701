import numpy as np
import surfaces


def matched(seen):
    theta = surfaces.random_surface(seen)
    W = seen.effective(theta).conj().mT
    return W * seen.power_w**0.5 / np.linalg.matrix_norm(W, keepdims=True), theta


class Drifting:
    def __init__(self, scenario):
        N, M, K = scenario.ris.elements, scenario.bs.antennas, scenario.ue.count
        self.H, self.G = np.arange(N * M).reshape(N, M) ** 2, np.arange(K * N).reshape(K, N) ** 3

    def __call__(self, time_s, frequencies_hz):
        return 1e-3 * np.exp(1j * self.H), 1e-3 * np.exp(1j * self.G * (1 + time_s))
