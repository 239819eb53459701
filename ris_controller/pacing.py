"""When a pattern takes effect: after its nominal time, or when a board really confirmed it."""

import math
from collections import deque
from dataclasses import dataclass

from ris_controller.board.supervisor import Supervisor
from ris_controller.timeline import Timeline
from riscore.arrays import IntArray
from riscore.runtime.node import Actions
from riscore.scenario import Scenario
from riscore.timebase import picoseconds
from riscore.wire.messages import Tick

_CLOCK_SAMPLES = 100


@dataclass
class _Owed:
    """A tick that has no answer yet, with what came since the one before."""

    tick: Tick
    counts: dict[str, int]
    pattern: IntArray | None


class NominalPace:
    """With no board, or under the virtual clock, where time stands still until a board confirms."""

    def __init__(self, scenario: Scenario, timeline: Timeline, board: Supervisor | None) -> None:
        self._timeline, self._board = timeline, board
        self._wire = picoseconds(scenario.board.wire_s)
        self._owed: deque[_Owed] = deque()
        self._arrived: IntArray | None = None
        self._waiting: tuple[int, IntArray] | None = None
        """A pattern, and when the wire will be free for it."""
        self._latched_at = 0

    def restart(self) -> None:
        self._latched_at = 0

    def arrive(self, frame: int, pattern: IntArray) -> Actions:
        self._arrived = pattern
        return ()

    def tick(self, tick: Tick, counts: dict[str, int], now: float) -> Actions:
        self._owed.append(_Owed(tick, counts, self._arrived))
        self._arrived = None
        return self._proceed()

    def board_changed(self, now: float) -> Actions:
        if self._board and self._board.settled:
            self._timeline.latch(self._latched_at, self._board.held)
        return self._proceed()

    def _proceed(self) -> Actions:
        timeline = self._timeline
        while self._owed and (self._board is None or self._board.settled):
            owed = self._owed[0]
            if owed.pattern is not None:
                if self._waiting:
                    timeline.counts["board_replaced"] += 1
                arrival = owed.tick.first * timeline.slot - picoseconds(owed.tick.lead_s)
                self._waiting, owed.pattern = (max(arrival, self._latched_at), owed.pattern), None
            if self._waiting and self._waiting[0] < owed.tick.end * timeline.slot:
                (start, pattern), self._waiting = self._waiting, None
                self._latched_at = start + self._wire
                if self._board:
                    yield from self._board.set(pattern)
                else:
                    timeline.latch(self._latched_at, pattern)
            else:
                timeline.counts.update(self._owed.popleft().counts)
                yield from timeline.answer(owed.tick)


class WallClockPace:
    """With a board under the realtime clock. A tick is answered at once."""

    def __init__(self, scenario: Scenario, timeline: Timeline, board: Supervisor) -> None:
        self._frame, self._timeline, self._board = scenario.frame, timeline, board
        self._origins: deque[float] = deque(maxlen=_CLOCK_SAMPLES)
        self._due: deque[tuple[int, int]] = deque()
        """Each unconfirmed pattern's number, and the first data slot of its frame."""

    def restart(self) -> None:
        self._origins.clear()
        self._due.clear()

    def arrive(self, frame: int, pattern: IntArray) -> Actions:
        actions = self._board.set(pattern)
        self._due.append((self._board.newest, self._frame.data_slots_of(frame).start))
        return actions

    def tick(self, tick: Tick, counts: dict[str, int], now: float) -> Actions:
        # A tick leaves once its last slot has begun, so the least delayed one dates the run best.
        self._origins.append(now - (tick.end - 1) * self._frame.slot_s)
        self._timeline.counts.update(counts)
        return self._timeline.answer(tick)

    def board_changed(self, now: float) -> Actions:
        time = picoseconds(now - min(self._origins, default=now))
        slot = self._timeline.latch(time, self._board.held)
        due = math.inf
        while self._due and self._due[0][0] <= self._board.confirmed:
            _, due = self._due.popleft()
        if slot > due:
            self._timeline.counts["board_late"] += 1
        return ()
