"""Collects what the other nodes say of each frame, and then plays the frame through the channel."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

import numpy as np

from channel_emulator.propagation import Propagation
from channel_emulator.receivers import receive
from channel_emulator.results import FrameResult
from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.surface import true_reflection
from riscore.scenario import Scenario
from riscore.seeding import generator
from riscore.wire.messages import FrameReport, Reflection, Role, Signals, Span, array_from_bytes


@dataclass
class _Gathered:
    """One frame's inputs. Slots are counted from its first data slot."""

    transmissions: list[tuple[list[int], ComplexArray, ComplexArray]] = field(default_factory=list)
    reflections: list[tuple[int, ComplexArray]] = field(default_factory=list)
    on_time: Counter[int] = field(default_factory=Counter)
    counts: dict[Role, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))


class Air:
    def __init__(self, scenario: Scenario, propagation: Propagation) -> None:
        self.next_frame = 0
        self.heard_until: dict[Role, int] = {"bbu": 0, "aas": 0, "ris_controller": 0}
        """The first slot that each peer has yet to speak for."""
        self._scenario, self._propagation = scenario, propagation
        self._frames: dict[int, _Gathered] = defaultdict(_Gathered)
        self._reports: deque[FrameReport] = deque()
        self._theta = true_reflection(scenario, np.zeros(scenario.ris.groups, np.uint8))

    def add_signals(self, signals: Signals, overdue: int) -> None:
        """Take antenna samples. Those of slots before `overdue` have come late."""
        s, slots = self._scenario, signals.slots
        frame = signals.first // s.frame.slots
        data = s.frame.data_slots_of(frame)
        if slots != sorted(set(slots) & set(range(max(signals.first, data.start), signals.end))):
            raise Refused("range")
        if slots:
            W = array_from_bytes(signals.precoder, s.bs.antennas, s.ue.count)
            x = array_from_bytes(signals.samples, len(slots), s.bs.antennas, s.frame.slot_symbols)
            if frame >= self.next_frame:
                rows = [slot - data.start for slot in slots]
                self._frames[frame].transmissions.append((rows, W, x))
        self._note("aas", signals, signals.counts, overdue)

    def add_reflection(self, reflection: Reflection, overdue: int) -> None:
        theta = array_from_bytes(reflection.coefficients, self._scenario.ris.elements)
        frame = max(reflection.first // self._scenario.frame.slots, self.next_frame)
        row = reflection.first - self._scenario.frame.data_slots_of(frame).start
        self._frames[frame].reflections.append((max(row, 0), theta))
        self._note("ris_controller", reflection, reflection.counts, overdue)

    def add_report(self, report: FrameReport) -> None:
        self._reports.append(report)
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
        slots, antennas = s.frame.data_slots, s.bs.antennas
        precoders = np.zeros((slots, antennas, s.ue.count), dtype=np.complex128)
        samples = np.zeros((slots, antennas, s.frame.slot_symbols), dtype=np.complex128)
        for rows, W, x in gathered.transmissions:
            precoders[rows], samples[rows] = W, x
        thetas = np.tile(self._theta, (slots, 1))
        for row, self._theta in gathered.reflections:
            thetas[row:] = self._theta

        channels = self._propagation.during(frame)
        noise = generator(s.run.seed, "noise", frame)
        last = {"H": channels.H, "G": channels.G, "D": channels.D, "W": precoders, "theta": thetas}
        reports = []
        while self._reports and self._reports[0].frame <= frame:
            reports.append(self._reports.popleft())
        return FrameResult(
            frame=frame,
            reception=receive(s, frame, channels.effective(thetas), precoders, samples, noise),
            applied={name: series[-1] for name, series in last.items()},
            transmitted=[row for rows, _, _ in gathered.transmissions for row in rows],
            late_slots=s.frame.slots - sum(heard >= 2 for heard in gathered.on_time.values()),
            behind_s=behind_s,
            reports=reports,
            counts=gathered.counts,
        )

    def _note(self, role: Role, span: Span, counts: dict[str, int], overdue: int) -> None:
        frame = span.first // self._scenario.frame.slots
        self.heard_until[role] = span.end
        self.count(role, counts, frame)
        if frame >= self.next_frame:
            self._frames[frame].on_time.update(range(max(span.first, overdue), span.end))
