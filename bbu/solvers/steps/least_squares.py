"""Exact least squares over a finite set of real or complex values, by sphere decoding.

The variables have (nearly) unit modulus, so each may have a multiple α_v of |x_v|² added to the
cost without moving the optimum. Any α that leaves the quadratic form positive definite keeps
the sphere decoder exact. One near the dual of the semidefinite relaxation makes it finish.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.blas import one_blas_thread
from bbu.solvers.kernels.breadth_first import estimate_nodes, search_beam
from bbu.solvers.kernels.relaxation import relax, round_and_descend
from bbu.solvers.kernels.ris_step import build_tree, cost_at, products
from bbu.solvers.kernels.search import Space, search_plane, search_signs
from bbu.solvers.steps.centring import centre_shift
from riscore.arrays import IntArray, RealArray
from riscore.compiling.lanes import SINGLES, SingleArray


class _Attempt(NamedTuple):
    sweeps: int
    """Of the mixing method, for up to 64 variables. With none, Newton's method centres α."""
    v_blast: bool
    patience: float
    """The nodes allowed for n real variables, over n³. The next attempt costs about as much."""


_ATTEMPTS = _Attempt(20, False, 0.015), _Attempt(40, True, 0.1), _Attempt(0, True, 1e18)
"""Most searches end at once, so the effort spent on α grows only when one does not."""
_LEAST_NODES = 10_000
_TREE_NS = 0.1
"""Times n³, about the least time in which a tree is built."""
_BRIEF, _LONG = 100, 500
"""Times n: a search that may be long is first tried briefly, and then surveyed."""
_BREADTHS = 64, 1024
_HOPE = 4
"""An estimate may be this many times too high, since a search can still shrink its radius."""
_LONG_SHOTS = {1: 0.15, 100_000: 0.02}
"""By how many times a tree is too large for the nodes left: the share of those that a better
tree may cost, in time."""


class RealForm(NamedTuple):
    """The least ‖Σ_v x_v·columns[v]‖², as `kernels.ris_step` describes it."""

    columns: RealArray
    single: SingleArray
    norms: RealArray
    points: RealArray
    width: int
    slack: float


class SphereDecoder:
    """Improves `codes` in place. After `run`, its attributes say how far it came."""

    def __init__(self, form: RealForm, codes: IntArray, nodes: int, allowance: Allowance) -> None:
        self._form, self._codes, self._allowance = form, codes, allowance
        self._n = len(form.columns) - form.width
        self.cost = self._cost_at(codes)
        self.bound, self.nodes, self.proved = 0.0, nodes, False

    def run(self) -> None:
        form, n, allowance = self._form, self._n, self._allowance
        vectors, gram = _unit_vectors(form.width, n), None
        for sweeps, v_blast, patience in _ATTEMPTS:
            if sweeps:
                vectors, shift, margin = self._relax(vectors, sweeps)
            if self.cost <= form.slack:
                self.proved = True
                return
            if n > allowance.levels or allowance.left_ns < _TREE_NS * n**3:
                continue
            gram = products(form.columns, allowance.stop_ns) if gram is None else gram
            if not sweeps:
                linear, varying = -gram[n, :n], self.cost - form.norms[n]
                with one_blas_thread:
                    shift = centre_shift(
                        gram[:n, :n], linear, varying, shift, form.width, allowance
                    )
                margin = form.slack
            fair_share = int(patience * n**3) + _LEAST_NODES
            estimate = self._explore(gram, shift, margin, v_blast, self.nodes + fair_share)
            if self.proved:
                return
            left = allowance.nodes - self.nodes
            if left < form.points.shape[1] or allowance.expired:
                break
            affordable = (
                share for excess, share in _LONG_SHOTS.items() if estimate > excess * left
            )
            if fair_share > min(affordable, default=math.inf) * left:
                break
        self.bound = max(self.bound, _separation(form, self._codes))

    def _relax(self, start: SingleArray, sweeps: int) -> tuple[SingleArray, RealArray, float]:
        """Round the relaxation. Returns its vectors, its α, and about what that α still lacks."""
        (_, single, norms, points, width, slack), n = self._form, self._n
        if n <= self._allowance.levels:  # a tree's cost grows faster still
            sweeps = int(sweeps * max(n / 64, 1) ** 1.5)
        halfway_ns = self._allowance.share(0.5).stop_ns
        vectors, shift, relaxed = relax(single, norms, width, start, sweeps, halfway_ns)
        rounded = round_and_descend(single, norms, width, points, vectors, self._allowance.stop_ns)
        if (cost := self._cost_at(rounded)) < self.cost - slack:
            self._codes[:], self.cost = rounded, cost
        return vectors, shift[:n], max(self.cost - norms[n] - relaxed, 1e-5 * abs(relaxed)) + slack

    def _explore(
        self, gram: RealArray, shift: RealArray, margin: float, v_blast: bool, until: int
    ) -> float:
        """Build a tree, and search until so many nodes are used, unless that is hopeless.

        Returns the estimated size of a tree that was given up, and otherwise 0.
        """
        (*_, points, width, slack), n, stop_ns = self._form, self._n, self._allowance.stop_ns
        space, floor = build_tree(gram, points, width, shift, margin, v_blast, stop_ns)
        if floor == -math.inf:
            return math.inf
        self.bound, until = max(self.bound, floor), min(until, self._allowance.nodes)
        if until - self.nodes > _LONG * n:
            self._search(space, floor, _BRIEF * n)
            if self.proved:
                return 0.0
            left = until - self.nodes
            breadth = min(max(left // (20 * n * points.shape[1]), _BREADTHS[0]), _BREADTHS[1])
            search_beam(space, self.cost - floor - slack, self._codes, breadth, stop_ns)
            self.cost = self._cost_at(self._codes)
            limit = float(max(_LONG_SHOTS) * self._allowance.nodes)
            estimate = estimate_nodes(space, self.cost - floor - slack, limit, stop_ns)
            if estimate > _HOPE * left:
                return estimate
        self._search(space, floor, until - self.nodes)
        return 0.0

    def _search(self, space: Space, floor: float, nodes: int) -> None:
        slack, stop_ns = self._form.slack, self._allowance.stop_ns
        search = search_signs if space.width == 1 else search_plane
        radius = self.cost - floor - slack
        used, self.proved = search(space, radius, slack, self._codes, nodes, stop_ns)
        self.nodes, self.cost = self.nodes + used, self._cost_at(self._codes)

    def _cost_at(self, codes: IntArray) -> float:
        return cost_at(self._form.columns, self._form.points, self._form.width, codes)


def _unit_vectors(width: int, n: int) -> SingleArray:
    """Where the relaxation starts: the same scattered directions for every problem."""
    return _directions(width, 2 ** (n + width).bit_length())[: n + width]


@lru_cache(maxsize=16)
def _directions(width: int, count: int) -> SingleArray:
    vectors = np.random.default_rng(0).standard_normal((count // width, width * SINGLES))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors.reshape(count, SINGLES).astype(np.float32)


def _separation(form: RealForm, codes: IntArray) -> float:
    """A lower bound: the square of the least that any residual reaches along that of `codes`."""
    n, points = len(codes) * form.width, form.points[..., : form.width]
    A, constant = form.columns[:n], form.columns[n]
    normal = points[np.arange(len(codes)), codes].ravel() @ A + constant
    slopes = (A @ normal).reshape(-1, 1, form.width)
    reach = np.vecdot(slopes, points).min(axis=1).sum() + constant @ normal
    return float(max(reach, 0) ** 2 / (normal @ normal + 1e-300))
