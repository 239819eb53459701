"""The precoder step: in each band, the least ‖B·W − targets‖² within the power limit.

B, (bands, rows, M), stacks the effective channels of a band's blocks, with each UE's receiver gain
and weight applied. `targets`, (bands, rows, K), stacks their diagonal matrices of weights.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bbu.solvers.allowance import Allowance
from bbu.solvers.kernels.bisection import bisect_bands, multipliers
from riscore.arrays import ComplexArray, IntArray, RealArray

POWER_MARGIN = 1 - 1e-12
"""Keeps ‖W‖² under P in whatever order its terms are added."""
_DEAD = 1e-100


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
    nearest = np.floor(parts / steps[..., None, None, None] + levels / 2)
    return QuantizedPrecoder(nearest.clip(0, levels - 1).astype(np.int64), steps, levels)


def regularised_inverse(B: ComplexArray, loading: float | RealArray) -> ComplexArray:
    """Bᴴ(B·Bᴴ + loading·I)⁻¹, shape (..., M, K), for B of any rank."""
    U, gains, Vh = np.linalg.svd(B, full_matrices=False)
    inverse: ComplexArray = ((U * (gains / (gains**2 + loading))[..., None, :]) @ Vh).conj().mT
    return inverse


def squared_norms(matrices: ComplexArray) -> RealArray:
    """‖·‖² of each matrix along the leading axis."""
    rows = matrices.reshape(len(matrices), -1)
    norms: RealArray = np.vecdot(rows, rows).real
    return norms


def unquantized_precoder(B: ComplexArray, targets: RealArray, power_w: float) -> ComplexArray:
    """The optimum without an alphabet: W = (BᴴB + μI)⁻¹Bᴴ·targets."""
    B, targets = _normalised(B, targets)
    U, gains, Vh = np.linalg.svd(B, full_matrices=False)
    wanted = U.conj().mT @ targets
    mu = multipliers(gains, wanted, np.full(len(B), power_w))
    W: ComplexArray = Vh.conj().mT @ (wanted * (gains / (gains**2 + mu[:, None]))[..., None])
    return W


def search_precoder(
    B: ComplexArray,
    targets: RealArray,
    power_w: float,
    step: RealArray,
    levels: int,
    allowance: Allowance,
) -> tuple[QuantizedPrecoder, bool]:
    """The best precoders within P that the bisections meet, and whether each search finished.

    Each is optimal for its μ, which need not make it optimal under the power limit.
    """
    (bands, rows, antennas), users = B.shape, targets.shape[-1]
    B, targets = _normalised(B, targets / step[:, None, None])
    U, gains, _ = np.linalg.svd(B, full_matrices=False)
    limits = POWER_MARGIN * power_w / step**2
    real = np.concatenate([B.conj(), 1j * B.conj()], axis=1).view(np.float64)  # Re and Im of B·w
    indices = np.full((bands, users, 2 * antennas), levels // 2)  # the least power there is
    proved = bisect_bands(
        real.mT @ real,
        targets.mT @ real[:, :rows],
        levels,
        limits,
        multipliers(gains, U.conj().mT @ targets, limits),
        indices,
        allowance.nodes,
        allowance.stop_ns,
    )
    by_antenna = indices.reshape(bands, users, antennas, 2).transpose(0, 2, 1, 3).copy()
    return QuantizedPrecoder(by_antenna, step, levels), proved


def _normalised(B: ComplexArray, targets: RealArray) -> tuple[ComplexArray, RealArray]:
    """The same problems with ‖B‖ = 1. A band that nothing reaches becomes all 0."""
    norms = np.sqrt(squared_norms(B))[:, None, None]
    norms[norms < _DEAD] = np.inf
    return B / norms, targets / norms
