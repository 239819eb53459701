"""Exact least squares over a finite set of real or complex values.

The variables have (nearly) unit modulus, so each may have a multiple α_v of |x_v|² added to the
cost without moving the optimum. Any α that leaves the quadratic form positive definite keeps
the sphere decoder exact. One near the dual of the semidefinite relaxation makes it finish.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.blas import one_blas_thread
from bbu.solvers.kernels.relaxation import relax, round_and_descend
from bbu.solvers.kernels.ris_step import ROUNDING, attempt, cost_at, products
from bbu.solvers.steps.centring import centre_shift
from riscore.arrays import IntArray, RealArray
from riscore.compiling.lanes import SINGLES, SingleArray


class _Attempt(NamedTuple):
    sweeps: int
    """Of the mixing method. With none, α is centred by Newton's method."""
    v_blast: bool
    patience: float
    """The nodes allowed for n real variables, over n³. The next attempt costs about as much."""


_ATTEMPTS = _Attempt(12, False, 0.015), _Attempt(32, True, 0.1), _Attempt(0, True, 1e18)
"""Most searches end at once, so the effort spent on α grows only when one does not."""
_LEAST_NODES = 1000
_TREE_NS = 0.1
"""Times n³, about the least time in which a tree is built."""


@dataclass(frozen=True)
class RisSolution:
    """The best configuration that a search found."""

    codes: IntArray
    """Each element's state, shape (N,)."""
    cost: float
    """‖T·θ − t‖² at these codes."""
    lower_bound: float
    """No configuration costs less. It equals `cost` when that is proved."""
    proved: bool
    """Whether the search finished, which makes `cost` the least, up to rounding error."""
    nodes: int
    """The candidates that the tree search tried."""


def minimise(
    columns: RealArray,
    single: SingleArray,
    norms: RealArray,
    points: RealArray,
    width: int,
    start: IntArray | None,
    allowance: Allowance,
) -> RisSolution:
    """Solve a step in the form of `kernels.ris_step`. The result is no worse than `start`."""
    n, stop_ns = len(columns) - width, allowance.stop_ns
    vectors, slack = _unit_vectors(n + width, width), ROUNDING * norms.sum()
    codes = np.zeros(n // width, np.int64) if start is None else start.copy()
    cost, bound, nodes, gram = cost_at(columns, points, width, codes), 0.0, 0, None
    for sweeps, v_blast, patience in _ATTEMPTS:
        if sweeps:
            halfway_ns = allowance.share(0.5).stop_ns
            vectors, shift, relaxed = relax(single, norms, width, vectors, sweeps, halfway_ns)
            rounded = round_and_descend(single, norms, width, points, vectors, stop_ns)
            if (rounded_cost := cost_at(columns, points, width, rounded)) < cost:
                codes, cost = rounded, rounded_cost
            shift = shift[:n]
            margin = max(cost - norms[n] - relaxed, 1e-5 * abs(relaxed)) + slack
        if cost <= slack:
            return RisSolution(codes, cost, cost, True, nodes)
        if n > allowance.levels or allowance.left_ns < _TREE_NS * n**3:
            continue
        if gram is None:
            gram = products(columns, stop_ns)
        if not sweeps:
            with one_blas_thread:
                linear = -gram[n, :n]
                shift = centre_shift(gram[:n, :n], linear, cost - norms[n], shift, width, allowance)
            margin = slack
        allowed = min(allowance.nodes - nodes, int(patience * n**3) + _LEAST_NODES)
        used, proved, floor = attempt(
            gram, points, width, shift, margin, v_blast, cost, slack, codes, allowed, stop_ns
        )
        cost, bound, nodes = cost_at(columns, points, width, codes), max(bound, floor), nodes + used
        if proved:
            return RisSolution(codes, cost, cost, True, nodes)
        if allowed == allowance.nodes - nodes + used or allowance.expired:
            break
    bound = max(bound, _separation(columns[:n], columns[n], points[:, :width], codes))
    return RisSolution(codes, cost, min(max(bound - slack, 0.0), cost), False, nodes)


@lru_cache(maxsize=4)
def _unit_vectors(count: int, width: int) -> SingleArray:
    """Where the relaxation starts: the same scattered directions for every problem of a size."""
    vectors = np.random.default_rng(0).standard_normal((count // width, width * SINGLES))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors.reshape(count, SINGLES).astype(np.float32)


def _separation(A: RealArray, constant: RealArray, points: RealArray, codes: IntArray) -> float:
    """A lower bound: the square of the least that any residual reaches along that of `codes`."""
    normal = points[codes].ravel() @ A + constant
    slopes = (A @ normal).reshape(-1, points.shape[1])
    reach = (slopes @ points.T).min(axis=1).sum() + constant @ normal
    return float(max(reach, 0) ** 2 / (normal @ normal + 1e-300))
