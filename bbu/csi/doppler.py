"""A Doppler spectrum, as the powers of a few components. Time is counted in CSIs.

The components are white noise, a constant, and flat bands on both sides of zero. Any powers give
a true autocorrelation at every lag, so a prediction needs neither whole steps nor a gapless past.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import IntArray, RealArray

_EDGES = np.concatenate([[0], 2.0 ** np.arange(-9, -5, 0.5), np.arange(2, 27) / 64])
"""Cycles for each CSI. They stop short of 1/2, or all bands together would be white noise."""
_MIDDLES = np.append(0, (_EDGES[1:] + _EDGES[:-1]) / 2)[:, None]
_WIDTHS = np.append(0, np.diff(_EDGES))[:, None]
_FLOOR = 1e-8
"""The least share of white noise. It keeps the covariance invertible."""


class Spectrum:
    """Fitted by maximum likelihood, a few steps for each new CSI."""

    def __init__(self) -> None:
        self._powers = np.zeros(len(_MIDDLES) + 1)
        """Each band's, and then the white noise's."""
        self._fits = 0

    def fit(self, products: RealArray, ages: tuple[int, ...], noise: float) -> None:
        """`products` holds the mean of Re(x_i·x_j*) for CSIs of these ages.

        At least `noise` of their power is known to be white.
        """
        power = float(products.trace()) / len(ages)
        young = len(ages) <= 4 or not 0.01 < self._powers.sum() / (power + noise) < 100
        if young:  # Until the CSIs show otherwise, take most of their change for noise.
            shape = np.concatenate(
                [[1], _WIDTHS[1:, 0] / (1 + (_MIDDLES[1:, 0] / 0.1) ** 2), [0.1]]
            )
            self._powers = shape * (power + noise) / shape.sum()
        components, lag_of = _components(ages)
        self._fits += 1
        settled = self._fits % 2 if len(ages) >= 32 else 2  # a long history changes slowly
        self._powers[-1] = max(self._powers[-1], noise)
        for _ in range(8 if young else 4 if len(ages) < 12 else settled):
            inverse = np.linalg.inv(self.covariance(ages))
            seen = components @ np.bincount(lag_of, (inverse @ products @ inverse).ravel())
            due = components @ np.bincount(lag_of, inverse.ravel())
            self._powers *= np.maximum(seen, 0) / np.maximum(due, 1e-3 / (power + noise))
            np.maximum(self._powers, 1e-2 * _FLOOR * power, out=self._powers)
            self._powers[-1] = max(self._powers[-1], _FLOOR * power, noise)

    def covariance(self, ages: tuple[int, ...]) -> RealArray:
        components, lag_of = _components(ages)
        return np.reshape((self._powers @ components)[lag_of], (len(ages), len(ages)))

    def correlation(self, ages: tuple[int, ...], ahead: tuple[float, ...]) -> RealArray:
        """Of each CSI with the channel's mean over the times that are `ahead` of age 0."""
        return self._powers[:-1] @ _mean_bands(ages, ahead)


def _bands(lags: NDArray[Any]) -> RealArray:
    """Each band's autocorrelation, (bands, lags)."""
    return np.asarray(np.cos(2 * np.pi * _MIDDLES * lags) * np.sinc(_WIDTHS * lags))


@lru_cache(maxsize=4)
def _components(ages: tuple[int, ...]) -> tuple[RealArray, IntArray]:
    """Each component's autocorrelation at the lags that occur, and which lag each pair has."""
    lags, lag_of = np.unique(abs(np.subtract.outer(ages, ages)).ravel(), return_inverse=True)
    return np.vstack([_bands(lags), lags == 0]), lag_of


@lru_cache(maxsize=4)
def _mean_bands(ages: tuple[int, ...], ahead: tuple[float, ...]) -> RealArray:
    lags = np.add.outer(ages, ahead)
    return np.asarray(_bands(lags.ravel()).reshape(-1, *lags.shape).mean(axis=2))
