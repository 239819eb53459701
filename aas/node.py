"""The AAS node. It knows only the bits that reached it."""

import math
from typing import NamedTuple

from aas.sounding import UplinkSender
from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.modulation import data_bits, symbols
from riscore.radio.payloads import unpack_precoders
from riscore.runtime.node import Actions, LinkReceiver, Send
from riscore.scenario import Scenario
from riscore.wire.bitfields import packed_size
from riscore.wire.messages import Hello, Message, Pilots, Signals, Tick, array_to_bytes, sample_type
from riscore.wire.packets import SEQUENCES, BandPrecoders, Data, Precoder


class _Held(NamedTuple):
    W: ComplexArray
    power_w: float
    """The limit that it was designed for."""


class AasNode(LinkReceiver):
    """Transmits in each slot for which it holds both a precoder and the data.

    A change of the power scales the precoder that it holds, as an amplifier's gain would.
    """

    role = "aas"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._precoder: _Held | None = None
        self._coming: dict[int, _Held] = {}
        """Precoders by the frame from which they are to be used."""
        self._payloads: dict[int, bytes] = {}
        self._payload_size = packed_size(data_bits(scenario))
        self._capacity = (scenario.fronthaul.lookahead_frames + 2) * scenario.frame.slots
        self._uplink = UplinkSender(scenario, self.schedule) if self.schedule.patterns else None

    def joined(self, peer: str, hello: Hello, now: float) -> Actions:
        if peer == "bbu":
            self._payloads.clear()
            self._coming.clear()
        return super().joined(peer, hello, now)

    def receive(self, peer: str, message: Message, now: float) -> Actions:
        match peer, message:
            case "bbu", Data() as packet:
                self._hold(packet)
            case "bbu", Tick() as tick:
                self.accept_tick(tick)
                self._switch(tick.first // self.schedule.slots if self.schedule.lead else math.inf)
                return [Send("channel_emulator", self._transmit(tick))]
            case "bbu", Precoder() | BandPrecoders() as packet:
                s = self.scenario.at(packet.sequence)
                W = unpack_precoders(packet, s.shapes.W, s.fronthaul.levels, s.bs.power_w)
                if self.accept_configuration(packet.sequence, s.fronthaul.copies):
                    self._coming[packet.sequence] = _Held(W, s.bs.power_w)
            case "channel_emulator", Pilots() as pilots if self._uplink:
                return self._uplink.forward(self.scenario, pilots)
            case _:
                raise Refused("unexpected")
        return ()

    def _hold(self, data: Data) -> None:
        ahead = (data.sequence - self.next_slot) % SEQUENCES
        frame = (slot := self.next_slot + ahead) // self.schedule.slots
        if ahead >= SEQUENCES // 2 or slot < self.schedule.first_data_slot(frame):
            raise Refused("range", "its slot is past, or is not for data")
        self.check_frame(frame)
        if len(data.payload) != self._payload_size:
            raise Refused("range", f"its payload is not {self._payload_size} bytes", lasting=True)
        if len(self._payloads) >= self._capacity:  # only after a jump in time
            del self._payloads[next(iter(self._payloads))]
        self._payloads[slot] = data.payload
        self.counts["received"] += 1

    def _switch(self, frame: float) -> None:
        for sequence in sorted(self._coming):
            if sequence <= frame:
                self._precoder = self._coming.pop(sequence)

    def _transmit(self, tick: Tick) -> Signals:
        frame, span = tick.first // self.schedule.slots, range(tick.first, tick.end)
        s, radio = self.scenario.at(frame), self.scenario.radio.enabled
        due = {slot: self._payloads.pop(slot) for slot in span if slot in self._payloads}
        if radio:  # its samples stand for the data, and pass in every slot
            due = {slot: b"" for slot in self.schedule.data_slots(frame) if slot in span}
        elif not s.run.samples:
            due = dict.fromkeys(tick.data, b"")
        slots, precoder, payloads = [], b"", []
        samples: bytes | memoryview = b""
        if self._precoder is not None and (due or radio):
            W, designed_w = self._precoder
            if s.bs.power_w != designed_w:
                W = W * math.sqrt(s.bs.power_w / designed_w)
            slots, precoder = list(due), array_to_bytes(W)
            if s.run.samples and self.offers("channel_emulator", "symbols"):
                payloads = list(due.values())
            elif s.run.samples:
                sent = W[s.carrier.band_of_block] @ symbols(s, list(due.values()))
                samples = sent.astype(sample_type(s.shapes), copy=False).data.cast("B")
        return Signals(
            first=tick.first,
            count=tick.count,
            slots=slots,
            precoder=precoder,
            samples=samples,
            counts=self.take_counts(),
            payloads=payloads,
        )
