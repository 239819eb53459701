"""A RIS step in real numbers, and the tree in which its optimum is sought.

The step is to minimise ‖Σ_v x_v·columns[v]‖², where the last variable is the constant 1 and each
other takes one of its `points`, (variables, S, 2). A variable is real (`width` 1) or complex
(`width` 2, with the two columns c and j·c).
"""

import math

import numpy as np

from bbu.solvers.kernels.factor import (
    blank_tree,
    choose_order,
    factorise,
    order_by_shift,
    set_centres,
)
from bbu.solvers.kernels.search import Space
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.compiling import inner, kernel
from riscore.compiling.clock import now_ns
from riscore.compiling.lanes import DOUBLES, SingleArray, blank, load, store, total

ROUNDING = 1e-14
"""Costs that differ by less than this share of the columns' squared lengths count as equal."""
_ALIGNED = 1e-6


@kernel
def real_form(
    entries: ComplexArray,
    target: ComplexArray,
    centres: ComplexArray,
    axes: ComplexArray,
    width: int,
) -> tuple[RealArray, RealArray, float, float]:
    """Write T·θ − t in the x of θ_n = centres[n] + Σ_a x_na·axes[n,a], given `entries` = Tᵀ.

    Returns the real columns, padded with zeros and divided by their largest entry; their squared
    lengths; the least difference of costs that counts; and that divisor.
    """
    elements, rows = entries.shape
    n, scale = axes.size, 1e-300
    columns, norms = blank(n + width, 2 * rows, np.float64), np.empty(n + width)
    for v in range(n):
        element = v // axes.shape[1]
        axis, largest = axes[element, v % axes.shape[1]], 0.0
        for r in range(rows):
            entry = entries[element, r] * axis
            columns[v, 2 * r], columns[v, 2 * r + 1] = entry.real, entry.imag
            largest = max(largest, max(abs(entry.real), abs(entry.imag)))
        scale = max(scale, largest)
    for r in range(rows):
        constant = 0j
        for element in range(elements):
            constant += entries[element, r] * centres[element]
        constant -= target[r]
        scale = max(scale, max(abs(constant.real), abs(constant.imag)))
        for v in range(n, n + width):
            columns[v, 2 * r], columns[v, 2 * r + 1] = constant.real, constant.imag
            constant *= 1j
    slack = 0.0
    for v in range(n + width):
        norm = 0.0
        for r in range(0, columns.shape[1], DOUBLES):
            scaled = load(columns, v, r) * (1 / scale)
            store(columns, v, r, scaled)
            norm += total(scaled * scaled)
        norms[v], slack = norm, slack + ROUNDING * norm
    return columns, norms, slack, scale


@kernel
def restrict(
    columns: RealArray, rows: int, free: IntArray, signs: RealArray
) -> tuple[RealArray, SingleArray, RealArray]:
    """The step in the columns `free` alone, when each other variable takes its entry of `signs`.

    `free` ends with the constant. Returns those columns without their padding, the same in
    float32, and their squared lengths.
    """
    kept, norms = np.empty((len(free), rows)), np.zeros(len(free))
    single = np.empty(kept.shape, np.float32)
    for place in range(len(free)):
        for r in range(rows):
            kept[place, r] = columns[free[place], r]
    place = 0
    for v in range(len(signs)):
        if v == free[place]:
            place += 1
        else:
            for r in range(rows):
                kept[len(free) - 1, r] += signs[v] * columns[v, r]
    for place in range(len(free)):
        norm = 0.0
        for r in range(rows):
            single[place, r] = kept[place, r]
            norm += kept[place, r] * kept[place, r]
        norms[place] = norm
    return kept, single, norms


@kernel
def cost_at(columns: RealArray, points: RealArray, width: int, codes: IntArray) -> float:
    cost = 0.0
    for r in range(0, columns.shape[1], 2):
        real, imaginary = columns[len(codes) * width, r], columns[len(codes) * width, r + 1]
        for variable in range(len(codes)):
            for part in range(width):
                x, v = points[variable, codes[variable], part], variable * width + part
                real, imaginary = real + x * columns[v, r], imaginary + x * columns[v, r + 1]
        cost += real * real + imaginary * imaginary
    return cost


@kernel
def products(columns: RealArray, stop_ns: int) -> RealArray:
    """The Gram matrix of the columns, in padded rows. It is incomplete if the time is up."""
    n, rows = columns.shape
    gram: RealArray = blank(n, n, np.float64)
    across = blank(rows, n, np.float64)
    for v in range(n):
        for r in range(rows):
            across[r, v] = columns[v, r]
    for v in range(n):
        if v % 16 == 15 and now_ns() > stop_ns:
            break
        for j in range(0, n, DOUBLES):
            even = odd = load(gram, v, j)
            for r in range(0, rows, 2):
                even += columns[v, r] * load(across, r, j)
                odd += columns[v, r + 1] * load(across, r + 1, j)
            store(gram, v, j, even + odd)
    return gram


@inner
def _add_margin(gram: RealArray, shift: RealArray, margin: float) -> None:
    """Raise the shift by `margin` in all, shared out by the columns' lengths."""
    lengths = 0.0
    for v in range(len(shift)):
        lengths += math.sqrt(gram[v, v]) + ROUNDING
    for v in range(len(shift)):
        shift[v] += (math.sqrt(gram[v, v]) + ROUNDING) * (margin / lengths)


@kernel
def build_tree(
    gram: RealArray,
    points: RealArray,
    width: int,
    shift: RealArray,
    margin: float,
    v_blast: bool,
    stop_ns: int,
) -> tuple[Space, float]:
    """Build the tree in which a configuration's cost is its distance plus a bound.

    The shift α grows by as many margins as make the quadratic form positive definite. Returns the
    space that a search takes, and the bound, which is −∞ if the time ran out.
    """
    n = len(shift)
    tree, surcharge = blank_tree(n), np.empty((n // width, points.shape[1]))
    space = Space(tree, points, surcharge, width)
    while True:
        if now_ns() > stop_ns or margin > 1e100:
            return space, -np.inf
        _add_margin(gram, shift, margin)
        margin *= 3
        if not v_blast:
            order_by_shift(shift, width, tree.order)
        elif not choose_order(gram, shift, width, tree, stop_ns):
            continue
        if factorise(gram, shift, tree, stop_ns):
            break
    linear = np.empty(n)
    for v in range(n):
        linear[v] = -gram[n, v]
    bound = set_centres(tree, linear) + gram[n, n]
    for variable in range(n // width):  # α·|x|² is not quite constant if the points differ in size
        greatest = -np.inf
        for s in range(points.shape[1]):
            x, y = points[variable, s, 0], points[variable, s, 1]
            surcharge[variable, s] = shift[variable * width] * (x * x + y * y)
            greatest = max(greatest, surcharge[variable, s])
        for s in range(points.shape[1]):
            surcharge[variable, s] = greatest - surcharge[variable, s]
        bound -= greatest
    return space, bound


@kernel
def align_phases(
    columns: ComplexArray,
    residual: ComplexArray,
    theta: ComplexArray,
    radii: RealArray,
    sweeps: int,
    stop_ns: int,
) -> None:
    """Minimise ‖T·θ − t‖² over |θ_n| = radii[n], one element at a time, in place.

    `columns` is Tᵀ, (N, rows), and `residual` is T·θ − t.
    """
    previous = math.inf
    for _ in range(sweeps):
        for n in range(len(theta)):
            pull = 0j
            for r in range(len(residual)):
                pull += columns[n, r].conjugate() * (columns[n, r] * theta[n] - residual[r])
            if abs(pull) > 1e-300:
                change = pull * (radii[n] / abs(pull)) - theta[n]
                theta[n] += change
                for r in range(len(residual)):
                    residual[r] += columns[n, r] * change
        cost = 0.0
        for r in range(len(residual)):
            cost += residual[r].real ** 2 + residual[r].imag ** 2
        if previous - cost <= _ALIGNED * cost or now_ns() > stop_ns:
            return
        previous = cost
