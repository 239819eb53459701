"""The protocol of every channel source, and G·diag(θ)·H + D for a row of surface states.

To add a model, write the module `channels/NAME.py`, whose `open_source(scenario)` gives a
`ChannelSource`, and add NAME to `MODELS` in `riscore/scenario/settings/channel.py`. Only `draw`
must be written. The family's contract test then covers it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.errors import InputError
from riscore.radio.signal import Channels
from riscore.scenario import Scenario

MAX_KEPT_ENTRIES = 2**25
"""The gains that a channel may keep, as spectral lines or as past slots: 512 MiB."""
MAX_DRAW_ENTRIES = 2**23
"""The gains in one draw, over all of its blocks or taps."""
PIPELINE_ENTRIES = 2**20
SIZES = "bs.antennas, ue.count or the surface's size"
_BATCH_ENTRIES = 2**22


class ChannelSource(ABC):
    """Where channels come from. Unless a subclass says otherwise, frame i has draw i.

    Each matrix has a first axis over the blocks, or of length 1 if all blocks are alike. Making a
    source costs next to nothing and refuses nothing, so anyone may make one to ask about it.
    """

    draws_anew = True
    """Whether each frame of a run has a draw of its own."""
    independent: bool | None = True
    """Whether the draws are independent of each other. None if only the results can tell."""
    doppler_hz: float | None = None
    """The greatest Doppler shift in a run. None if it is unknown, or each frame is drawn anew."""

    hurried = False
    """Set by a run on the realtime clock, which has no time for many draws at once."""

    def __init__(self, scenario: Scenario, frequencies_hz: RealArray | None = None) -> None:
        s = self.scenario = scenario
        self.frequencies_hz = s.carrier.frequencies_hz if frequencies_hz is None else frequencies_hz
        """Where the blocks lie, counted from the middle of the carrier."""
        antennas, users = s.bs.antennas, s.ue.count
        self.entries = s.shapes.gains // s.carrier.blocks
        """The gains in one block's H, G and D."""
        samples = s.frame.data_slots * s.frame.slot_symbols
        frame_entries = s.carrier.blocks * (antennas + users) * (s.ris.elements + samples)
        self.depth = min(max(PIPELINE_ENTRIES // frame_entries, 4), 32)
        """How many frames the nodes may work on at once: fewer, the more memory each takes."""

    @abstractmethod
    def draw(self, index: int) -> Channels:
        """One draw, as new arrays. It depends on the scenario and the index alone."""

    def check(self) -> None:
        """Refuse a channel beyond its limits, without drawing it or running the user's code."""
        blocks = self.scenario.carrier.blocks
        if (entries := self.scenario.shapes.gains) > MAX_DRAW_ENTRIES:
            raise InputError(
                f"carrier.resource_blocks = {blocks} makes a channel of {entries:,} gains, and "
                f"the limit is {MAX_DRAW_ENTRIES:,}: lower it, {SIZES}"
            )

    def warnings(self) -> Iterator[str]:
        """What is allowed, but is unlikely to be meant."""
        return iter(())

    def prepare(self, frame: int) -> None:
        """Do now what can be done for this frame ahead of time."""
        self.at(frame * self.scenario.frame.slots)

    def at(self, slot: int) -> Channels:
        """The channels in a slot of a run. The caller must not write to them."""
        return self.kept_draws(slot // self.held_slots)

    def before(self, frame: int, age_s: float) -> Channels:
        """The channels as they were some time before a frame's start."""
        return self.at(self.slot_before(frame, age_s))

    def slot_before(self, frame: int, age_s: float) -> int:
        """The first slot of the channels that were held at that time."""
        timing, held = self.scenario.frame, self.held_slots
        age = math.ceil(round(age_s / (held * timing.slot_s), 9))
        return max(0, frame * timing.slots - age * held)

    def positions(self, frame: int, age_s: float = 0.0) -> RealArray | None:
        """Where the UEs were at that time, shape (K, 3) in metres, if the source has a place."""
        return None

    def follow(self, scenario: Scenario) -> None:
        """Take the scenario with a new change, for a frame that has not been asked for."""
        self.scenario = scenario

    def delays_s(self, frame: int) -> tuple[float, float] | None:
        """The least and the greatest delay from end to end. None if only the blocks are known."""
        return (0.0, 0.0) if len(self.at(frame * self.scenario.frame.slots).H) == 1 else None

    def at_frequencies(self, frequencies_hz: RealArray) -> "ChannelSource":
        """The same channels, with these in place of the blocks. It needs `delays_s`."""
        return type(self)(self.scenario, frequencies_hz)

    def effective(self, slots: IntArray, thetas: ComplexArray) -> ComplexArray:
        """G·diag(θ)·H + D, shape (T, blocks, K, M), for T slots in order and θ of shape (T, N)."""
        return effective_of_held(self.at, slots - slots % self.held_slots, thetas)

    @property
    def held_slots(self) -> int:
        """The slots for which the channels stay as they are."""
        return self.scenario.frame.slots

    @cached_property
    def kept_draws(self) -> Callable[[int], Channels]:
        return lru_cache(maxsize=self.depth + 4)(self.draw)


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
    at: Callable[[int], Channels], slots: IntArray, thetas: ComplexArray
) -> ComplexArray:
    """Row t is for `thetas[t]` and `at(slots[t])`, in bounded memory and with no work twice."""
    return joined([_through(at(int(slots[run.start])), thetas[run]) for run in runs(slots)])


def _through(channels: Channels, thetas: ComplexArray) -> ComplexArray:
    if len(thetas) == 1:
        return channels.effective(thetas[:, None])
    alike = runs(thetas)
    distinct = thetas[[run.start for run in alike], None]
    each = [channels.effective(distinct[b]) for b in batches(len(distinct), channels.G.size)]
    return joined(each).repeat([run.stop - run.start for run in alike], axis=0)
