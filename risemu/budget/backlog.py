"""The least rate at which the fronthaul drops no data.

A frame's data is queued `fronthaul.lookahead_frames` early and sent in order, but an update
interrupts it. So a slot's data is on time if, from every moment s at which the link may have been
idle, there is a moment t before the slot by which all that was queued in [s, t) can have left:

    least rate = max over slots and s of  min over t of  bits queued in [s, t) / (t − s)

It is enough to try for s the moments when something is queued, and for t the slot's deadline and
the moments when an update is queued. Times are in picoseconds.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from riscore.radio.schedule import Schedule
from riscore.timebase import PICOSECONDS


def data_slots_before(schedule: Schedule, frame: int) -> int:
    """The data slots of all frames before this one."""
    cycles, rest = divmod(frame, schedule.every)
    sounded = schedule.sounding_slots // schedule.slots
    full = len(schedule.data_slots(sounded + 1)) if sounded + 1 < schedule.every else 0

    def in_first(frames: int) -> int:
        later = frames - sounded - 1
        return 0 if later < 0 else len(schedule.data_slots(sounded)) + later * full

    return cycles * in_first(schedule.every) + in_first(rest)


@dataclass(frozen=True)
class Backlog:
    schedule: Schedule
    lookahead: int
    """In frames."""
    slot_bits: int
    update_bits: int
    earliest: int
    latest: int
    """The first update is queued between these times, and the others a cycle apart."""
    flight: int
    """How long before its slot the data must have left."""

    def least_rate(self) -> float:
        """In bit/s, for a run of any length. Infinite if no rate is enough."""
        every = self.schedule.every
        cycle_bits = self.update_bits + self.slot_bits * data_slots_before(self.schedule, every)
        rate = cycle_bits * PICOSECONDS / self._cycle
        if not self.slot_bits:
            return rate
        frames = self._turning_frames()
        starts = {0, *map(self._queued, frames)}
        starts |= {self.latest + self._updates_before(s, self.latest) * self._cycle for s in starts}
        for frame in filter(self.schedule.data_slots, frames):
            queued, slots = self._queued(frame), self.schedule.data_slots(frame)
            if slots[0] * self.schedule.slot - self.flight > queued:
                # A start in an earlier cycle only adds a cycle at the mean rate.
                recent = [s for s in starts if s == 0 or queued - self._cycle < s <= queued]
                rate = max(rate, self._demand(frame, recent))
            elif frame >= min(self.schedule.lead, self.lookahead):  # no precoder comes before lead
                return np.inf
        return rate

    def _demand(self, frame: int, starts: list[int]) -> float:
        """The rate that this frame's slots need. Arrays have a row for each start."""
        schedule, queued = self.schedule, self._queued(frame)
        slots = schedule.data_slots(frame)
        since, queued_bits = np.array([self._since(s, frame) for s in starts], float).T[..., None]
        places = np.arange(len(slots), dtype=np.float64)
        bits = queued_bits + (places + 1) * self.slot_bits
        left = float(slots[0] * schedule.slot - self.flight - queued) + places * schedule.slot
        rates = np.full(bits.shape, np.inf)
        for moment in self._updates_within(queued, slots[-1] * schedule.slot):
            after = float(moment - queued)
            before_it = np.minimum(rates, bits * PICOSECONDS / (since + after))
            rates = np.where(after < left, before_it, rates)
            bits += (after < left) * float(self.update_bits)
        return float(np.minimum(rates, bits * PICOSECONDS / (since + left)).max())

    def _since(self, start: int, frame: int) -> tuple[int, int]:
        """The time from `start` until the frame's data is queued, and the bits that come first."""
        queued = self._queued(frame)
        oldest = -(-start // self._frame) + self.lookahead if start else 0
        slots = data_slots_before(self.schedule, frame) - data_slots_before(self.schedule, oldest)
        updates = self._updates_before(queued + 1) - self._updates_before(start, self.latest)
        return queued - start, slots * self.slot_bits + updates * self.update_bits

    def _turning_frames(self) -> list[int]:
        """Those near the run's start, a sounding or an update. Between them the load is even."""
        every, reach = self.schedule.every, self.lookahead + 2
        sounded = self.schedule.sounding_slots // self.schedule.slots
        frames = set(range(reach))
        for first in {0, self.latest // self._cycle}:
            for cycle in range(first, first + 3 + reach // every):
                for turn in cycle * every, cycle * every + sounded:
                    frames.update(range(turn - 1, turn + 2))
                for moment in self.earliest, self.latest:
                    turn = cycle * every + moment % self._cycle // self._frame
                    frames.update(range(turn - 1, turn + reach))
        return sorted(frames - {-1})

    def _queued(self, frame: int) -> int:
        return max(frame - self.lookahead, 0) * self._frame

    def _updates_before(self, time: int, first: int | None = None) -> int:
        return max(-(((self.earliest if first is None else first) - time) // self._cycle), 0)

    def _updates_within(self, after: int, before: int) -> Iterator[int]:
        for number in range(self._updates_before(after + 1), self._updates_before(before)):
            yield self.earliest + number * self._cycle

    @property
    def _frame(self) -> int:
        return self.schedule.slots * self.schedule.slot

    @property
    def _cycle(self) -> int:
        return self.schedule.every * self._frame
