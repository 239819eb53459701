"""When the surface is told what: configurations for their frames, and a sounding's patterns."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from riscore.arrays import IntArray
from riscore.errors import Refused
from riscore.radio.schedule import Schedule
from riscore.radio.surface import settling_s
from riscore.scenario.panels import Panel
from riscore.timebase import picoseconds
from riscore.wire.packets import SEQUENCES


@dataclass(frozen=True)
class Command:
    time: int
    pattern: IntArray
    """A code for each element."""
    frame: int | None = None
    """The frame that it is for, if it is a new configuration."""


class Planner:
    """Times are picoseconds from the run's start."""

    def __init__(
        self, schedule: Schedule, panel: Panel, table: Callable[[int], IntArray] | None
    ) -> None:
        """`table` gives a sounding's patterns. Without it, they come over the link."""
        self.settling = picoseconds(settling_s(panel))
        """How long before its frame a configuration that came early is commanded."""
        self._schedule, self._table = schedule, table
        self._frame = schedule.slots * schedule.slot
        self._configured: IntArray = np.zeros(panel.ris.elements, np.uint8)
        self._previous: int | None = None
        """The sounding before the coming one."""
        self.restart()

    def restart(self) -> None:
        self._held: dict[int, tuple[int, IntArray]] = {}
        """When each configuration arrived, and its pattern, by its frame."""
        self._newest = -1
        self._sent: dict[int, IntArray] = {}
        self._begin_sounding(0)

    def reschedule(self) -> None:
        """The schedule has changed, and so may the frame of the coming sounding."""
        if self._previous is not None:
            self._sounding = self._schedule.next_cycle(self._previous)

    def hold(self, frame: int, arrival: int, pattern: IntArray) -> None:
        if frame > self._newest:
            self._held[frame] = arrival, pattern

    def keep(self, sequence: int, pattern: IntArray) -> None:
        """Take a pattern of a table that is sent."""
        if self._table or not self._schedule.patterns:
            raise Refused("unexpected")
        self._sent[sequence] = pattern

    def skip_to(self, frame: int) -> None:
        """Leave out the soundings of the cycles before this frame's."""
        if self._sounding < (first := self._schedule.cycle(frame)):
            self._begin_sounding(first)

    def next_time(self) -> float:
        return min(self._next_configuration()[0], self._next_step())

    def commands(self, until: int, heard: int) -> Iterator[Command]:
        """Those before `until`, in order. Every packet that arrived by `heard` has been given."""
        while True:
            (time, frame), step_time = self._next_configuration(), self._next_step()
            if min(time, step_time) >= until:
                return
            if time <= step_time:
                yield from self._configure(int(time), frame)
            elif self._step == len(self._schedule.patterns):
                yield Command(int(step_time), self._configured)
                self._begin_sounding(self._schedule.next_cycle(self._sounding), self._sounding)
            elif (pattern := self._step_pattern()) is not None or step_time <= heard:
                self._step += 1
                if pattern is not None:
                    yield Command(int(step_time), pattern)
            else:
                return

    def _next_configuration(self) -> tuple[float, int]:
        """Of several that are due at once, the newest."""
        best, newest = math.inf, -1
        for frame, (time, _) in self._held.items():
            if self._schedule.lead:
                time = max(time, frame * self._frame - self.settling)
            if (time, -frame) < (best, -newest):
                best, newest = time, frame
        return best, newest

    def _configure(self, time: int, frame: int) -> Iterator[Command]:
        self._newest, self._configured = frame, self._held[frame][1]
        self._held = {later: held for later, held in self._held.items() if later > frame}
        # One that would take effect during a sounding is set when that has ended.
        if self._next_step() == math.inf or time + self.settling < self._sounding * self._frame:
            yield Command(time, self._configured, frame)

    def _begin_sounding(self, frame: int, previous: int | None = None) -> None:
        """Patterns that came too late for their own sounding are dropped."""
        self._sounding, self._previous, self._step = frame, previous, 0
        first, count = self._schedule.pattern_number(frame, 0), len(self._schedule.patterns)
        self._sent = {n: p for n, p in self._sent.items() if (n - first) % SEQUENCES < count}
        self._stored: IntArray | None = None

    def _next_step(self) -> float:
        schedule = self._schedule
        if not schedule.patterns or self._sounding >= schedule.frames:
            return math.inf
        over = self._step == len(schedule.patterns)
        offset = schedule.pilots_end if over else schedule.patterns[self._step].command
        return self._sounding * self._frame + offset

    def _step_pattern(self) -> IntArray | None:
        if self._table is None:
            return self._sent.pop(self._schedule.pattern_number(self._sounding, self._step), None)
        if self._stored is None:
            self._stored = self._table(self._sounding)
        pattern: IntArray = self._stored[self._step]
        return pattern
