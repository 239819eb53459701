"""Means and confidence intervals, in memory that does not grow with the sample."""

import numpy as np
from numpy.typing import ArrayLike

from riscore.arrays import RealArray
from risemu.sweep.store.intervals import student_t95


class Moments:
    """Welford's running mean and variance of independent samples of one shape."""

    def __init__(self, *shape: int) -> None:
        self.count = 0
        self._mean = np.zeros(shape)
        self._squares = np.zeros(shape)

    def add(self, sample: ArrayLike) -> None:
        self.count += 1
        deviation = np.asarray(sample, np.float64) - self._mean
        self._mean += deviation / self.count
        self._squares += deviation**2 * (1 - 1 / self.count)

    @property
    def mean(self) -> RealArray:
        """NaN without a sample."""
        return self._mean.copy() if self.count else np.full_like(self._mean, np.nan)

    @property
    def ci95(self) -> RealArray:
        """Half the width of the mean's 95 % interval, t(0.975, n − 1)·s/√n. NaN if n < 2."""
        if (n := self.count) < 2:
            return np.full_like(self._mean, np.nan)
        return student_t95(n) * np.sqrt(self._squares / (n * (n - 1)))
