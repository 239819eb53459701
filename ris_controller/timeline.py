"""Which pattern reflects in which slot."""

from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from riscore.arrays import IntArray
from riscore.radio.surface import element_reflection
from riscore.runtime.node import Send
from riscore.scenario import Scenario
from riscore.timebase import picoseconds
from riscore.wire.messages import Reflection, Span, array_to_bytes


class Timeline:
    """Times are picoseconds from the run's start. A pattern has a code for each element."""

    def __init__(self, scenario: Scenario) -> None:
        self.slot = picoseconds(scenario.frame.slot_s)
        self.counts: Counter[str] = Counter()
        """What the next message to the channel emulator will report."""
        self._scenario = scenario
        self._coefficients = self._reflect(np.zeros(scenario.ris.elements, np.uint8))
        self._changes: deque[tuple[int, bytes]] = deque()

    def latch(self, time: int, pattern: IntArray) -> int:
        """The elements get their codes. Returns the first slot that starts once they switched."""
        slot = -(-(time + picoseconds(self._scenario.surface.switching_s)) // self.slot)
        self._changes.append((slot, self._reflect(pattern)))
        return slot

    def restart(self) -> None:
        """Slots may be numbered anew, so whatever is still switching has switched."""
        self._changes = deque((0, coefficients) for _, coefficients in self._changes)

    def answer(self, span: Span) -> Iterator[Send]:
        """One message for each stretch of these slots in which the surface stays as it is."""
        first = span.first
        while first < span.end:
            while self._changes and self._changes[0][0] <= first:
                self._coefficients = self._changes.popleft()[1]
            end = min(span.end, self._changes[0][0]) if self._changes else span.end
            reflection = Reflection(
                first=first,
                count=end - first,
                coefficients=self._coefficients,
                counts=dict(self.counts),
            )
            self.counts.clear()
            yield Send("channel_emulator", reflection)
            first = end

    def _reflect(self, pattern: IntArray) -> bytes:
        return array_to_bytes(element_reflection(self._scenario, pattern))
