"""The values that a precoder entry and a RIS element can take."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from riscore.arrays import ComplexArray, RealArray


def index_bits(levels: int) -> int:
    """Bits in one precoder index: ceil(log2 L)."""
    return (levels - 1).bit_length()


def labels(levels: int) -> RealArray:
    """The L real labels in units of the step Δ: index i means i − (L − 1)/2."""
    return np.arange(levels, dtype=np.float64) - (levels - 1) / 2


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
