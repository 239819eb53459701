"""The RIS controller node. It knows only the bits that reached it."""

import math
from collections import deque

import numpy as np

from riscore.arrays import IntArray
from riscore.bitfields import unpack
from riscore.errors import Refused
from riscore.messages import Message, Reflection, Role, Tick, array_to_bytes
from riscore.node import Actions, LinkReceiver, Send
from riscore.packets import Phases
from riscore.scenario import Scenario
from riscore.surface import group_of_element, measured_states, settling_s


class ControllerNode(LinkReceiver):
    role = "ris_controller"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._coefficients = self._reflect(np.zeros(scenario.ris.groups, dtype=np.uint8))
        self._arrived: IntArray | None = None
        self._changes: deque[tuple[int, bytes]] = deque()

    def receive(self, peer: Role, message: Message, now: float) -> Actions:
        match peer, message:
            case "bbu", Phases() as packet:
                ris = self.scenario.ris
                codes = unpack([packet.payload], ris.groups, ris.bits)[0]
                if self.accept_configuration(packet.sequence):
                    self._arrived = codes
                return ()
            case "bbu", Tick() as tick:
                self.accept_tick(tick)
                return self._answer(tick)
        raise Refused("unexpected")

    def _answer(self, tick: Tick) -> Actions:
        if self._arrived is not None:
            wait = (settling_s(self.scenario) - tick.lead_s) / self.scenario.frame.slot_s
            slot = tick.first + math.ceil(round(wait, 9))
            self._changes.append((slot, self._reflect(self._arrived)))
            self._arrived = None
        first = tick.first
        while first < tick.end:
            while self._changes and self._changes[0][0] <= first:
                self._coefficients = self._changes.popleft()[1]
            end = min(tick.end, self._changes[0][0]) if self._changes else tick.end
            reflection = Reflection(
                first=first,
                count=end - first,
                coefficients=self._coefficients,
                counts=self.take_counts(),
            )
            yield Send("channel_emulator", reflection)
            first = end

    def _reflect(self, codes: IntArray) -> bytes:
        states = measured_states(self.scenario)
        return array_to_bytes(states[codes[group_of_element(self.scenario.ris)]])
