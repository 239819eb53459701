"""Settling most signs of a RIS step before any tree is built, and often all of them.

The step is to minimise ‖r(x)‖² with r(x) = Σ_v x_v·columns[v] + columns[n] and each x_v = ±1.
For any vector u, with the slopes g_v = u·columns[v],

    ‖r(x)‖² = floor + ‖r(x) − u‖² + Σ 4·|g_v|,

where the sum is over the variables that have the sign of their slope. So a variable whose
penalty 4·|g_v| exceeds the gap between a known cost and the floor has the other sign in anything
better. The floor is highest when u is the least residual over the box −1 ≤ x ≤ 1. A surface too
weak to reach its target leaves few variables inside that box, and the gap is then small.
"""

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import IntArray, RealArray
from riscore.compiling import inner, kernel
from riscore.compiling.clock import now_ns
from riscore.compiling.lanes import DOUBLES, blank, load, store, total

_MAX_SWEEPS = 48
_SETTLED = 1e-4
"""The descent ends when a sweep gains less than this share of a column's mean squared length."""
_MAX_PASSES = 20
_MOST_CHEAP = 12
"""With more variables than this that cost little to flip, flips are not worth listing."""
_MOST_FLIPPED = 32
_FLIP_NODES = 6000


@inner
def _dot(left: RealArray, i: int, right: RealArray, j: int) -> float:
    products = load(left, i, 0) * load(right, j, 0)
    for r in range(DOUBLES, left.shape[1], DOUBLES):
        products += load(left, i, r) * load(right, j, r)
    return total(products)  # type: ignore[no-any-return]


@inner
def _step(sums: RealArray, to: int, start: int, factor: float, columns: RealArray, v: int) -> None:
    for r in range(0, columns.shape[1], DOUBLES):
        store(sums, to, r, load(sums, start, r) + factor * load(columns, v, r))


@inner
def _sum_up(columns: RealArray, x: RealArray, sums: RealArray, row: int) -> None:
    """Row `row` of `sums` becomes the residual at x."""
    for r in range(0, columns.shape[1], DOUBLES):
        residual = load(columns, len(x), r)
        for v in range(len(x)):
            residual += x[v] * load(columns, v, r)
        store(sums, row, r, residual)


@inner
def _descend_in_box(
    columns: RealArray, norms: RealArray, x: RealArray, sums: RealArray, stop_ns: int
) -> None:
    """Move x, one variable at a time, towards the least residual. That is kept in sums[0]."""
    enough = 0.0
    for v in range(len(x)):
        enough += norms[v] * (_SETTLED / len(x))
    _sum_up(columns, x, sums, 0)
    for _ in range(_MAX_SWEEPS):
        gained = 0.0
        for v in range(len(x)):
            slope = _dot(columns, v, sums, 0)
            if (abs(x[v]) < 1 or slope * x[v] > 0) and norms[v] > 0:
                new = min(max(x[v] - slope * (1 / norms[v]), -1.0), 1.0)
                _step(sums, 0, 0, new - x[v], columns, v)
                gained, x[v] = gained + slope * (x[v] - new), new
        if gained <= enough or now_ns() > stop_ns:
            return


@inner
def _descend_by_flips(
    columns: RealArray, norms: RealArray, x: RealArray, sums: RealArray, stop_ns: int
) -> float:
    """Flip single signs of x while that helps, and return the cost."""
    _sum_up(columns, x, sums, 0)
    for _ in range(_MAX_PASSES):
        flipped = False
        for v in range(len(x)):
            if x[v] * _dot(columns, v, sums, 0) > norms[v]:
                _step(sums, 0, 0, -2 * x[v], columns, v)
                x[v], flipped = -x[v], True
        if not flipped or now_ns() > stop_ns:
            break
    _sum_up(columns, x, sums, 0)
    return _dot(sums, 0, sums, 0)


@inner
def _cheapest(penalties: RealArray, gap: float, order: IntArray) -> int:
    """List the variables with penalties under the gap, cheapest first. −1 if there are too many."""
    count = cheap = 0
    for v in range(len(penalties)):
        if penalties[v] < gap:
            cheap += penalties[v] < gap / 16
            if count == len(order) or cheap > _MOST_CHEAP:
                return -1
            place, count = count, count + 1
            while place and penalties[order[place - 1]] > penalties[v]:
                order[place], place = order[place - 1], place - 1
            order[place] = v
    return count


@kernel
def fix_signs(
    columns: RealArray,
    norms: RealArray,
    codes: IntArray,
    slack: float,
    node_budget: int,
    stop_ns: int,
) -> tuple[float, float, NDArray[np.bool_], int, bool]:
    """Improve `codes`, which are 0 for −1 and 1 for +1, by at least `slack` or not at all.

    Where few variables are in doubt, it tries every set of flips whose penalties fit in the gap.
    Returns the cost, the floor, which codes might differ in anything better, the nodes used, and
    whether the codes are proved.
    """
    n = len(codes)
    sums = blank(_MOST_FLIPPED + 1, columns.shape[1], np.float64)
    x, slopes, penalties = np.empty(n), np.empty(n), np.empty(n)
    for v in range(n):
        x[v] = 2 * codes[v] - 1
    _sum_up(columns, x, sums, 0)
    cost = _dot(sums, 0, sums, 0)
    for v in range(n):
        x[v] = 0.0
    _descend_in_box(columns, norms, x, sums, stop_ns)
    floor = 2 * _dot(columns, n, sums, 0) - _dot(sums, 0, sums, 0)
    for v in range(n):
        slopes[v] = _dot(columns, v, sums, 0)
        penalties[v], x[v] = 4 * abs(slopes[v]), 1.0 if x[v] > 0 else -1.0
        floor -= penalties[v] / 2
    rounded = _descend_by_flips(columns, norms, x, sums, stop_ns)
    if rounded < cost - slack:
        cost = rounded
        for v in range(n):
            codes[v] = x[v] > 0

    order = np.empty(_MOST_FLIPPED, np.int64)
    count = _cheapest(penalties, cost - slack - floor, order)
    for v in range(n):
        x[v] = 1.0 if slopes[v] < 0 else -1.0
    _sum_up(columns, x, sums, 0)
    chosen, paid = np.empty(_MOST_FLIPPED + 1, np.int64), np.empty(_MOST_FLIPPED + 1)
    chosen[0], paid[0] = count, floor
    depth = nodes = place = 0
    while count >= 0 and depth >= 0:  # depth first, and each flip is cheaper than the one above it
        if place == 0 and _dot(sums, depth, sums, depth) < cost - slack:
            cost = _dot(sums, depth, sums, depth)
            for v in range(n):
                codes[v] = x[v] > 0
        if place < chosen[depth] and paid[depth] + penalties[order[place]] < cost - slack:
            if nodes >= min(node_budget, _FLIP_NODES):
                break
            v = order[place]
            _step(sums, depth + 1, depth, -2 * x[v], columns, v)
            chosen[depth + 1], paid[depth + 1], x[v] = place, paid[depth] + penalties[v], -x[v]
            depth += 1
            nodes += 1
            place = 0
        else:
            place = chosen[depth] + 1
            if depth:
                x[order[place - 1]] *= -1
            depth -= 1
    unfixed = np.empty(n, np.bool_)
    for v in range(n):
        unfixed[v] = penalties[v] < cost - floor or codes[v] != (slopes[v] < 0)
    return cost, floor, unfixed, nodes, depth < 0
