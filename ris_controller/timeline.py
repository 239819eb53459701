"""Which pattern reflects in which slot, and during which pilots."""

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable, Iterator

import numpy as np

from riscore.arrays import ComplexArray, IntArray
from riscore.radio.schedule import Schedule
from riscore.radio.surface import true_states
from riscore.runtime.node import Send
from riscore.scenario.panels import Panel
from riscore.timebase import picoseconds
from riscore.wire.messages import Patterns, Reflection, Span, array_to_bytes


class RisTimeline:
    """Times are picoseconds from the run's start. A pattern has a code for each element."""

    def __init__(
        self,
        schedule: Schedule,
        panel_in: Callable[[int], Panel],
        seed: int,
        table: Callable[[int], IntArray],
    ) -> None:
        """`panel_in` gives the surface's settings in a frame, and `table` a sounding's patterns."""
        self.slot = schedule.slot
        self.counts: Counter[str] = Counter()
        """What the next message to the channel emulator will report."""
        self._schedule, self._panel_in, self._seed, self._table = schedule, panel_in, seed, table
        self._panel = panel_in(0)
        self._states = true_states(self._panel, seed)
        self._switching = picoseconds(self._panel.surface.switching_s)
        cleared = np.zeros(self._panel.ris.elements, np.uint8)
        self._show(cleared)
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
        if (panel := self._panel_in(frame)) is not self._panel:  # other elements may be stuck
            self._panel, self._states = panel, true_states(panel, self._seed)
            self._show(self._pattern)
        sounded = schedule.sounding_end(frame)
        if schedule.patterns and first <= sounded < span.end:
            yield Send("channel_emulator", self._sounding(schedule.cycle(frame)))
        while first < span.end:
            newest = None
            while self._changes and self._changes[0][0] <= first:
                newest = self._changes.popleft()[1]
            if newest is not None:
                self._show(newest)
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

    def _show(self, pattern: IntArray) -> None:
        self._pattern, self._coefficients = pattern, array_to_bytes(self._reflect(pattern))

    def _reflect(self, pattern: IntArray) -> ComplexArray:
        return self._states[np.arange(len(self._states)), pattern]
