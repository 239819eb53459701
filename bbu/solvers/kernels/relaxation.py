"""The semidefinite relaxation of a RIS step, and good configurations from it.

Both kernels minimise ‖Σ_v x_v·columns[v]‖², in which the last variable stands for the constant 1.
A variable is real (`width` 1) or complex (`width` 2, two rows of `columns`). They work in
float32, which can cost the search time but never its exactness.
"""

import math

import numpy as np

from riscore.arrays import IntArray, RealArray
from riscore.compiling import inner, kernel
from riscore.compiling.clock import now_ns
from riscore.compiling.lanes import (
    SINGLES,
    Lanes,
    SingleArray,
    anywhere,
    blank,
    load,
    spread,
    store,
    total,
    where,
)

_MOMENTUM = 0.4
_MAX_PASSES = 100


@inner
def _correlate(columns: SingleArray, v: int, residual: SingleArray) -> Lanes:
    even = odd = spread(0)
    for r in range(0, len(residual), 2):
        even += columns[v, r] * load(residual, r, 0)
        odd += columns[v, r + 1] * load(residual, r + 1, 0)
    return even + odd


@inner
def _assign(
    columns: SingleArray, v: int, new: Lanes, x: SingleArray, residual: SingleArray
) -> None:
    change = new - load(x, v, 0)
    store(x, v, 0, new)
    for r in range(len(residual)):
        store(residual, r, 0, load(residual, r, 0) + columns[v, r] * change)


@inner
def _energy(residual: SingleArray) -> Lanes:
    energy = spread(0)
    for r in range(len(residual)):
        energy += load(residual, r, 0) * load(residual, r, 0)
    return energy


@kernel
def relax(
    columns: SingleArray,
    norms: RealArray,
    width: int,
    start: SingleArray,
    sweeps: int,
    stop_ns: int,
) -> tuple[SingleArray, RealArray, float]:
    """The low-rank mixing method: each variable is a unit vector, turned in turn to its best.

    `norms` are the columns' squared lengths. Returns the vectors, the multipliers α of their
    unit lengths, and the value reached less the constant's own square. That is not yet a bound.
    """
    n, rows = columns.shape
    vectors, residual = blank(n, SINGLES, np.float32), blank(rows, SINGLES, np.float32)
    shift = np.zeros(n)
    for v in range(n):
        _assign(columns, v, load(start, v, 0), vectors, residual)
    for _ in range(sweeps):
        if now_ns() > stop_ns:
            break
        for v in range(0, n, width):
            x, y, pull_y = load(vectors, v, 0), spread(0), spread(0)
            pull_x = norms[v] * x - _correlate(columns, v, residual)
            if width == 2:
                y = load(vectors, v + 1, 0)
                pull_y = norms[v] * y - _correlate(columns, v + 1, residual)
            overshoot = _MOMENTUM * (shift[v] + norms[v])
            x, y = pull_x - overshoot * x, pull_y - overshoot * y
            length = math.sqrt(total(x * x + y * y))
            strength = math.sqrt(total(pull_x * pull_x + pull_y * pull_y))
            shift[v] = shift[v + width - 1] = strength - norms[v]
            if length > 1e-15:
                _assign(columns, v, x * (1 / length), vectors, residual)
                if width == 2:
                    _assign(columns, v + 1, y * (1 / length), vectors, residual)
    value, v0 = spread(0), n - width
    for r in range(rows):  # summed anew, since the constant can drown the rest in float32
        varying = fixed = spread(0)
        for v in range(v0):
            varying += columns[v, r] * load(vectors, v, 0)
        for v in range(v0, n):
            fixed += columns[v, r] * load(vectors, v, 0)
        value += varying * (varying + 2 * fixed)
    return vectors, shift, total(value)


@inner
def _nearest(
    points: RealArray, variable: int, x: Lanes, y: Lanes, norm: float
) -> tuple[Lanes, Lanes, Lanes]:
    """The point p of least norm·|p|² − 2·p·(x, y): its index and its two coordinates."""
    least, index, best_x, best_y = spread(np.inf), spread(0), spread(0), spread(0)
    for s in range(points.shape[1]):
        p, q = points[variable, s, 0], points[variable, s, 1]
        cost = norm * (p * p + q * q) - 2 * p * x - 2 * q * y
        nearer = cost < least
        least, index = where(nearer, cost, least), where(nearer, s, index)
        best_x, best_y = where(nearer, p, best_x), where(nearer, q, best_y)
    return index, best_x, best_y


@kernel
def round_and_descend(
    columns: SingleArray,
    norms: RealArray,
    width: int,
    points: RealArray,
    vectors: SingleArray,
    stop_ns: int,
) -> IntArray:
    """Round each coordinate of the relaxation's vectors to the `points`, and descend.

    That gives one configuration in each lane. Each changes one variable at a time until none
    helps. Returns the best one's indices.
    """
    n, rows = len(columns) - width, columns.shape[1]
    values, residual = blank(n + 1, SINGLES, np.float32), blank(rows, SINGLES, np.float32)
    indices = blank(n // width, SINGLES, np.float32)
    _assign(columns, n, spread(1), values, residual)
    for sweep in range(_MAX_PASSES):
        changed = False
        for variable in range(n // width):
            v, y = variable * width, spread(0)
            if sweep > 0:
                x = norms[v] * load(values, v, 0) - _correlate(columns, v, residual)
                if width == 2:
                    y = norms[v] * load(values, v + 1, 0) - _correlate(columns, v + 1, residual)
            else:  # turn the vectors so that the constant is 1
                x = load(vectors, v, 0) * load(vectors, n, 0)
                if width == 2:
                    x += load(vectors, v + 1, 0) * load(vectors, n + 1, 0)
                    y = load(vectors, v + 1, 0) * load(vectors, n, 0)
                    y -= load(vectors, v, 0) * load(vectors, n + 1, 0)
            index, x, y = _nearest(points, variable, x, y, norms[v] if sweep > 0 else 0.0)
            move = index - load(indices, variable, 0)
            if sweep == 0 or anywhere(spread(0) < move * move):
                changed = True
                store(indices, variable, 0, index)
                _assign(columns, v, x, values, residual)
                if width == 2:
                    _assign(columns, v + 1, y, values, residual)
        if not changed or now_ns() > stop_ns:
            break
    store(values, n, 0, _energy(residual))
    winner = 0
    for lane in range(SINGLES):
        if values[n, lane] < values[n, winner]:
            winner = lane
    best = np.empty(len(indices), np.int64)
    for variable in range(len(indices)):
        best[variable] = indices[variable, winner]
    return best
