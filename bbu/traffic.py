"""What the BBU puts on its links, and the slot ticks that go with it."""

import sys
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from riscore.arrays import IntArray
from riscore.radio.modulation import slot_payloads
from riscore.radio.patterns import patterns
from riscore.radio.schedule import Schedule
from riscore.radio.surface import settling_s
from riscore.runtime.link import Link, Parcel
from riscore.runtime.node import Send
from riscore.scenario import Scenario
from riscore.timebase import PICOSECONDS, picoseconds
from riscore.wire.bitfields import pack
from riscore.wire.messages import LinkReport, Tick
from riscore.wire.packets import (
    SEQUENCES,
    BandPrecoders,
    Data,
    Packet,
    Pattern,
    Phases,
    Precoder,
    encode_packet,
)


@dataclass
class _Lane:
    """A link, and the ticks that its receiver is owed."""

    receiver: str
    link: Link
    settling: int = 0
    groups: slice | None = None
    """On a RIS link, its surface's share of the codes."""
    scheduled: deque[tuple[int, Parcel]] = field(default_factory=deque)
    newest: Parcel | None = None
    ticked: int = 0
    lead_s: float = 0.0
    data: set[int] = field(default_factory=set)
    """Without samples: the coming slots whose data have arrived."""


class Traffic:
    """Steps the links from slot to slot, under either clock.

    A tick follows every packet that arrived before its first slot began, on the same connection.
    That order is all that a receiver needs to know about time.
    """

    def __init__(self, scenario: Scenario, schedule: Schedule) -> None:
        self.next_slot = 0
        s = self.scenario = self._in_force = scenario
        self._schedule, self._slot = schedule, schedule.slot
        self._next_data_frame = 0
        self._blank = None
        """Without samples, this stands for each data packet on the link, and goes no further."""
        if not (s.run.samples or s.radio.enabled):
            self._blank = encode_packet(Data(0, slot_payloads(s, [0])[0]))
        link = partial(Link, seed=s.run.seed, encrypted=s.network.keys is not None)
        self._lanes = [_Lane("aas", link("fronthaul", s.fronthaul))] + [
            _Lane(p.node, link(p.link, p.ris_link), picoseconds(settling_s(p)), p.groups)
            for p in s.surfaces
        ]

    def configure(
        self,
        frame: int,
        precoder: Precoder | BandPrecoders | None,
        codes: IntArray | None,
        after_s: float,
    ) -> None:
        """Send a design for a frame, this long after the start of the frame that its CSI is of."""
        schedule, bits = self._schedule, self.scenario.ris.bits
        start = (frame - schedule.lead) * schedule.slots * self._slot
        time, due = start + picoseconds(after_s), schedule.first_data_slot(frame) * self._slot
        for lane in self._lanes:
            packet: Packet | None = precoder
            if lane.groups:
                packet = None if codes is None else Phases(frame, pack(codes[lane.groups], bits))
            if packet is not None:
                parcel = Parcel(encode_packet(packet), due - lane.settling, start)
                lane.scheduled.append((time, parcel))

    def set_receiver(self, receiver: str, *, up: bool) -> None:
        """A receiver that comes back may hold nothing, so it gets the newest design again."""
        for lane in self._lanes:
            if lane.receiver == receiver:
                lane.link.receiver_is_up = up
                if up and lane.newest is not None:
                    lane.scheduled.appendleft((0, lane.newest))

    def skip_to(self, frame: int) -> None:
        """Leave out the slots before this frame, to join a run or to catch up with one."""
        self.next_slot = frame * self.scenario.frame.slots
        self._next_data_frame = frame
        for lane in self._lanes:
            lane.link.abandon(self.next_slot * self._slot)
            lane.ticked, lane.data = self.next_slot, set()
            self.set_receiver(lane.receiver, up=lane.link.receiver_is_up)

    def run_until(self, end_slot: int) -> Iterator[Send]:
        """Start every slot before `end_slot`, which lies within the current frame or ends it."""
        frame = self.next_slot // self._schedule.slots
        before, self._in_force = self._in_force, self.scenario.at(frame)
        links = self._in_force.links if before is not self._in_force else {}
        for lane in self._lanes:
            slot = self.next_slot
            if links:
                self._submit_configurations(lane, slot)
                lane.link.retune(links[lane.link.name], slot * self._slot)
            while slot < end_slot:
                self._submit_configurations(lane, slot)
                if slot % self._schedule.slots == 0:
                    (self._queue_patterns if lane.groups else self._queue_data)(lane, frame)
                first, slot = slot, min(self._next_submission(lane, slot), end_slot)
                yield from self._start_slots(lane, first, slot)
            yield from self._tick(lane, end_slot)
        self.next_slot = end_slot

    def take_reports(self) -> dict[str, LinkReport]:
        if self.next_slot == self._schedule.frames * self._schedule.slots:
            for lane in self._lanes:
                lane.link.abandon(self.next_slot * self._slot)
        return {lane.link.name: lane.link.take_report() for lane in self._lanes}

    def _submit_configurations(self, lane: _Lane, slot: int) -> None:
        while lane.scheduled and lane.scheduled[0][0] <= slot * self._slot:
            time, lane.newest = lane.scheduled.popleft()
            lane.link.submit(lane.newest, time)

    def _next_submission(self, lane: _Lane, slot: int) -> int:
        """Bit errors are drawn slot by slot, so that a seed's faults depend on no tick's length."""
        if lane.link.corrupts:
            return slot + 1
        return -(-lane.scheduled[0][0] // self._slot) if lane.scheduled else sys.maxsize

    def _start_slots(self, lane: _Lane, first: int, end: int) -> Iterator[Send]:
        for arrival in lane.link.advance((end - 1) * self._slot):
            if arrival.is_configuration:
                slot = max(-(-arrival.time // self._slot), first)
                if self._blank is None or self._time_matters(lane, slot):
                    yield from self._tick(lane, slot)
                    lane.lead_s = (slot * self._slot - arrival.time) / PICOSECONDS
            if arrival.wire is self._blank:
                lane.data.add(arrival.due // self._slot)
            else:
                yield Send(lane.receiver, arrival.wire)

    def _time_matters(self, lane: _Lane, slot: int) -> bool:
        """Within the control window it does not, if a configuration takes effect at once."""
        in_window = slot % self._schedule.slots <= self.scenario.frame.control_slots
        return bool(lane.settling or self._schedule.patterns or not in_window)

    def _queue_data(self, lane: _Lane, frame: int) -> None:
        s, schedule = self.scenario, self._schedule
        if s.radio.enabled:  # its samples take the data's place
            return
        end = min(schedule.frames, frame + s.fronthaul.lookahead_frames + 1)
        slots = [due for f in range(self._next_data_frame, end) for due in schedule.data_slots(f)]
        if self._blank:
            wires = [self._blank] * len(slots)
        else:
            numbers = (slot % SEQUENCES for slot in slots)
            wires = list(map(encode_packet, map(Data, numbers, slot_payloads(s, slots))))
        parcels = [Parcel(wire, due * self._slot) for wire, due in zip(wires, slots, strict=True)]
        lane.link.submit_data(parcels, frame * schedule.slots * self._slot)
        self._next_data_frame = end

    def _queue_patterns(self, lane: _Lane, frame: int) -> None:
        s, schedule = self.scenario, self._schedule
        if s.csi.table == "sent" and schedule.sounds(frame):
            start = frame * schedule.slots * self._slot
            for place, codes in enumerate(patterns(s, frame)[:, lane.groups]):
                packet = Pattern(schedule.pattern_number(frame, place), pack(codes, s.ris.bits))
                due = start + schedule.patterns[place].command
                lane.link.submit(Parcel(encode_packet(packet), due), start)

    def _tick(self, lane: _Lane, end: int) -> Iterator[Send]:
        if end > lane.ticked:
            first, data = lane.ticked, sorted(lane.data.intersection(range(lane.ticked, end)))
            tick = Tick(first=first, count=end - first, lead_s=lane.lead_s, data=data)
            lane.data.difference_update(data)
            lane.ticked, lane.lead_s = end, 0.0
            yield Send(lane.receiver, tick)
