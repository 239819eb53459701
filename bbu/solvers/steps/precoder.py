"""The precoder step: in each band, the least ‖B·W − targets‖² within the power limit.

B, (bands, rows, M), stacks the effective channels of a band's blocks, with each UE's receiver gain
and weight applied. `targets`, (bands, rows, K), stacks their diagonal matrices of weights.
"""

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.kernels.bisection import bisect_bands, multipliers
from riscore.arrays import ComplexArray, RealArray, squared_norms
from riscore.radio.alphabets import POWER_MARGIN, QuantizedPrecoder

_DEAD = 1e-100


def regularised_inverse(B: ComplexArray, loading: float | RealArray) -> ComplexArray:
    """Bᴴ(B·Bᴴ + loading·I)⁻¹, shape (..., M, K), for B of any rank."""
    U, gains, Vh = np.linalg.svd(B, full_matrices=False)
    inverse: ComplexArray = ((U * (gains / (gains**2 + loading))[..., None, :]) @ Vh).conj().mT
    return inverse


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
