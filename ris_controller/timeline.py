"""Which pattern reflects in which slot, and during which pilots."""

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable, Iterator

import numpy as np

from riscore.arrays import ComplexArray, IntArray
from riscore.radio.schedule import Schedule
from riscore.radio.surface import element_reflection
from riscore.runtime.node import Send
from riscore.scenario import Scenario
from riscore.timebase import picoseconds
from riscore.wire.messages import Patterns, Reflection, Span, array_to_bytes


class RisTimeline:
    """Times are picoseconds from the run's start. A pattern has a code for each element."""

    def __init__(
        self, scenario: Scenario, schedule: Schedule, table: Callable[[int], IntArray]
    ) -> None:
        self.slot = schedule.slot
        self.counts: Counter[str] = Counter()
        """What the next message to the channel emulator will report."""
        self._scenario, self._schedule, self._table = scenario, schedule, table
        self._switching = picoseconds(scenario.surface.switching_s)
        cleared = np.zeros(scenario.ris.elements, np.uint8)
        self._coefficients = array_to_bytes(self._reflect(cleared))
        self._changes: deque[tuple[int, IntArray]] = deque()
        self._history: list[tuple[int, IntArray]] = [(0, cleared)]
        """With pilots: each pattern since the last sounding, and when it began to reflect."""

    def latch(self, time: int, pattern: IntArray) -> int:
        """The elements get their codes. Returns the first slot that starts once they switched."""
        switched = time + self._switching
        self._changes.append((slot := -(-switched // self.slot), pattern))
        if self._schedule.patterns:
            self._history.append((switched, pattern))
        return slot

    def restart(self) -> None:
        """Slots may be numbered anew, so whatever is still switching has switched."""
        self._changes = deque((0, pattern) for _, pattern in self._changes)
        self._history = [(0, self._history[-1][1])]

    def answer(self, span: Span) -> Iterator[Send]:
        """One message for each stretch of these slots in which the surface stays as it is."""
        schedule, first = self._schedule, span.first
        frame = first // schedule.slots
        sounded = schedule.sounding_end(frame)
        if schedule.patterns and first <= sounded < span.end:
            yield Send("channel_emulator", self._sounding(frame - frame % schedule.every))
        while first < span.end:
            newest = None
            while self._changes and self._changes[0][0] <= first:
                newest = self._changes.popleft()[1]
            if newest is not None:
                self._coefficients = array_to_bytes(self._reflect(newest))
            # No data is sent during a sounding, so its slots need not be told apart.
            end = min(span.end, max(self._changes[0][0], sounded)) if self._changes else span.end
            reflection = Reflection(
                first=first,
                count=end - first,
                coefficients=self._coefficients,
                counts=dict(self.counts),
            )
            self.counts.clear()
            yield Send("channel_emulator", reflection)
            first = end

    def _sounding(self, frame: int) -> Patterns:
        start, times = frame * self._schedule.slots * self.slot, [time for time, _ in self._history]
        places = [
            max(bisect_right(times, start + p.pilots) - 1, 0) for p in self._schedule.patterns
        ]
        shown = np.array([self._history[place][1] for place in places])
        del self._history[: places[-1]]
        if missed := int((shown != self._table(frame)).any(axis=1).sum()):
            self.counts["patterns_missed"] += missed
        return Patterns(frame=frame, coefficients=array_to_bytes(self._reflect(shown)))

    def _reflect(self, pattern: IntArray) -> ComplexArray:
        return element_reflection(self._scenario, pattern)
