"""Collects what the other nodes say of each frame, and then plays the frame through the channel."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

import numpy as np

from channel_emulator.propagation import Propagation
from channel_emulator.receivers import Transmission, receive
from channel_emulator.results import DesignResult, FrameResult
from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.payloads import public
from riscore.radio.schedule import Schedule
from riscore.radio.surface import true_reflection
from riscore.scenario import Scenario
from riscore.wire.messages import FrameReport, Reflection, Role, Signals, Span, array_from_bytes


@dataclass
class _Gathered:
    """One frame's inputs. Slots are counted from its first data slot."""

    transmissions: list[Transmission] = field(default_factory=list)
    reflections: list[tuple[int, ComplexArray]] = field(default_factory=list)
    on_time: dict[Role, set[int]] = field(default_factory=lambda: defaultdict(set))
    counts: dict[Role, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))


class Air:
    def __init__(self, scenario: Scenario, propagation: Propagation) -> None:
        self.next_frame = 0
        self.heard_until: dict[Role, int] = {"bbu": 0, "aas": 0, "ris_controller": 0}
        """The first slot that each peer has yet to speak for."""
        self._scenario, self._propagation = scenario, propagation
        self._schedule = Schedule(scenario)
        self._frames: dict[int, _Gathered] = defaultdict(_Gathered)
        self._reports: deque[tuple[FrameReport, list[DesignResult]]] = deque()
        self._theta = true_reflection(scenario, np.zeros(scenario.ris.groups, np.uint8))

    def add_signals(self, signals: Signals, overdue: int) -> None:
        """Take antenna samples. Those of slots before `overdue` have come late."""
        s, slots = self._scenario, signals.slots
        frame = signals.first // s.frame.slots
        data = self._schedule.data_slots(frame)
        if slots != sorted(set(slots) & set(range(max(signals.first, data.start), signals.end))):
            raise Refused("range")
        if slots:
            antennas, carrier = s.bs.antennas, s.carrier
            W = array_from_bytes(signals.precoder, carrier.bands, antennas, s.ue.count)
            shape, x = (len(slots), carrier.blocks, antennas, s.frame.slot_symbols), None
            if s.run.samples:
                x = array_from_bytes(signals.samples, *shape, single=not carrier.flat)
            if frame >= self.next_frame:
                rows = [slot - data.start for slot in slots]
                self._frames[frame].transmissions.append(Transmission(rows, W, x))
        self._note("aas", signals, signals.counts, overdue)

    def add_reflection(self, reflection: Reflection, overdue: int) -> None:
        theta = array_from_bytes(reflection.coefficients, self._scenario.ris.elements)
        frame = max(reflection.first // self._scenario.frame.slots, self.next_frame)
        row = reflection.first - self._schedule.data_slots(frame).start
        self._frames[frame].reflections.append((max(row, 0), theta))
        self._note("ris_controller", reflection, reflection.counts, overdue)

    def add_report(self, report: FrameReport, designs: list[DesignResult]) -> None:
        self._reports.append((report, designs))
        self.heard_until["bbu"] = (report.frame + 1) * self._scenario.frame.slots
        self.count("bbu", report.counts, report.frame)

    def count(self, role: Role, counts: dict[str, int], frame: int = 0) -> None:
        """Credit counts to a frame, or to the next one if that is already finished."""
        self._frames[max(frame, self.next_frame)].counts[role].update(counts)

    def awaited(self) -> list[Role]:
        """The peers that have not yet spoken for all of the next frame."""
        end = (self.next_frame + 1) * self._scenario.frame.slots
        return [role for role, slot in self.heard_until.items() if slot < end]

    def skip_to(self, frame: int) -> None:
        skipped = [self._frames.pop(old) for old in sorted(self._frames) if old < frame]
        self.next_frame = frame
        for gathered in skipped:
            self._theta = gathered.reflections[-1][1] if gathered.reflections else self._theta
            for role, counts in gathered.counts.items():
                self.count(role, counts)

    def play(self, behind_s: float) -> FrameResult:
        """Finish the next frame. Without word, the AAS is silent and the surface stays as it is."""
        s, frame = self._scenario, self.next_frame
        gathered = self._frames.pop(frame, _Gathered())
        self.next_frame += 1
        slots, sent = self._schedule.data_slots(frame), gathered.transmissions
        thetas = np.empty((len(slots), s.ris.elements), np.complex128)
        thetas[:] = self._theta
        for row, self._theta in gathered.reflections:
            thetas[row:] = self._theta
        effective = self._propagation.effective(np.array(slots), thetas) if slots else None
        reports = []
        while self._reports and self._reports[0][0].frame <= frame:
            reports.append(self._reports.popleft())
        power_w = sum(len(t.rows) * _power(t.W[s.carrier.band_of_block]) for t in sent)
        return FrameResult(
            frame=frame,
            reception=receive(s, frame, slots, effective, sent),
            applied=self._applied(slots, sent),
            transmitted=[row for transmission in sent for row in transmission.rows],
            late_slots=s.frame.slots
            - len(gathered.on_time["aas"] & gathered.on_time["ris_controller"]),
            behind_s=behind_s,
            reports=[report for report, _ in reports],
            counts=gathered.counts,
            data_slots=len(slots),
            power_w=power_w / max(len(slots), 1),
            designs=[design for _, designs in reports for design in designs],
        )

    def _applied(self, slots: range, sent: list[Transmission]) -> dict[str, ComplexArray]:
        s = self._scenario
        if sent and sent[-1].rows[-1] == len(slots) - 1:
            W = sent[-1].W
        else:
            W = np.zeros((s.carrier.bands, s.bs.antennas, s.ue.count), np.complex128)
        arrays = vars(self._propagation.at(slots.stop - 1)) if s.run.arrays else {}
        shown = {name: public(s, array) for name, array in (arrays | {"W": W}).items()}
        return shown | {"theta": self._theta}

    def _note(self, role: Role, span: Span, counts: dict[str, int], overdue: int) -> None:
        frame = span.first // self._scenario.frame.slots
        self.heard_until[role] = span.end
        self.count(role, counts, frame)
        if frame >= self.next_frame:
            self._frames[frame].on_time[role].update(range(max(span.first, overdue), span.end))


def _power(by_block: ComplexArray) -> float:
    return float(np.vdot(by_block, by_block).real) / len(by_block)
