"""Exact least squares over a finite set of real or complex values.

The variables have (nearly) unit modulus, so each may have a multiple α_v of |x_v|² added to the
cost without moving the optimum. Any α that leaves the quadratic form positive definite keeps
the sphere decoder exact. One near the dual of the semidefinite relaxation makes it finish.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bbu.budget import Budget
from bbu.centring import centre_shift
from bbu.kernels.factor import Tree, aim, choose_order, empty_tree, factorise
from bbu.kernels.lanes import SINGLES, SingleArray, blank
from bbu.kernels.relaxation import relax, round_and_descend
from bbu.kernels.search import search_ladder, search_plane
from riscore.arrays import IntArray, RealArray

MAX_TREE_LEVELS = 1024
"""Above this many real variables no tree is built, because that takes cubic time."""
SIGNS = np.array([[-1.0, 0.0], [1.0, 0.0]])
"""The points of a binary variable."""

_SWEEPS = 40
_MARGIN = 0.3
_ROUNDING = 1e-14
_FIRST_NODES = 0.1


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
    columns: RealArray, points: RealArray, start: IntArray | None, budget: Budget
) -> RisSolution:
    """Minimise ‖Σ_v x_v·columns[v] + constant‖², where each variable takes a row of `points`.

    With `SIGNS` the variables are real and the last column is the constant. Otherwise they are
    complex: each has two columns, c and j·c, and so has the constant. The entries are at most
    about 1 in size, and each column has an even number of them.
    """
    width = 1 if points is SIGNS else 2
    A, constant = columns[:-width], columns[-width]

    def residual(codes: IntArray) -> RealArray:
        return points[codes, :width].ravel() @ A + constant

    def cost_of(codes: IntArray) -> float:
        error = residual(codes)
        return float(error @ error)

    single, norms = columns.astype(np.float32), np.einsum("vr,vr->v", columns, columns)
    first = _unit_vectors(len(columns), width)
    vectors, shift, relaxed = relax(single, norms, width, first, _SWEEPS, budget.share(0.5).stop_ns)
    codes = round_and_descend(single, norms, width, points, vectors, budget.stop_ns)
    cost = cost_of(codes)
    if start is not None and (start_cost := cost_of(start)) <= cost:
        codes, cost = start.copy(), start_cost

    slack = _ROUNDING * float(norms.sum())
    bound, nodes, proved = 0.0, 0, cost <= slack
    if not proved and len(A) <= MAX_TREE_LEVELS and not budget.expired:
        lengths = np.sqrt(norms[:-width]) + _ROUNDING
        gap = max(cost - norms[-width] - relaxed, 1e-5 * abs(relaxed))
        margin = lengths * ((_MARGIN * gap + slack) / lengths.sum() * width)
        gram, linear, shift = A @ A.T, -(A @ constant), shift[:-width]
        # Most searches end at once. One that does not is worth the time of a better shift.
        for allowed in min(budget.nodes, int(_FIRST_NODES * len(A) ** 3) + 2000), budget.nodes:
            if nodes:
                shift = centre_shift(gram, linear, cost - norms[-width], shift, width, budget)
                margin = lengths * (slack / lengths.sum())
            if not (built := _build_tree(gram, shift, margin, width, budget)):
                break
            tree, shift = built
            centres = blank(len(A), len(A), np.float64)
            extra = np.outer(shift[::width], (points**2).sum(axis=1))
            greatest = extra.max(axis=1, keepdims=True)
            floor = aim(tree, linear, centres) + norms[-width] - greatest.sum()
            limits = cost - floor - slack, slack, codes, allowed - nodes, budget.stop_ns
            if width == 1:
                used, proved = search_ladder(tree, centres, 2, 2.0, *limits)
            else:
                used, proved = search_plane(tree, centres, points, greatest - extra, *limits)
            cost, bound, nodes = cost_of(codes), max(bound, floor), nodes + used
            if proved or nodes >= budget.nodes or budget.expired:
                break
    if proved:
        return RisSolution(codes, cost, cost, True, nodes)
    bound = max(bound, _separation(A, constant, points[:, :width], residual(codes)))
    return RisSolution(codes, cost, float(np.clip(bound - slack, 0, cost)), False, nodes)


@lru_cache(maxsize=4)
def _unit_vectors(count: int, width: int) -> SingleArray:
    """Where the relaxation starts: the same scattered directions for every problem of a size."""
    vectors = np.random.default_rng(0).standard_normal((count // width, width * SINGLES))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors.reshape(count, SINGLES).astype(np.float32)


def _build_tree(
    gram: RealArray, shift: RealArray, margin: RealArray, width: int, budget: Budget
) -> tuple[Tree, RealArray] | None:
    """The tree of gram + diag(α), with α as many margins above `shift` as make it definite."""
    tree, work = empty_tree(len(gram)), blank(len(gram), len(gram), np.float64)
    while not budget.expired:
        shift = shift + margin
        if choose_order(gram, shift, width, tree.order, work, budget.stop_ns) and factorise(
            gram, shift, tree, work, budget.stop_ns
        ):
            return tree, shift
        margin = margin * 3
    return None


def _separation(A: RealArray, constant: RealArray, points: RealArray, normal: RealArray) -> float:
    """A lower bound: the square of the least that any residual reaches along `normal`."""
    slopes = (A @ normal).reshape(-1, points.shape[1])
    reach = (slopes @ points.T).min(axis=1).sum() + constant @ normal
    return float(max(reach, 0) ** 2 / (normal @ normal))
