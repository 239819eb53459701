"""The RIS controller node. It knows only the bits that reached it."""

from ris_controller.board.supervisor import Supervisor
from ris_controller.pacing import NominalPace, WallClockPace
from ris_controller.planner import Planner
from ris_controller.timeline import RisTimeline
from riscore.arrays import IntArray
from riscore.errors import Refused
from riscore.radio.patterns import patterns
from riscore.radio.surface import group_of_element
from riscore.runtime.node import Actions, LinkReceiver
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel
from riscore.wire.bitfields import unpack
from riscore.wire.messages import Hello, Message, Tick
from riscore.wire.packets import Pattern, Phases

_LISTEN_S = 0.05
"""How often an idle board's port is checked for a reboot or a disconnection."""


class ControllerNode(LinkReceiver):
    """Sets one surface. With a board, it is ready once that has confirmed code 0 everywhere."""

    role = "ris_controller"

    def __init__(self, scenario: Scenario, name: str = "") -> None:
        super().__init__(scenario, name)
        self._place = [panel.node for panel in scenario.surfaces].index(self.name)
        panel = self._panel = scenario.surfaces[self._place]
        self._group_of = group_of_element(panel.ris)
        stored = self._table if scenario.csi.table == "stored" else None
        self._planner = planner = Planner(self.schedule, panel, stored)
        self._timeline = RisTimeline(self.schedule, self._panel_in, scenario.run.seed, self._table)
        self._listen_at = 0.0
        self._board: Supervisor | None = None
        if panel.board.driver is not None:
            self._board = Supervisor(panel, self._timeline.counts, self._board_changed)
            self.ready, self.wake_at = False, 0.0
        self._pace = (
            WallClockPace(scenario, panel, self.schedule, planner, self._timeline, self._board)
            if self._board and self.realtime
            else NominalPace(panel, planner, self._timeline, self._board)
        )

    def follow(self, scenario: Scenario) -> None:
        super().follow(scenario)
        self._planner.reschedule()

    def joined(self, peer: str, hello: Hello, now: float) -> Actions:
        if peer == "bbu":
            self._planner.restart()
            self._timeline.restart()
            self._pace.restart()
        return super().joined(peer, hello, now)

    def receive(self, peer: str, message: Message, now: float) -> Actions:
        match peer, message:
            case "bbu", Tick() as tick:
                self.accept_tick(tick)
                self._planner.skip_to(tick.first // self.schedule.slots)
                return self._timed(self._pace.tick(tick, self.take_counts(), now))
            case "bbu", Phases() as packet:
                pattern = self._pattern(packet.payload)
                if self.accept_configuration(packet.sequence, self._panel.ris_link.copies):
                    self._pace.arrive(packet.sequence, pattern)
            case "bbu", Pattern() as packet:
                self._planner.keep(packet.sequence, self._pattern(packet.payload))
                self.counts["received"] += 1
            case _:
                raise Refused("unexpected")
        return self._timed(self._pace.advance(now))

    def wake(self, now: float) -> Actions:
        actions = list(self._pace.advance(now))
        if self._board:
            self._listen_at = now + _LISTEN_S
            actions += self._board.attend()
        return self._timed(actions)

    def close(self) -> None:
        if self._board:
            self._board.close()

    def _panel_in(self, frame: int) -> Panel:
        return self.scenario.at(frame).surfaces[self._place]

    def _board_changed(self, now: float) -> Actions:
        if self._board and self._board.settled:
            self.ready = True
        return self._pace.board_changed(now)

    def _pattern(self, payload: bytes) -> IntArray:
        """A packet has a code for each group, and a pattern one for each element."""
        codes: IntArray = unpack([payload], self._panel.ris.groups, self._panel.ris.bits)[0]
        return codes[self._group_of]

    def _table(self, frame: int) -> IntArray:
        """The patterns of the sounding that begins in this frame, (P, N)."""
        return patterns(self.scenario, frame)[:, self._panel.groups][:, self._group_of]

    def _timed(self, actions: Actions) -> Actions:
        actions = list(actions)
        if self._board:
            self.wake_at = min(self._listen_at, self._pace.wake_at)
        return actions
