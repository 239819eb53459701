"""The values that a precoder entry and a RIS element can take, and precoders made of them."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, IntArray, RealArray

POWER_MARGIN = 1 - 1e-12
"""Keeps ‖W‖² under P in whatever order its terms are added."""


def index_bits(levels: int) -> int:
    """Bits in one precoder index: ceil(log2 L)."""
    return (levels - 1).bit_length()


def labels(levels: int) -> RealArray:
    """The L real labels in units of the step Δ: index i means i − (L − 1)/2."""
    return np.arange(levels, dtype=np.float64) - (levels - 1) / 2


def nearest_indices(scaled: RealArray, levels: int) -> IntArray:
    """For values in units of Δ."""
    return np.floor(scaled + levels / 2).clip(0, levels - 1).astype(np.int64)


def phase_states(bits: int) -> ComplexArray:
    """The ideal reflection coefficients: code m means exp(j2πm / 2^b)."""
    states: ComplexArray = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    states.real[abs(states.real) < 1e-15] = 0  # ±1 and ±j exactly
    states.imag[abs(states.imag) < 1e-15] = 0
    return states


@cache
def gaussian_step(levels: int) -> float:
    """c_L: the step of the L-level uniform quantizer with least distortion on a unit Gaussian.

    With u(x) the label nearest to x/Δ, the distortion E[(x − Δu)²] is stationary where
    Δ·E[u²] = E[xu]. Both are sums over the decision thresholds.
    """
    normal = NormalDist()
    thresholds = [i - levels / 2 for i in range(1, levels)]
    low, high = 0.0, 2.0
    for _ in range(60):
        step = (low + high) / 2
        correlation = sum(normal.pdf(t * step) for t in thresholds)
        energy = ((levels - 1) / 2) ** 2 - sum(2 * t * normal.cdf(t * step) for t in thresholds)
        low, high = (step, high) if step * energy < correlation else (low, step)
    return low


def wire_step(step: float) -> float:
    """The largest float32 not above `step`. Δ travels as one, and must not round up past P."""
    single = np.float32(step)
    return float(single if float(single) <= step else np.nextafter(single, np.float32(0)))


def nominal_step(levels: int, power_w: float, antennas: int, users: int) -> float:
    """Δ = c_L·sqrt(P / 2MK), as it travels on the fronthaul."""
    return wire_step(gaussian_step(levels) * math.sqrt(power_w / (2 * antennas * users)))


@dataclass(frozen=True)
class QuantizedPrecoder:
    """Precoders as the fronthaul carries them. The leading axis, if there is one, is the band."""

    indices: IntArray
    """(..., M, K, 2)."""
    steps: RealArray
    """Δ, shape (...)."""
    levels: int

    @cached_property
    def labels(self) -> RealArray:
        """The indices as multiples of Δ."""
        return self.indices - np.float64((self.levels - 1) / 2)

    @cached_property
    def W(self) -> ComplexArray:
        parts = np.multiply(self.labels, np.asarray(self.steps)[..., None, None, None], order="C")
        W: ComplexArray = parts.view(np.complex128)[..., 0]
        return W

    def at_power(self, power_w: float) -> "QuantizedPrecoder":
        """The same indices with the largest Δ, a float32, that keeps ‖W‖² ≤ P."""
        energy = self._energy
        exact = np.sqrt(POWER_MARGIN * power_w / np.maximum(energy, 0.25))
        single = exact.astype(np.float32)
        single = np.where(single > exact, np.nextafter(single, np.float32(0)), single)
        return QuantizedPrecoder(
            self.indices, np.where(energy > 0, single, self.steps), self.levels
        )

    def within(self, power_w: float) -> "QuantizedPrecoder":
        """The same indices, with a smaller Δ where ‖W‖² would exceed P."""
        if (self._energy * self.steps**2).max() < POWER_MARGIN**2 * power_w:
            return self
        step = np.minimum(self.steps, self.at_power(power_w).steps)
        return QuantizedPrecoder(self.indices, step, self.levels)

    def replaced(self, bands: NDArray[np.bool_], other: "QuantizedPrecoder") -> "QuantizedPrecoder":
        """This one, but the other in the bands that are marked."""
        if (count := np.count_nonzero(bands)) in (0, len(bands)):
            return other if count else self
        indices = np.where(bands[:, None, None, None], other.indices, self.indices)
        return QuantizedPrecoder(indices, np.where(bands, other.steps, self.steps), self.levels)

    @property
    def _energy(self) -> RealArray:
        energy: RealArray = np.square(self.labels).sum(axis=(-3, -2, -1))
        return energy


def quantize(W: ComplexArray, step: float | RealArray, levels: int) -> QuantizedPrecoder:
    """The nearest label for each real and imaginary part. The result can exceed P."""
    steps = np.full(W.shape[:-2], step, np.float64)
    parts = np.ascontiguousarray(W, np.complex128)[..., None].view(np.float64)
    indices = nearest_indices(parts / steps[..., None, None, None], levels)
    return QuantizedPrecoder(indices, steps, levels)
