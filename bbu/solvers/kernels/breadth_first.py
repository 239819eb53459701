"""Two walks down a tree that is too large to search blindly, a level at a time.

One looks for a nearer point, and so shrinks the radius. The other estimates how many nodes a
full search would then need. The arguments are those of `search.search_plane`.
"""

import numpy as np

from bbu.solvers.kernels.factor import Tree
from bbu.solvers.kernels.search import Space, added_distance
from riscore.arrays import IntArray, RealArray
from riscore.compiling import inner, kernel
from riscore.compiling.clock import now_ns
from riscore.compiling.lanes import DOUBLES, blank, load, store

_STRATA = 128
_BINS = 1024
_GOLDEN = 0.6180339887498949
"""Its multiples, modulo 1, stand for random numbers, so that a problem has one estimate."""


@inner
def _descend(
    tree: Tree, rows: RealArray, node: int, child: int, level: int, width: int, x: float, y: float
) -> None:
    for j in range((level + 1) & -DOUBLES, rows.shape[1], DOUBLES):
        moved = x * load(tree.coupling, level, j) + y * load(tree.coupling, level + width - 1, j)
        store(rows, child, j, load(rows, node, j) - moved)


@inner
def _keep_nearest(
    distances: RealArray, count: int, radius: float, bins: IntArray, kept: IntArray
) -> int:
    """List as many of the first `count` distances as `kept` holds, the least to within a bin."""
    bins[:] = 0
    for i in range(count):
        bins[int(distances[i] / radius * _BINS)] += 1
    last, room = 0, len(kept)
    while last < _BINS and bins[last] < room:
        room -= bins[last]
        last += 1
    held = 0
    for i in range(count):
        b = int(distances[i] / radius * _BINS)
        if b < last or (b == last and room > 0):
            room -= b == last
            kept[held] = i
            held += 1
    return held


@kernel
def search_beam(space: Space, radius: float, best: IntArray, breadth: int, stop_ns: int) -> None:
    """Follow each level's `breadth` nearest nodes. A point within the radius goes to `best`."""
    tree, points, surcharge, width = space
    n, count = len(tree.order), points.shape[1]
    rows = blank(2 * breadth, n, np.float64)  # the nodes' centres, in one half and then the other
    distances, reached = np.zeros(breadth), np.empty(breadth * count)
    origins, kept = np.empty(breadth * count, np.int64), np.empty(breadth, np.int64)
    paths, bins = np.empty((n // width, breadth), np.int64), np.empty(_BINS + 1, np.int64)
    for j in range(n):
        rows[0, j] = tree.centres[0, j]
    held = 1
    for depth in range(n // width):
        level, above, found = depth * width, depth % 2 * breadth, 0
        v = tree.order[level] // width
        for node in range(held):
            for s in range(count):
                x, y = points[v, s, 0], points[v, s, 1]
                added = added_distance(tree, rows, above + node, level, width, x, y)
                reached[found] = distances[node] + added + surcharge[v, s]
                origins[found] = node * count + s
                found += reached[found] < radius
        if found == 0 or now_ns() > stop_ns:
            return
        held = _keep_nearest(reached, found, radius, bins, kept)
        for child in range(held):
            distances[child], paths[depth, child] = reached[kept[child]], origins[kept[child]]
            node, s = divmod(paths[depth, child], count)
            x, y = points[v, s, 0], points[v, s, 1]
            _descend(tree, rows, above + node, breadth - above + child, level, width, x, y)
    nearest = 0
    for child in range(held):
        if distances[child] < distances[nearest]:
            nearest = child
    for depth in range(n // width - 1, -1, -1):
        nearest, best[tree.order[depth * width] // width] = divmod(paths[depth, nearest], count)


@kernel
def estimate_nodes(space: Space, radius: float, limit: float, stop_ns: int) -> float:
    """The nodes of a search that finds nothing within the radius, or some number above `limit`.

    This is Knuth's estimate with Chen's strata. It keeps one node for each slice of the radius,
    which stands for all of that level's nodes at about its distance.
    """
    tree, points, surcharge, width = space
    n, count = len(tree.order), points.shape[1]
    rows = blank(2 * _STRATA, n, np.float64)
    distances, weights = np.zeros(2 * _STRATA), np.zeros(2 * _STRATA)
    origins = np.empty(2 * _STRATA, np.int64)
    for j in range(n):
        rows[0, j] = tree.centres[0, j]
    weights[0], nodes, chance = 1.0, 0.0, 0.0
    for level in range(0, n, width):
        above = level // width % 2 * _STRATA
        below, v = _STRATA - above, tree.order[level] // width
        for node in range(above, above + _STRATA):
            weight, weights[node] = weights[node], 0.0
            nodes += weight * count
            for s in range(count if weight else 0):
                x, y = points[v, s, 0], points[v, s, 1]
                added = added_distance(tree, rows, node, level, width, x, y)
                distance = distances[node] + added + surcharge[v, s]
                if distance < radius:
                    child = below + min(int(distance / radius * _STRATA), _STRATA - 1)
                    weights[child] += weight
                    chance += _GOLDEN - (chance + _GOLDEN >= 1)
                    if chance * weights[child] <= weight:
                        distances[child], origins[child] = distance, node * count + s
        if nodes > limit or now_ns() > stop_ns:
            break
        for child in range(below, below + _STRATA):
            if weights[child]:
                node, s = divmod(origins[child], count)
                _descend(tree, rows, node, child, level, width, points[v, s, 0], points[v, s, 1])
    return nodes
