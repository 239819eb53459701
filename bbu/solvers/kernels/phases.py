"""The RIS step with free phases, which the rounding benchmarks quantize afterwards."""

import math

from bbu.solvers.kernels.clock import now_ns
from riscore.arrays import ComplexArray
from riscore.compiling import kernel

_MAX_SWEEPS = 200
_TOLERANCE = 1e-6


@kernel
def align_phases(
    columns: ComplexArray, residual: ComplexArray, theta: ComplexArray, radius: float, stop_ns: int
) -> None:
    """Minimise ‖T·θ − t‖² over |θ_n| = radius, one element at a time, in place.

    `columns` is Tᵀ, (N, rows), and `residual` is T·θ − t.
    """
    previous = math.inf
    for _ in range(_MAX_SWEEPS):
        for n in range(len(theta)):
            pull = 0j
            for r in range(len(residual)):
                pull += columns[n, r].conjugate() * (columns[n, r] * theta[n] - residual[r])
            if abs(pull) > 1e-300:
                change = pull * (radius / abs(pull)) - theta[n]
                theta[n] += change
                for r in range(len(residual)):
                    residual[r] += columns[n, r] * change
        cost = 0.0
        for r in range(len(residual)):
            cost += residual[r].real ** 2 + residual[r].imag ** 2
        if previous - cost <= _TOLERANCE * cost or now_ns() > stop_ns:
            return
        previous = cost
