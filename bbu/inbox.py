"""What reaches the BBU, turned into requests for designs."""

import math
from collections import Counter

import numpy as np

from bbu.csi import Knowledge
from bbu.pipeline import Request
from riscore.arrays import RealArray
from riscore.errors import Refused
from riscore.radio.payloads import unpack_channels
from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from riscore.timebase import PICOSECONDS
from riscore.wire.messages import Arrivals, Feedback, FrameStart, LinkReport
from riscore.wire.packets import Sounding

_SOUNDINGS_KEPT = 100


class Inbox:
    """Each method raises Refused, before changing anything, for a message that it cannot use."""

    def __init__(self, scenario: Scenario, schedule: Schedule, knowledge: Knowledge) -> None:
        self.scenario, self._schedule, self._knowledge = scenario, schedule, knowledge
        self._feedback: Feedback | None = None
        self._soundings: list[Sounding] = []
        self._newest = -1
        self._positions_m: dict[int, RealArray] = {}
        """With pilots: where the UEs were in the newest sounding that came, and in those since."""
        self._uplink: list[LinkReport] = []

    def frame(self, start: FrameStart) -> Request | None:
        s, schedule, frame = self.scenario, self._schedule, start.frame
        if start.feedback and len(start.feedback.sinr_db) != s.ue.count:
            raise Refused("range", "its feedback is not for ue.count UEs", lasting=True)
        if len(start.positions_m) not in (0, 3 * s.ue.count):
            raise Refused("range", "its positions are not for ue.count UEs", lasting=True)
        if start.csi and schedule.patterns:
            raise Refused("unexpected")
        csi = unpack_channels(start.csi, s.shapes) if start.csi else None
        if not schedule.patterns or frame == schedule.sounding_end(frame) // s.frame.slots:
            self._feedback = start.feedback
        positions_m = np.reshape(start.positions_m, (-1, 3)) if start.positions_m else None
        if positions_m is not None and schedule.sounds(frame):
            self._positions_m[frame] = positions_m
            if len(self._positions_m) > _SOUNDINGS_KEPT:
                del self._positions_m[sorted(self._positions_m)[1]]
        blind = s.at(frame + schedule.lead).optimizer.scheme == "codebook"
        if csi or (blind and schedule.designs(frame)):
            return Request(frame, csi, feedback=self._feedback, positions_m=positions_m)
        return None

    def sounding(self, packet: Sounding) -> None:
        if not self._schedule.patterns:
            raise Refused("unexpected")
        self._knowledge.check(packet)
        if not self._schedule.sounds(packet.sequence) or packet.sequence >= self._schedule.frames:
            raise Refused("range", "no sounding began in its frame")
        self._soundings.append(packet)

    def arrivals(self, word: Arrivals, counts: Counter[str]) -> Request:
        """Without a new sounding, the design is made from the old CSI once one was expected."""
        s, schedule = self.scenario.at(word.frame), self._schedule
        if not schedule.sounds(word.frame) or word.frame >= schedule.frames:
            raise Refused("range", "no sounding began in its frame")
        start_s = word.frame * s.frame.duration_s
        ready_s = schedule.sounding_slots * schedule.slot / PICOSECONDS
        fresh = []
        for packet, time_s in zip(self._soundings, word.times_s, strict=False):
            if self._newest < packet.sequence <= word.frame:
                fresh.append(packet)
                self._newest, ready_s = packet.sequence, max(ready_s, time_s - start_s)
        if not fresh:
            counts["soundings_lost"] += 1
            ready_s += min(self._flight_s(s), s.optimizer.every_frames * s.frame.duration_s)
        self._soundings = []
        self._uplink.append(word.link)
        self._positions_m = {f: kept for f, kept in self._positions_m.items() if f >= self._newest}
        positions_m = self._positions_m.get(self._newest)
        return Request(word.frame, None, fresh, self._feedback, ready_s, positions_m=positions_m)

    def take_uplink_report(self) -> LinkReport:
        reports, self._uplink = self._uplink, []
        counts: Counter[str] = Counter()
        for report in reports:
            counts.update(report.counts)
        delays_s = (report.delay_s for report in reports if report.delay_s is not None)
        return LinkReport(counts=dict(counts), delay_s=max(delays_s, default=None))

    def _flight_s(self, scenario: Scenario) -> float:
        s, link = scenario, scenario.uplink
        samples = len(self._schedule.patterns) * math.prod(s.shapes.D)
        return link.copies * 2 * samples * s.csi.bits / link.rate_bps + link.delay_s + link.jitter_s
