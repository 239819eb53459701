"""A RIS step in real numbers, and one attempt to prove its optimum.

The step is to minimise ‖Σ_v x_v·columns[v]‖², where the last variable is the constant 1 and each
other takes a row of `points`, (S, 2). A variable is real (`width` 1) or complex (`width` 2, with
the two columns c and j·c).
"""

import math

import numpy as np

from bbu.solvers.kernels.clock import now_ns
from bbu.solvers.kernels.factor import Tree, aim, choose_order, factorise, order_by_shift
from bbu.solvers.kernels.search import search_ladder, search_plane
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.compiling import inner, kernel
from riscore.compiling.lanes import DOUBLES, SingleArray, blank, load, store

ROUNDING = 1e-14
"""Costs that differ by less than this share of the columns' squared lengths count as equal."""


@kernel
def real_form(
    columns: ComplexArray, target: ComplexArray, centre: complex, axes: ComplexArray, width: int
) -> tuple[RealArray, SingleArray, RealArray, float]:
    """Write T·θ − t in the x of θ_n = centre + Σ_a x_na·axes[a], given `columns` = Tᵀ.

    Returns the real columns divided by their largest entry, the same in float32, their squared
    lengths, and that divisor.
    """
    elements, rows = columns.shape
    n, scale = elements * len(axes), 1e-300
    real, norms = np.zeros((n + width, 2 * rows)), np.zeros(n + width)
    single = np.empty(real.shape, np.float32)
    for r in range(rows):
        constant = 0j
        for element in range(elements):
            constant += columns[element, r] * centre
            for a in range(len(axes)):
                entry, v = columns[element, r] * axes[a], element * len(axes) + a
                real[v, 2 * r], real[v, 2 * r + 1] = entry.real, entry.imag
                scale = max(scale, max(abs(entry.real), abs(entry.imag)))
        constant -= target[r]
        scale = max(scale, max(abs(constant.real), abs(constant.imag)))
        for v in range(n, n + width):
            real[v, 2 * r], real[v, 2 * r + 1] = constant.real, constant.imag
            constant *= 1j
    for v in range(n + width):
        for r in range(2 * rows):
            real[v, r] *= 1 / scale
            single[v, r] = real[v, r]
            norms[v] += real[v, r] * real[v, r]
    return real, single, norms, scale


@kernel
def cost_at(columns: RealArray, points: RealArray, width: int, codes: IntArray) -> float:
    cost = 0.0
    for r in range(0, columns.shape[1], 2):
        real, imaginary = columns[len(codes) * width, r], columns[len(codes) * width, r + 1]
        for variable in range(len(codes)):
            for part in range(width):
                x, v = points[codes[variable], part], variable * width + part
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
def attempt(
    gram: RealArray,
    points: RealArray,
    width: int,
    shift: RealArray,
    margin: float,
    v_blast: bool,
    cost: float,
    slack: float,
    codes: IntArray,
    node_budget: int,
    stop_ns: int,
) -> tuple[int, bool, float]:
    """Search for codes that are better by `slack` than `codes`, whose cost is `cost`.

    The shift α grows by as many margins as make the quadratic form positive definite.
    Returns the nodes used, whether the search finished, and a lower bound on the cost.
    """
    n = len(shift)
    tree = Tree(np.empty(n, np.int64), np.empty(n), blank(n, n, np.float64))
    work = blank(n, n, np.float64)
    while True:
        if now_ns() > stop_ns or margin > 1e100:
            return 0, False, 0.0
        _add_margin(gram, shift, margin)
        margin *= 3
        if not v_blast:
            order_by_shift(shift, width, tree.order)
        elif not choose_order(gram, shift, width, tree.order, work, stop_ns):
            continue
        if factorise(gram, shift, tree, work, stop_ns):
            break
    linear, surcharge = np.empty(n), np.empty((len(codes), len(points)))
    for v in range(n):
        linear[v] = -gram[n, v]
    bound = aim(tree, linear, work) + gram[n, n]
    for variable in range(len(codes)):  # α·|x|² is not quite constant if the points differ in size
        greatest = -np.inf
        for s in range(len(points)):
            size = points[s, 0] * points[s, 0] + points[s, 1] * points[s, 1]
            surcharge[variable, s] = shift[variable * width] * size
            greatest = max(greatest, surcharge[variable, s])
        for s in range(len(points)):
            surcharge[variable, s] = greatest - surcharge[variable, s]
        bound -= greatest
    radius = cost - bound - slack
    if width == 1:
        nodes, finished = search_ladder(
            tree, work, len(points), 2.0, radius, slack, codes, node_budget, stop_ns
        )
    else:
        nodes, finished = search_plane(
            tree, work, points, surcharge, radius, slack, codes, node_budget, stop_ns
        )
    return nodes, finished, bound
