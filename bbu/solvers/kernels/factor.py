"""Turning a positive definite quadratic form into the levels of a search tree."""

from typing import NamedTuple

import numpy as np

from riscore.arrays import IntArray, RealArray
from riscore.compiling import inner, subroutine
from riscore.compiling.clock import now_ns
from riscore.compiling.lanes import DOUBLES, blank, load, store

_LEAST_PIVOT = 1e-13
"""A pivot under this share of its diagonal entry is rounding error."""


class Tree(NamedTuple):
    """xᵀSx = Σ_i stiffness[i]·(y_i + Σ_{j<i} coupling[j,i]·y_j)², where y_i = x[order[i]]."""

    order: IntArray
    stiffness: RealArray
    coupling: RealArray
    centres: RealArray
    """A row for each level of a search, and one more. Building the tree uses it as scratch."""


@subroutine
def blank_tree(n: int) -> Tree:
    coupling, centres = blank(n, n, np.float64), blank(n + 1, n, np.float64)
    return Tree(np.empty(n, np.int64), np.empty(n), coupling, centres)


@inner
def _subtract_row(matrix: RealArray, row: int, pivot: int, factor: float, end: int) -> None:
    for j in range(0, end, DOUBLES):
        store(matrix, row, j, load(matrix, row, j) - factor * load(matrix, pivot, j))


@inner
def order_by_shift(shift: RealArray, width: int, order: IntArray) -> None:
    """Order the variables by falling α, a cheap sign of how well each is determined."""
    for v in range(0, len(order), width):
        level = 0
        for other in range(v):
            level += shift[other] >= shift[v]
        for other in range(v + width, len(order)):
            level += shift[other] > shift[v]
        for part in range(width):
            order[level + part] = v + part


@subroutine
def choose_order(
    gram: RealArray, shift: RealArray, width: int | np.int64, tree: Tree, stop_ns: int
) -> bool:
    """Order the variables of S = gram + diag(shift) as V-BLAST does, best determined first.

    Each level takes the least diagonal entry of S⁻¹, given the levels above. Runs of `width`
    variables stay together. False if S is not positive definite or the time is up.
    """
    order, _, _, work = tree
    n = len(order)
    for i in range(n):
        order[i] = i
        for j in range(n):
            work[i, j] = gram[i, j]
        work[i, i] += shift[i]
    for k in range(n):  # Gauss–Jordan inversion in place
        pivot = work[k, k]
        if not pivot > _LEAST_PIVOT * (gram[k, k] + abs(shift[k])):
            return False
        if k % 16 == 15 and now_ns() > stop_ns:
            return False
        work[k, k] = 1.0
        for j in range(0, n, DOUBLES):
            store(work, k, j, load(work, k, j) * (1 / pivot))
        for i in range(n):
            if i != k:
                factor = work[i, k]
                _subtract_row(work, i, k, factor, n)
                work[i, k] = -factor / pivot
    for level in range(n):
        if level % 16 == 15 and now_ns() > stop_ns:
            return False
        if level % width == 0:
            best = level
            for i in range(level, n, width):
                if work[order[i], order[i]] < work[order[best], order[best]]:
                    best = i
            for j in range(width):
                order[level + j], order[best + j] = order[best + j], order[level + j]
        k = order[level]
        for i in range(level + 1, n):
            _subtract_row(work, order[i], k, work[k, order[i]] / work[k, k], n)
    return True


@subroutine
def factorise(gram: RealArray, shift: RealArray, tree: Tree, stop_ns: int) -> bool:
    """Fill the tree for S = gram + diag(shift) in its order, by Cholesky's method.

    False if S is not positive definite or the time is up.
    """
    order, stiffness, coupling, work = tree
    n = len(order)
    for i in range(n):
        for j in range(i + 1):
            work[i, j] = gram[order[i], order[j]]
        work[i, i] += shift[order[i]]
    for i in range(n - 1, -1, -1):
        stiffness[i] = work[i, i]
        if not stiffness[i] > _LEAST_PIVOT * (gram[order[i], order[i]] + abs(shift[order[i]])):
            return False
        if i % 16 == 15 and now_ns() > stop_ns:
            return False
        for j in range(i):
            coupling[j, i] = work[i, j] / stiffness[i]
            _subtract_row(work, j, i, coupling[j, i], j + 1)
    return True


@subroutine
def set_centres(tree: Tree, linear: RealArray) -> float:
    """Complete the square of xᵀSx − 2·linearᵀx, and return its least value over real x.

    centres[0, i] becomes the best real value of level i when the levels above it are 0.
    """
    order, stiffness, coupling, centres = tree
    least = 0.0
    for i in range(len(order) - 1, -1, -1):
        pull = linear[order[i]]
        for j in range(i + 1, len(order)):
            pull -= coupling[i, j] * stiffness[j] * centres[0, j]
        centres[0, i] = pull / stiffness[i]
        least -= pull * centres[0, i]
    return least
