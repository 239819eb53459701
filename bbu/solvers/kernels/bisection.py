"""The exact precoder step: SESD for each UE, inside a bisection on the power's multiplier μ."""

import math

import numpy as np

from bbu.solvers.kernels.factor import Tree, blank_tree, choose_order, factorise, set_centres
from bbu.solvers.kernels.search import search_labels
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.compiling import inner, kernel, subroutine
from riscore.compiling.clock import now_ns

LEAST_MULTIPLIER = 1e-9
"""μ stays above this, against a Gram matrix of trace 1, which is singular when K < M."""
HOPELESS_NODES = 50_000
"""What is left to a band once a search has not finished. No more nodes could prove the step, and
they would hardly improve it."""
_BRACKETS = 1.05, 1.001
"""The bisection ends when μ is known to this ratio: without a proof to keep, and with one."""
_STRIDE = 8.0
_MAX_TRIALS = 64


@kernel
def multipliers(gains: RealArray, wanted: ComplexArray, limits: RealArray) -> RealArray:
    """For each band, the least μ at which the unquantized precoder is within its limit.

    B = U·diag(gains)·Vᴴ has norm 1, and `wanted` is Uᴴ·targets. 1/‖W‖ is concave and nearly linear
    in μ, so Newton's method on it converges from below.
    """
    bands, modes, users = wanted.shape
    found, demand = np.empty(bands), np.empty(modes)
    for band in range(bands):
        in_all = 0.0
        for j in range(modes):
            demand[j] = 0.0
            for k in range(users):
                demand[j] += wanted[band, j, k].real ** 2 + wanted[band, j, k].imag ** 2
            demand[j] *= gains[band, j] ** 2 / limits[band]
            in_all += demand[j]
        mu = max(LEAST_MULTIPLIER, math.sqrt(in_all) - 1)
        while True:
            excess = slope = 0.0
            for j in range(modes):
                loaded = gains[band, j] ** 2 + mu
                excess += demand[j] / loaded / loaded
                slope += demand[j] / loaded / loaded / loaded
            if not excess > 1 + 1e-9:
                break
            mu += excess * (math.sqrt(excess) - 1) / slope
        found[band] = mu
    return found


@kernel
def bisect_bands(
    grams: RealArray,
    linears: RealArray,
    levels: int,
    limits: RealArray,
    first_multipliers: RealArray,
    best: IntArray,
    node_budget: int,
    stop_ns: int,
) -> bool:
    """`_bisect` in each band, with `node_budget` nodes and an equal share of the time."""
    bands, _, n = linears.shape
    tree, proved = blank_tree(n), True
    for band in range(bands):
        now, reach = now_ns(), 0.0
        for i in range(n):
            reach += grams[band, i, i]
        if reach > 0:
            proved &= _bisect(
                grams[band],
                linears[band],
                levels,
                limits[band],
                first_multipliers[band],
                tree,
                best[band],
                node_budget if proved else min(node_budget, HOPELESS_NODES),
                now + (stop_ns - now) // (bands - band),
            )
    return proved


@inner
def _copy(source: IntArray, target: IntArray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner
def _differ(one: IntArray, other: IntArray) -> bool:
    count = 0
    for i in range(len(one)):
        count += one[i] != other[i]
    return count > 0


@subroutine
def _cost_and_power(
    gram: RealArray, linear: RealArray, indices: IntArray, levels: int
) -> tuple[float, float]:
    """xᵀ·gram·x − 2·linearᵀx, and ‖x‖²."""
    middle, cost, power = (levels - 1) / 2, 0.0, 0.0
    for i in range(len(indices)):
        slope = -2 * linear[i]
        for j in range(len(indices)):
            slope += gram[i, j] * (indices[j] - middle)
        cost += slope * (indices[i] - middle)
        power += (indices[i] - middle) * (indices[i] - middle)
    return cost, power


@subroutine
def _build_tree(gram: RealArray, multiplier: float, tree: Tree, stop_ns: int) -> bool:
    """Build the tree for this μ. False if the time is up."""
    shift = np.empty(len(gram))
    shift[:] = multiplier
    ordered = choose_order(gram, shift, np.int64(1), tree, stop_ns)
    return ordered and factorise(gram, shift, tree, stop_ns)


@subroutine
def _search(
    tree: Tree,
    linear: RealArray,
    k: int,
    levels: int,
    found: IntArray,
    node_budget: int,
    stop_ns: int,
) -> tuple[int, bool]:
    """SESD for UE k. Beyond its first descent, it gets a share of the nodes and the time left."""
    set_centres(tree, linear[k])
    now, shares = now_ns(), 2 * len(linear) + 2
    allowed, until_ns = len(found) + max(node_budget, 0) // shares, now + (stop_ns - now) // shares
    return search_labels(tree, levels, 1e-14, found, allowed, until_ns)


@subroutine
def _bisect(
    gram: RealArray,
    linear: RealArray,
    levels: int,
    power_limit: float,
    multiplier: float,
    tree: Tree,
    best: IntArray,
    node_budget: int,
    stop_ns: int,
) -> bool:
    """Minimise Σ_k x_kᵀ(gram + μI)x_k − 2·linear[k]ᵀx_k, at the least μ that keeps the limit.

    The entries of x_k are labels in units of Δ, and the limit is on Σ_k ‖x_k‖². The bisection
    starts at μ = `multiplier`. `best`, (K, 2M), holds the indices of a precoder within the limit,
    and receives any better one that is met. Returns whether every search finished.

    The cost of a given x_k is affine in μ, which saves most searches. One that is optimal at both
    ends of the bracket is so throughout. And if two are still optimal where their costs cross, the
    bracket holds no third.
    """
    users, n = linear.shape
    trial, found = np.empty((users, n), np.int64), np.empty(n, np.int64)
    ends = np.zeros((2, users, n), np.int64)  # the optima at `low` and at `high`
    least_cost, low, high, proved = 0.0, 0.0, np.inf, True
    for k in range(users):
        _copy(best[k], trial[k])
        least_cost += _cost_and_power(gram, linear[k], best[k], levels)[0]
    for _ in range(_MAX_TRIALS):
        if not _build_tree(gram, multiplier, tree, stop_ns):
            return False
        cost = power = 0.0
        bracketed = low > 0 and high < np.inf
        for k in range(users):
            if proved and bracketed and not _differ(ends[0, k], ends[1, k]):
                _copy(ends[0, k], trial[k])
            else:
                if now_ns() > stop_ns:
                    return False
                nodes, finished = _search(tree, linear, k, levels, trial[k], node_budget, stop_ns)
                node_budget -= nodes
                if not finished:
                    proved, node_budget = False, min(node_budget, HOPELESS_NODES)
            own_cost, own_power = _cost_and_power(gram, linear[k], trial[k], levels)
            cost, power = cost + own_cost, power + own_power
        side = 1 if power <= power_limit else 0
        moved, open_users, last_open = False, 0, 0
        for k in range(users):
            if side and cost < least_cost:
                _copy(trial[k], best[k])
            moved |= not bracketed or _differ(trial[k], ends[side, k])
            _copy(trial[k], ends[side, k])
            if _differ(ends[0, k], ends[1, k]):
                open_users, last_open = open_users + 1, k
        least_cost = min(least_cost, cost) if side else least_cost
        low, high = (low, multiplier) if side else (multiplier, high)
        if high <= max(low * _BRACKETS[1 if proved else 0], LEAST_MULTIPLIER) or levels == 2:
            return proved
        if proved and moved and open_users == 1 and low > 0 and high < np.inf:
            k = last_open
            over = _cost_and_power(gram, linear[k], ends[0, k], levels)
            under = _cost_and_power(gram, linear[k], ends[1, k], levels)
            crossing = min(max((under[0] - over[0]) / (over[1] - under[1]), low), high)
            if not _build_tree(gram, crossing, tree, stop_ns):
                return False
            finished = _search(tree, linear, k, levels, found, node_budget, stop_ns)[1]
            if finished and not (_differ(found, ends[0, k]) and _differ(found, ends[1, k])):
                return True
        if low == 0:
            multiplier = max(high / _STRIDE, LEAST_MULTIPLIER)
        else:
            multiplier = min(low * _STRIDE, math.sqrt(low * high))
    return False
