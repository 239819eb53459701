"""Linear prediction from the newest CSIs, with weights that all entries of an array share.

The weights are Wiener's, for the Doppler spectrum that those same CSIs show. So a still channel
is averaged, a smooth one is extrapolated, and what cannot be foreseen is left at its mean.
"""

from dataclasses import dataclass

import numpy as np

from bbu.csi.doppler import Spectrum
from riscore.arrays import ComplexArray, RealArray

_HISTORY = 32
_HISTORY_ENTRIES = 2**22
"""A large array gets a shorter history, down to 4 CSIs."""


@dataclass(frozen=True)
class Horizon:
    """When a design is in use, counted in CSIs from the newest one."""

    ahead: tuple[float, ...]
    """Times spread evenly over its data slots."""
    in_own_frame: float
    """The share of those slots that lie in the frame of the newest CSI."""
    held: bool
    """The channel is known to hold still within a frame."""


class Predictor:
    def __init__(self, shape: tuple[int, ...]) -> None:
        entries = int(np.prod(shape))
        length = min(max(_HISTORY_ENTRIES // entries, 4), _HISTORY)
        self._shape = shape
        self._ring = np.zeros((length, 2 * entries))
        self._added = 0
        self._rows = np.zeros(0, np.intp)
        """Where each CSI lies in the ring. Here and below, the newest comes first."""
        self._steps: list[int] = []
        self._ages: tuple[int, ...] = ()
        self._products = np.zeros((length, length))
        self._spectrum = Spectrum()
        self._noise = 0.0
        self.noise_kept = 1.0
        """The share of the noise that a later filter lets through.

        A caller who will remove the rest gets less averaging, and so less lag.
        """

    def add(self, step: int, values: ComplexArray, noise: float = 0.0) -> None:
        """Take CSI number `step`, whose entries are known to have an error of variance `noise`."""
        length, parts = self._ring.shape
        newest = self._ring[self._added % length]
        newest.view(np.complex128).reshape(self._shape)[...] = values
        self._steps = [step, *self._steps[: length - 1]]
        self._ages, count = tuple(step - earlier for earlier in self._steps), len(self._steps)
        self._rows = (self._added - np.arange(count)) % length
        self._added += 1
        products = self._products[:count, :count]
        products[1:, 1:] = products[:-1, :-1]
        products[0] = products[:, 0] = (self._ring[:count] @ newest)[self._rows] * (2 / parts)
        self._noise = noise
        if not self._blank:
            self._spectrum.fit(products, self._ages, noise)

    def present(self) -> tuple[ComplexArray, float]:
        """The channel at the newest CSI's time, and the variance of the noise left in it."""
        weights = self._newest_alone() if self._blank else self._present()
        return self._combine(weights), self._noise * float(weights @ weights)

    def predict(self, horizon: Horizon) -> ComplexArray:
        """The mean channel over the horizon."""
        if self._blank:
            return self._combine(self._newest_alone())
        correlation = self._spectrum.correlation(self._ages, horizon.ahead)
        weights = np.linalg.solve(self._covariance(), correlation)
        if horizon.in_own_frame:
            holding = horizon.in_own_frame * (1.0 if horizon.held else self._jumpiness())
            weights += holding * (self._present() - weights)
        return self._combine(weights.astype(np.float64, copy=False))

    @property
    def _blank(self) -> bool:
        """Whether there is nothing to learn from yet."""
        return len(self._steps) < 2 or not self._products.trace() > 1e-200

    def _newest_alone(self) -> RealArray:
        return np.eye(1, len(self._steps)).ravel()

    def _covariance(self) -> RealArray:
        covariance = self._spectrum.covariance(self._ages)
        covariance.flat[:: len(covariance) + 1] -= (1 - self.noise_kept) * self._noise
        return covariance

    def _present(self) -> RealArray:
        """Only the known noise is removed. The rest of what looks white may be the channel."""
        weights = self._newest_alone()
        if self._noise:
            unforeseen = np.linalg.solve(self._covariance(), weights)
            weights -= self.noise_kept * self._noise * unforeseen
        return weights

    def _jumpiness(self) -> float:
        """0 for a channel that moves smoothly, and 1 if its past tells little of its changes.

        Such a channel may well be a new draw that holds for the frame.
        """
        covariance = self._spectrum.covariance(self._ages)
        unforeseen = 1 / np.linalg.inv(covariance)[0, 0] - self._noise
        change = covariance[0, 0] - covariance[0].min() - self._noise
        return min(max(3 * unforeseen / change - 1, 0), 1) if change > 0 else 1.0

    def _combine(self, weights: RealArray) -> ComplexArray:
        by_row = np.empty_like(weights)
        by_row[self._rows] = weights
        return (by_row @ self._ring[: len(weights)]).view(np.complex128).reshape(self._shape)
