"""The exact precoder step: SESD for each UE, inside a bisection on the power's multiplier μ."""

import math

import numpy as np

from bbu.solvers.kernels.clock import now_ns
from bbu.solvers.kernels.factor import Tree, aim, choose_order, factorise
from bbu.solvers.kernels.search import search_ladder
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.compiling import kernel
from riscore.compiling.lanes import blank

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
    tree = Tree(np.empty(n, np.int64), np.empty(n), blank(n, n, np.float64))
    work, proved = blank(n, n, np.float64), True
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
                work,
                best[band],
                node_budget if proved else min(node_budget, HOPELESS_NODES),
                now + (stop_ns - now) // (bands - band),
            )
    return proved


@kernel
def _bisect(
    gram: RealArray,
    linear: RealArray,
    levels: int,
    power_limit: float,
    multiplier: float,
    tree: Tree,
    work: RealArray,
    best: IntArray,
    node_budget: int,
    stop_ns: int,
) -> bool:
    """Minimise Σ_k x_kᵀ(gram + μI)x_k − 2·linear[k]ᵀx_k, at the least μ that keeps the limit.

    The entries of x_k are labels in units of Δ, and the limit is on Σ_k ‖x_k‖². The bisection
    starts at μ = `multiplier`. `best`, (K, 2M), holds the indices of a precoder within the limit,
    and receives any better one that is met. Beyond its first descent, one search may use only a
    share of the nodes and the time that are left. Returns whether every search finished.
    """
    users, n = linear.shape
    trial, shift = np.empty((users, n), np.int64), np.empty(n)
    middle = (levels - 1) / 2
    least_cost, low, high, proved = np.inf, 0.0, np.inf, True
    for k in range(users):
        for i in range(n):
            trial[k, i] = best[k, i]
    for count in range(_MAX_TRIALS):
        cost = power = 0.0
        for k in range(users):
            for i in range(n):
                slope = -2 * linear[k, i]
                for j in range(n):
                    slope += gram[i, j] * (trial[k, j] - middle)
                cost += slope * (trial[k, i] - middle)
                power += (trial[k, i] - middle) * (trial[k, i] - middle)
        if power <= power_limit and cost < least_cost:
            least_cost = cost
            for k in range(users):
                for i in range(n):
                    best[k, i] = trial[k, i]
        if count > 0:
            low, high = (low, multiplier) if power <= power_limit else (multiplier, high)
            if high <= max(low * _BRACKETS[1 if proved else 0], LEAST_MULTIPLIER) or levels == 2:
                return proved
            if low == 0:
                multiplier = max(high / _STRIDE, LEAST_MULTIPLIER)
            else:
                multiplier = min(low * _STRIDE, math.sqrt(low * high))
        for i in range(n):
            shift[i] = multiplier
        ordered = choose_order(gram, shift, np.int64(1), tree.order, work, stop_ns)
        if not (ordered and factorise(gram, shift, tree, work, stop_ns)):
            return False
        for k in range(users):
            if now_ns() > stop_ns:
                return False
            aim(tree, linear[k], work)
            now, shares = now_ns(), 2 * users + 2
            allowed, until_ns = n + max(node_budget, 0) // shares, now + (stop_ns - now) // shares
            nodes, finished = search_ladder(
                tree, work, levels, 1.0, np.inf, 1e-14, trial[k], allowed, until_ns
            )
            node_budget -= nodes
            if not finished:
                proved, node_budget = False, min(node_budget, HOPELESS_NODES)
    return False
