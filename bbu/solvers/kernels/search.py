"""Schnorr–Euchner sphere decoding (SESD): depth first, the nearest candidate first.

A node is one candidate tried at one level. A search looks for points whose distance
Σ_i stiffness[i]·(y_i − centre_i)² is under `radius`, and writes each to `best`. After a find,
the next must be nearer by `slack`, so that ties are not walked through. It returns the nodes
used and whether it finished.
"""

import math
from typing import NamedTuple

import numpy as np

from bbu.solvers.kernels.factor import Tree
from riscore.arrays import IntArray, RealArray
from riscore.compiling import inner, kernel, subroutine
from riscore.compiling.clock import now_ns
from riscore.compiling.lanes import DOUBLES, load, store

_CLOCK_MASK = 1023
"""The clock is read once in this many nodes, and one more."""


class Space(NamedTuple):
    """A tree whose variables each take `width` levels, and one of their `points`."""

    tree: Tree
    points: RealArray
    surcharge: RealArray
    """Candidate s of variable v adds surcharge[v, s] ≥ 0 to the distance."""
    width: int


@inner
def added_distance(
    tree: Tree, rows: RealArray, node: int, level: int, width: int, x: float, y: float
) -> float:
    """The distance that the point (x, y) adds below a node, whose centres are a row of `rows`."""
    miss = x - rows[node, level]
    added: float = tree.stiffness[level] * miss * miss
    if width == 2:
        miss = y - rows[node, level + 1] + tree.coupling[level, level + 1] * x
        added += tree.stiffness[level + 1] * miss * miss
    return added


@inner
def _fix_level(coupling: RealArray, centres: RealArray, level: int, value: float) -> None:
    """Row level + 1 of `centres` becomes the centres of the levels below, given this value."""
    for j in range((level + 1) & -DOUBLES, centres.shape[1], DOUBLES):
        store(centres, level + 1, j, load(centres, level, j) - value * load(coupling, level, j))


@subroutine
def search_labels(
    tree: Tree, labels: int, slack: float, best: IntArray, node_budget: int, stop_ns: int
) -> tuple[int, bool]:
    """Search real variables, for which index i means i − (labels − 1)/2, from any radius."""
    order, stiffness, coupling, centres = tree
    n = len(order)
    index, low, high = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    above = np.empty(n)
    middle, radius = (labels - 1) / 2, np.inf
    level, nodes, distance, descending = 0, 0, 0.0, True
    while level >= 0:
        centre = centres[level, level]
        place = centre + middle
        if descending:
            above[level] = distance
            tried = low[level] = high[level] = int(min(max(place + 0.5, 0.0), labels - 1.0))
        elif high[level] < labels - 1 and (low[level] == 0 or 2 * place > low[level] + high[level]):
            tried = high[level] = high[level] + 1
        elif low[level] > 0:
            tried = low[level] = low[level] - 1
        else:
            level -= 1
            continue
        if nodes >= node_budget or (nodes & _CLOCK_MASK == _CLOCK_MASK and now_ns() > stop_ns):
            return nodes, False
        nodes += 1
        index[level] = tried
        value = tried - middle
        distance = above[level] + stiffness[level] * (value - centre) * (value - centre)
        descending = distance < radius and level < n - 1
        if descending:
            _fix_level(coupling, centres, level, value)
            level += 1
            continue
        if distance < radius:
            radius = distance - slack
            for i in range(n):
                best[order[i]] = index[i]
        level -= 1
    return nodes, True


@kernel
def search_signs(
    space: Space, radius: float, slack: float, best: IntArray, node_budget: int, stop_ns: int
) -> tuple[int, bool]:
    """Search variables that are −1 (index 0) or +1, in the order of `search_labels`.

    Each level's farther sign is put on a stack only if it is within the radius, so backing up
    takes one step and few branches are mispredicted.
    """
    order, stiffness, coupling, centres = space.tree
    n = len(order)
    signs, waiting, waiting_at = np.empty(n), np.empty(n + 1), np.empty(n + 1, np.int64)
    level, nodes, distance, held, look_at = 0, 0, 0.0, 0, _CLOCK_MASK
    while True:
        while level < n and distance < radius:
            if nodes + 2 > node_budget:
                return nodes, False
            centre = centres[level, level]
            sign = signs[level] = math.copysign(1.0, centre)
            farther = distance + stiffness[level] * (sign + centre) * (sign + centre)
            distance += stiffness[level] * (sign - centre) * (sign - centre)
            waiting[held], waiting_at[held] = farther, level
            held += farther < radius
            nodes += 1 + (distance < radius)
            _fix_level(coupling, centres, level, sign)
            level += 1
        if distance < radius:
            radius = distance - slack
            for i in range(n):
                best[order[i]] = signs[i] > 0
        if held == 0:
            return nodes, True
        if nodes > look_at:
            look_at = nodes + _CLOCK_MASK
            if now_ns() > stop_ns:
                return nodes, False
        held -= 1
        level, distance = waiting_at[held], waiting[held]
        signs[level] = -signs[level]
        _fix_level(coupling, centres, level, signs[level])
        level += 1


@kernel
def search_plane(
    space: Space, radius: float, slack: float, best: IntArray, node_budget: int, stop_ns: int
) -> tuple[int, bool]:
    """Search complex variables, each a pair of levels that takes one of its `points`."""
    tree, points, surcharge, _ = space
    order, _, coupling, centres = tree
    n, count = len(order) // 2, points.shape[1]
    index = np.empty(n, np.int64)
    untried = np.empty((n, count))
    depth, nodes, distance, descending = 0, 0, 0.0, True
    while depth >= 0:
        level, v = 2 * depth, order[2 * depth] // 2
        if descending:
            late = nodes & _CLOCK_MASK > _CLOCK_MASK - count and now_ns() > stop_ns
            if late or nodes + count > node_budget:
                return nodes, False
            nodes += count
            for s in range(count):
                x, y = points[v, s, 0], points[v, s, 1]
                own = added_distance(tree, centres, level, level, 2, x, y)
                untried[depth, s] = distance + own + surcharge[v, s]
        nearest, distance = 0, np.inf
        for s in range(count):
            if untried[depth, s] < distance:
                nearest, distance = s, untried[depth, s]
        index[depth], untried[depth, nearest] = nearest, np.inf
        descending = distance < radius and depth < n - 1
        if descending:
            _fix_level(coupling, centres, level, points[v, nearest, 0])
            _fix_level(coupling, centres, level + 1, points[v, nearest, 1])
            depth += 1
            continue
        if distance < radius:
            radius = distance - slack
            for i in range(n):
                best[order[2 * i] // 2] = index[i]
        depth -= 1
    return nodes, True
