"""Linear prediction, with coefficients that all entries of an array share."""

from collections import deque

import numpy as np

from riscore.arrays import ComplexArray

_ORDER = 6


class Predictor:
    def __init__(self) -> None:
        self._history: deque[ComplexArray] = deque(maxlen=2 * _ORDER)
        self._step = -1

    def add(self, step: int, values: ComplexArray) -> None:
        if step != self._step + 1:
            self._history.clear()
        self._step = step
        self._history.append(values)

    def at(self, step: float) -> ComplexArray:
        newest, order = self._history[-1], len(self._history) // 2
        if not order:
            return newest
        rows = np.array(self._history).reshape(len(self._history), -1)
        past = np.stack([rows[i : len(rows) - order + i].ravel() for i in range(order)], axis=1)
        weights = np.linalg.lstsq(past, rows[order:].ravel(), rcond=1e-6)[0]
        whole, part = divmod(step - self._step, 1)
        for _ in range(int(whole) + 1):
            rows = np.vstack([rows[1:], weights @ rows[-order:]])
        return np.reshape((1 - part) * rows[-2] + part * rows[-1], newest.shape)
