"""The AAS's end of the uplink. Like the BBU on its links, it emulates the link that it sends on."""

from aas.sounding import sounding_packet
from riscore.errors import Refused
from riscore.radio.schedule import Schedule, pilot_length
from riscore.runtime.link import Link, Parcel
from riscore.runtime.node import Actions, Send
from riscore.scenario import Scenario
from riscore.seeding import generator
from riscore.timebase import PICOSECONDS
from riscore.wire.messages import Arrivals, Pilots, array_from_bytes
from riscore.wire.packets import encode_packet


class Uplink:
    def __init__(self, scenario: Scenario, schedule: Schedule) -> None:
        s = self._scenario = scenario
        self._schedule = schedule
        self._link = Link(s.uplink, generator(s.run.seed, "uplink"), s.network.keys is not None)
        self._newest = -1

    def forward(self, pilots: Pilots) -> Actions:
        """Send a sounding, and run the link until the next one, since nothing else can join it."""
        s, schedule, frame = self._scenario, self._schedule, pilots.frame
        if not (self._newest < frame < schedule.frames and schedule.sounds(frame)):
            raise Refused("range")
        shape = len(schedule.patterns), s.carrier.blocks, s.bs.antennas, pilot_length(s)
        packet = sounding_packet(s, frame, array_from_bytes(pilots.samples, *shape))
        self._newest = frame

        due = schedule.first_data_slot(frame + schedule.lead) * schedule.slot
        parcel = Parcel(encode_packet(packet), due, frame * schedule.slots * schedule.slot)
        self._link.submit(parcel, schedule.sounding_end(frame) * schedule.slot)
        following, end = (
            schedule.sounding_end(frame + schedule.every),
            schedule.frames * schedule.slots,
        )
        arrivals = list(self._link.advance(min(following, end) * schedule.slot))
        if following >= end:
            self._link.abandon(end * schedule.slot)
        times_s = [arrival.time / PICOSECONDS for arrival in arrivals if arrival.intact]
        word = Arrivals(frame=frame, times_s=times_s, link=self._link.take_report())
        return [*(Send("bbu", arrival.wire) for arrival in arrivals), Send("bbu", word)]
