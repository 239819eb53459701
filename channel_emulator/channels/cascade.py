"""G·diag(θ)·H + D for a row of surface states, in bounded memory and with no work done twice."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, IntArray
from riscore.radio.signal import Channels

_BATCH_ENTRIES = 2**22


def runs(rows: NDArray[Any]) -> list[slice]:
    """The stretches of equal rows.

    >>> runs(np.array([4, 4, 7]))
    [slice(0, 2, None), slice(2, 3, None)]
    """
    changes = (rows[1:] != rows[:-1]).any(axis=tuple(range(1, rows.ndim)))
    edges = [0, *(changes.nonzero()[0] + 1).tolist(), len(rows)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def batches(count: int, entries_each: int) -> Iterator[slice]:
    size = max(1, _BATCH_ENTRIES // entries_each)
    return (slice(start, start + size) for start in range(0, count, size))


def joined(parts: list[ComplexArray]) -> ComplexArray:
    """Along the first axis. A part that has one block, among others that have R, is spread."""
    if len(parts) == 1:
        return parts[0]
    shape = max(part.shape[1:] for part in parts)
    return np.concatenate([np.broadcast_to(part, (len(part), *shape)) for part in parts])


def effective_of_held(
    channels_of: Callable[[int], Channels], numbers: IntArray, thetas: ComplexArray
) -> ComplexArray:
    """Row t is for `thetas[t]` and `channels_of(numbers[t])`, whose first axis is the blocks'."""
    return joined([_through(channels_of(int(numbers[r.start])), thetas[r]) for r in runs(numbers)])


def _through(channels: Channels, thetas: ComplexArray) -> ComplexArray:
    if len(thetas) == 1:
        return channels.effective(thetas[:, None])
    alike = runs(thetas)
    distinct = thetas[[run.start for run in alike], None]
    each = [channels.effective(distinct[b]) for b in batches(len(distinct), channels.G.size)]
    return joined(each).repeat([run.stop - run.start for run in alike], axis=0)
