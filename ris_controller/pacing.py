"""When a pattern takes effect: after its nominal time, or when a board really confirmed it."""

import math
import statistics
from collections import deque
from dataclasses import dataclass

from ris_controller.board.supervisor import Supervisor
from ris_controller.planner import Command, Planner
from ris_controller.timeline import RisTimeline
from riscore.arrays import IntArray
from riscore.radio.schedule import Schedule
from riscore.radio.surface import settling_s
from riscore.runtime.node import Actions, clock_samples
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel
from riscore.timebase import PICOSECONDS, picoseconds
from riscore.wire.messages import Tick

_LATCH_SAMPLES = 15


@dataclass
class _Owed:
    """A tick that has no answer yet, with what is to be done before its end."""

    tick: Tick
    counts: dict[str, int]
    commands: deque[Command]


class NominalPace:
    """With no board, or under the virtual clock, where time stands still until a board confirms."""

    wake_at = math.inf

    def __init__(
        self, panel: Panel, planner: Planner, timeline: RisTimeline, board: Supervisor | None
    ) -> None:
        self._planner, self._timeline, self._board = planner, timeline, board
        self._wire = picoseconds(panel.board.wire_s)
        self._owed: deque[_Owed] = deque()
        self._arrived: list[tuple[int, IntArray]] = []
        self._waiting: tuple[int, IntArray] | None = None
        """A pattern, and when the wire will be free for it."""
        self._latched_at = 0

    def restart(self) -> None:
        self._latched_at = 0

    def arrive(self, frame: int, pattern: IntArray) -> None:
        self._arrived.append((frame, pattern))

    def advance(self, now: float) -> Actions:
        """Time passes only with the ticks."""
        return ()

    def tick(self, tick: Tick, counts: dict[str, int], now: float) -> Actions:
        slot = self._timeline.slot
        while self._arrived:
            frame, pattern = self._arrived.pop()
            self._planner.hold(frame, tick.first * slot - picoseconds(tick.lead_s), pattern)
        commands = deque(self._planner.commands(tick.end * slot, heard=(tick.end - 1) * slot))
        self._owed.append(_Owed(tick, counts, commands))
        return self._proceed()

    def board_changed(self, now: float) -> Actions:
        if self._board and self._board.settled:
            self._timeline.latch(self._latched_at, self._board.held)
        return self._proceed()

    def _proceed(self) -> Actions:
        timeline = self._timeline
        while self._owed and (self._board is None or self._board.settled):
            owed, waiting = self._owed[0], self._waiting
            if owed.commands and (waiting is None or owed.commands[0].time <= waiting[0]):
                if waiting and self._board:
                    timeline.counts["board_replaced"] += 1
                command = owed.commands.popleft()
                self._waiting = max(command.time, self._latched_at), command.pattern
            elif waiting and waiting[0] < owed.tick.end * timeline.slot:
                self._waiting, self._latched_at = None, waiting[0] + self._wire
                if self._board:
                    yield from self._board.set(waiting[1])
                else:
                    timeline.latch(self._latched_at, waiting[1])
            else:
                timeline.counts.update(self._owed.popleft().counts)
                yield from timeline.answer(owed.tick)


class WallClockPace:
    """With a board under the realtime clock. A tick is answered at once."""

    def __init__(
        self,
        scenario: Scenario,
        panel: Panel,
        schedule: Schedule,
        planner: Planner,
        timeline: RisTimeline,
        board: Supervisor,
    ) -> None:
        self.wake_at = math.inf
        self._timing, self._panel, self._schedule = scenario.frame, panel, schedule
        self._planner, self._timeline, self._board = planner, timeline, board
        self._origins: deque[float] = deque(maxlen=clock_samples(scenario))
        self._heard = 0
        self._due: deque[tuple[int, float, float]] = deque()
        """Each unconfirmed pattern's number, when it was set, and the slot that it is due in."""
        self._latches_s: deque[float] = deque(maxlen=_LATCH_SAMPLES)

    def restart(self) -> None:
        self._origins.clear()
        self._due.clear()
        self._heard = 0

    def arrive(self, frame: int, pattern: IntArray) -> None:
        self._planner.hold(frame, self._heard, pattern)

    def advance(self, now: float) -> Actions:
        """Give the board what is due. Until a tick has dated the run, its time is taken as 0."""
        origin = min(self._origins, default=now)
        time = max(picoseconds(now - origin), self._heard)
        for command in self._planner.commands(time + 1, self._heard):
            yield from self._board.set(command.pattern)
            due = (
                math.inf if command.frame is None else self._schedule.first_data_slot(command.frame)
            )
            self._due.append((self._board.newest, now, due))
        following = self._planner.next_time()  # if that has passed, its packet is awaited
        timed = self._origins and following > time
        self.wake_at = origin + following / PICOSECONDS if timed else math.inf

    def tick(self, tick: Tick, counts: dict[str, int], now: float) -> Actions:
        # A tick leaves once its last slot has begun, so the least delayed one dates the run best.
        self._origins.append(now - (tick.end - 1) * self._timing.slot_s)
        self._heard = (tick.end - 1) * self._timeline.slot
        self._timeline.counts.update(counts)
        return [*self.advance(now), *self._timeline.answer(tick)]

    def board_changed(self, now: float) -> Actions:
        time = picoseconds(now - min(self._origins, default=now))
        slot = self._timeline.latch(time, self._board.held)
        due, took_s = math.inf, None
        while self._due and self._due[0][0] <= self._board.confirmed:
            _, set_at, due = self._due.popleft()
            took_s = now - set_at
        if slot > due:
            self._timeline.counts["board_late"] += 1
        if took_s is not None:
            self._learn_latching(took_s)
        return ()

    def _learn_latching(self, took_s: float) -> None:
        """Aim early configurations at the middle of the control window, by the board's own pace."""
        panel, window_s = self._panel, self._timing.window_s
        self._latches_s.append(took_s)
        usual_s = statistics.median(self._latches_s) + panel.surface.switching_s
        self._planner.settling = picoseconds(max(settling_s(panel), usual_s - window_s / 2))
