"""Chebyshev interpolation: a band-limited signal at many times, from its values at a few."""

import math
from dataclasses import dataclass

import numpy as np

from riscore.arrays import ComplexArray, RealArray

TOLERANCE = 1e-9
"""The greatest error in each of the signal's spectral lines, relative to its amplitude."""


def node_count(span_s: float, highest_hz: float, most: int) -> int:
    """The nodes that a span needs, or `most` if it needs as many.

    Q nodes leave an error below 2·(π·f·T/2)^Q / Q! in a line at f, over a span of T.

    >>> node_count(0.01, 10.0, 18), node_count(0.01, 1000.0, 18)
    (7, 18)
    """
    count, log_error = 0, math.log(2)
    log_ratio = math.log(max(math.pi * highest_hz * span_s / 2, TOLERANCE**2))
    while count < most and log_error > math.log(TOLERANCE):
        count += 1
        log_error += log_ratio - math.log(count)
    return count


@dataclass(frozen=True)
class Nodes:
    """The Chebyshev nodes of a span of time."""

    start_s: float
    span_s: float
    count: int

    @property
    def times_s(self) -> RealArray:
        places: RealArray = np.cos(self._angles)
        return self.start_s + self.span_s * (1 + places) / 2

    def weights(self, times_s: RealArray) -> RealArray:
        """What each node's value adds to the signal at these times, shape (times, nodes)."""
        places = (2 * (times_s - self.start_s) / self.span_s - 1).clip(-1, 1)
        degrees = np.arange(1, self.count)
        wanted = np.cos(np.arccos(places)[:, None] * degrees)
        weights: RealArray = 1 + 2 * wanted @ np.cos(degrees[:, None] * self._angles)
        return weights / self.count

    @property
    def _angles(self) -> RealArray:
        return np.pi * (np.arange(self.count, dtype=np.float64) + 0.5) / self.count


def blend(weights: RealArray, values: ComplexArray) -> ComplexArray:
    """Weighted sums over the first axis, in real arithmetic, which is half the work."""
    parts = values.reshape(len(values), -1).view(np.float64)
    return (weights @ parts).view(np.complex128).reshape(len(weights), *values.shape[1:])
