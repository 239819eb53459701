"""The precoder step: least ‖B·W − diag(targets)‖² within the power limit.

B, shape (K, M), is the effective channel with each UE's receiver gain and weight applied.
"""

import math
from dataclasses import dataclass

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.kernels.bisection import LEAST_MULTIPLIER, bisect
from bbu.solvers.kernels.factor import empty_tree
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.compiling.lanes import blank
from riscore.radio.alphabets import labels, precoder_from_indices, wire_step

POWER_MARGIN = 1 - 1e-12
"""Keeps ‖W‖² under P in whatever order its terms are added."""


@dataclass(frozen=True)
class Precoder:
    """A precoder as the fronthaul carries it."""

    indices: IntArray
    step: float
    levels: int

    @property
    def W(self) -> ComplexArray:
        return precoder_from_indices(self.indices, self.step, self.levels)

    def at_power(self, power_w: float) -> "Precoder":
        """The same indices with the largest Δ that keeps ‖W‖² ≤ P."""
        energy = float((labels(self.levels)[self.indices] ** 2).sum())
        if energy == 0:
            return self
        step = wire_step(math.sqrt(POWER_MARGIN * power_w / energy))
        return Precoder(self.indices, step, self.levels)

    def within(self, power_w: float) -> "Precoder":
        """The same indices, with a smaller Δ if ‖W‖² would exceed P."""
        return min(self, self.at_power(power_w), key=lambda precoder: precoder.step)


def quantize(W: ComplexArray, step: float, levels: int) -> Precoder:
    """The nearest label for each real and imaginary part. The result can exceed P."""
    parts = np.stack([W.real, W.imag], axis=-1) / step
    indices = np.clip(np.floor(parts + levels / 2), 0, levels - 1).astype(np.int64)
    return Precoder(indices, step, levels)


def regularised_inverse(B: ComplexArray, loading: float) -> ComplexArray:
    """Bᴴ(B·Bᴴ + loading·I)⁻¹, shape (M, K), for B of any rank."""
    U, gains, Vh = np.linalg.svd(B, full_matrices=False)
    inverse: ComplexArray = ((U * (gains / (gains**2 + loading))) @ Vh).conj().T
    return inverse


def unquantized_precoder(B: ComplexArray, targets: RealArray, power_w: float) -> ComplexArray:
    """The optimum without an alphabet: W = (BᴴB + μI)⁻¹Bᴴ·diag(targets)."""
    if (norm := float(np.linalg.norm(B))) < 1e-100:
        return np.zeros(B.shape[::-1], np.complex128)
    B, targets = B / norm, targets / norm
    return regularised_inverse(B, _multiplier(B, targets, power_w)) * targets


def search_precoder(
    B: ComplexArray,
    targets: RealArray,
    power_w: float,
    step: float,
    levels: int,
    allowance: Allowance,
) -> tuple[Precoder, bool]:
    """The best precoder within P that the bisection meets, and whether each search finished.

    Each is optimal for its μ, which need not make it optimal under the power limit.
    """
    users, antennas = B.shape
    indices = np.full((users, 2 * antennas), levels // 2)  # the least power there is
    proved = True
    if (norm := float(np.linalg.norm(B))) >= 1e-100:
        B, targets = B / norm, targets / (norm * step)
        limit = POWER_MARGIN * power_w / step**2
        rows = np.concatenate([B.conj(), 1j * B.conj()]).view(np.float64)  # Re and Im of B·w
        proved = bisect(
            rows.T @ rows,
            rows[:users] * targets[:, None],
            levels,
            limit,
            _multiplier(B, targets, limit),
            empty_tree(2 * antennas),
            blank(2 * antennas, 2 * antennas, np.float64),
            indices,
            allowance.nodes,
            allowance.stop_ns,
        )
    by_antenna = indices.reshape(users, antennas, 2).transpose(1, 0, 2).copy()
    return Precoder(by_antenna, step, levels), proved


def _multiplier(B: ComplexArray, targets: RealArray, power: float) -> float:
    """The least μ at which the unquantized precoder is within `power`, for ‖B‖ = 1.

    1/‖W‖ is concave and nearly linear in μ, so Newton's method on it converges from below.
    """
    U, gains, _ = np.linalg.svd(B, full_matrices=False)
    demand = gains**2 * (targets**2 @ abs(U) ** 2) / power
    modes = list(zip(demand.tolist(), (gains**2).tolist(), strict=True))
    mu = max(LEAST_MULTIPLIER, math.sqrt(demand.sum()) - 1)
    while (excess := sum(d / (g + mu) / (g + mu) for d, g in modes)) > 1 + 1e-9:
        slope = sum(d / (g + mu) / (g + mu) / (g + mu) for d, g in modes)
        mu += excess * (math.sqrt(excess) - 1) / slope
    return mu
