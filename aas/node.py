"""The AAS node. It knows only the bits that reached it."""

from aas.precoding import antenna_samples, unpack_precoder
from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.modulation import data_bits
from riscore.runtime.node import Actions, LinkReceiver, Send
from riscore.scenario import Scenario
from riscore.wire.bitfields import packed_size
from riscore.wire.messages import Hello, Message, Role, Signals, Tick, array_to_bytes
from riscore.wire.packets import Data, Precoder


class AasNode(LinkReceiver):
    """Transmits in each slot for which it holds both a precoder and the data."""

    role = "aas"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._precoder: ComplexArray | None = None
        self._payloads: dict[int, bytes] = {}
        self._payload_size = packed_size(data_bits(scenario))
        self._capacity = (scenario.fronthaul.lookahead_frames + 2) * scenario.frame.slots

    def joined(self, peer: Role, hello: Hello, now: float) -> Actions:
        if peer == "bbu":
            self._payloads.clear()
        return super().joined(peer, hello, now)

    def receive(self, peer: Role, message: Message, now: float) -> Actions:
        match peer, message:
            case "bbu", Precoder() as packet:
                W = unpack_precoder(self.scenario, packet)
                if self.accept_configuration(packet.sequence):
                    self._precoder = W
            case "bbu", Data() as packet:
                self._hold(packet)
            case "bbu", Tick() as tick:
                self.accept_tick(tick)
                return [Send("channel_emulator", self._transmit(tick))]
            case _:
                raise Refused("unexpected")
        return ()

    def _hold(self, data: Data) -> None:
        frame, slot = divmod(data.sequence, self.scenario.frame.slots)
        self.check_frame(frame)
        if (
            slot < self.scenario.frame.control_slots
            or data.sequence < self.next_slot
            or len(data.payload) != self._payload_size
        ):
            raise Refused("range")
        if len(self._payloads) >= self._capacity:  # only after a jump in time
            del self._payloads[next(iter(self._payloads))]
        self._payloads[data.sequence] = data.payload
        self.counts["received"] += 1

    def _transmit(self, tick: Tick) -> Signals:
        span = range(tick.first, tick.end)
        due = {slot: self._payloads.pop(slot) for slot in span if slot in self._payloads}
        slots, precoder, samples = [], b"", b""
        if due and self._precoder is not None:
            slots, precoder = list(due), array_to_bytes(self._precoder)
            payloads = list(due.values())
            samples = array_to_bytes(antenna_samples(self.scenario, self._precoder, payloads))
        return Signals(
            first=tick.first,
            count=tick.count,
            slots=slots,
            precoder=precoder,
            samples=samples,
            counts=self.take_counts(),
        )
