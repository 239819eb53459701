"""The AAS node. It knows only the bits that reached it."""

import math

from aas.precoding import antenna_samples
from aas.sounding import UplinkSender
from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.modulation import data_bits
from riscore.radio.payloads import unpack_precoders
from riscore.runtime.node import Actions, LinkReceiver, Send
from riscore.scenario import Scenario
from riscore.wire.bitfields import packed_size
from riscore.wire.messages import Hello, Message, Pilots, Role, Signals, Tick, array_to_bytes
from riscore.wire.packets import BandPrecoders, Data, Precoder


class AasNode(LinkReceiver):
    """Transmits in each slot for which it holds both a precoder and the data."""

    role = "aas"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._precoder: ComplexArray | None = None
        self._coming: dict[int, ComplexArray] = {}
        """Precoders by the frame from which they are to be used."""
        self._payloads: dict[int, bytes] = {}
        self._payload_size = packed_size(data_bits(scenario))
        self._capacity = (scenario.fronthaul.lookahead_frames + 2) * scenario.frame.slots
        self._uplink = UplinkSender(scenario, self.schedule) if scenario.csi.measured else None

    def joined(self, peer: Role, hello: Hello, now: float) -> Actions:
        if peer == "bbu":
            self._payloads.clear()
            self._coming.clear()
        return super().joined(peer, hello, now)

    def receive(self, peer: Role, message: Message, now: float) -> Actions:
        match peer, message:
            case "bbu", Data() as packet:
                self._hold(packet)
            case "bbu", Tick() as tick:
                self.accept_tick(tick)
                self._switch(tick.first // self.schedule.slots if self.schedule.lead else math.inf)
                return [Send("channel_emulator", self._transmit(tick))]
            case "bbu", Precoder() | BandPrecoders() as packet:
                W = unpack_precoders(self.scenario, packet)
                if self.accept_configuration(packet.sequence, self.scenario.fronthaul.copies):
                    self._coming[packet.sequence] = W
            case "channel_emulator", Pilots() as pilots if self._uplink:
                return self._uplink.forward(pilots)
            case _:
                raise Refused("unexpected")
        return ()

    def _hold(self, data: Data) -> None:
        frame = data.sequence // self.schedule.slots
        self.check_frame(frame)
        first = max(self.schedule.first_data_slot(frame), self.next_slot)
        if data.sequence < first or len(data.payload) != self._payload_size:
            raise Refused("range")
        if len(self._payloads) >= self._capacity:  # only after a jump in time
            del self._payloads[next(iter(self._payloads))]
        self._payloads[data.sequence] = data.payload
        self.counts["received"] += 1

    def _switch(self, frame: float) -> None:
        for sequence in sorted(self._coming):
            if sequence <= frame:
                self._precoder = self._coming.pop(sequence)

    def _transmit(self, tick: Tick) -> Signals:
        s, span = self.scenario, range(tick.first, tick.end)
        due = {slot: self._payloads.pop(slot) for slot in span if slot in self._payloads}
        if not s.run.samples:
            due = dict.fromkeys(tick.data, b"")
        slots, precoder = [], b""
        samples: bytes | memoryview = b""
        if due and self._precoder is not None:
            slots, precoder = list(due), array_to_bytes(self._precoder)
            if s.run.samples:
                sent = antenna_samples(s, self._precoder, list(due.values()))
                samples = sent.astype(sent.dtype.newbyteorder("<"), copy=False).data.cast("B")
        return Signals(
            first=tick.first,
            count=tick.count,
            slots=slots,
            precoder=precoder,
            samples=samples,
            counts=self.take_counts(),
        )
