"""The RIS controller node. It knows only the bits that reached it."""

from ris_controller.board.supervisor import Supervisor
from ris_controller.pacing import NominalPace, WallClockPace
from ris_controller.timeline import Timeline
from riscore.errors import Refused
from riscore.radio.surface import group_of_element
from riscore.runtime.node import Actions, LinkReceiver
from riscore.scenario import Scenario
from riscore.wire.bitfields import unpack
from riscore.wire.messages import Hello, Message, Role, Tick
from riscore.wire.packets import Phases

_LISTEN_S = 0.05
"""How often an idle board's port is checked for a reboot or a disconnection."""


class ControllerNode(LinkReceiver):
    """With a board, it is ready once that has confirmed code 0 on every element."""

    role = "ris_controller"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._group_of = group_of_element(scenario.ris)
        self._timeline = Timeline(scenario)
        self._board: Supervisor | None = None
        if scenario.board.driver is not None:
            self._board = Supervisor(scenario.board, self._timeline.counts, self._board_changed)
            self.ready, self.wake_at = False, 0.0
        self._pace = (
            WallClockPace(scenario, self._timeline, self._board)
            if self._board and scenario.clock.realtime
            else NominalPace(scenario, self._timeline, self._board)
        )

    def joined(self, peer: Role, hello: Hello, now: float) -> Actions:
        if peer == "bbu":
            self._timeline.restart()
            self._pace.restart()
        return super().joined(peer, hello, now)

    def receive(self, peer: Role, message: Message, now: float) -> Actions:
        match peer, message:
            case "bbu", Phases() as packet:
                ris = self.scenario.ris
                codes = unpack([packet.payload], ris.groups, ris.bits)[0]
                if self.accept_configuration(packet.sequence):
                    return self._pace.arrive(packet.sequence, codes[self._group_of])
                return ()
            case "bbu", Tick() as tick:
                self.accept_tick(tick)
                return self._pace.tick(tick, self.take_counts(), now)
        raise Refused("unexpected")

    def wake(self, now: float) -> Actions:
        self.wake_at = now + _LISTEN_S
        return self._board.attend() if self._board else ()

    def close(self) -> None:
        if self._board:
            self._board.close()

    def _board_changed(self, now: float) -> Actions:
        if self._board and self._board.settled:
            self.ready = True
        return self._pace.board_changed(now)
