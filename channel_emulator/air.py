"""Collects what the other nodes say of each frame, and then plays the frame through the channel."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import and_
from typing import TYPE_CHECKING

import numpy as np

from channel_emulator.propagation import Propagation
from channel_emulator.receivers import Transmission, receive
from channel_emulator.results import DesignResult, FrameResult
from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.modulation import data_bits
from riscore.radio.schedule import Schedule
from riscore.radio.surface import true_reflection
from riscore.runtime.link import DROP_CAUSES
from riscore.scenario import Scenario
from riscore.wire.bitfields import packed_size
from riscore.wire.messages import (
    FrameReport,
    Reflection,
    Signals,
    Span,
    array_from_bytes,
    sample_type,
)

if TYPE_CHECKING:  # only a run with a radio waits for its import
    from channel_emulator.radio.bridge import Bridge


@dataclass
class _Gathered:
    """One frame's inputs. Slots are counted from its start."""

    transmissions: list[Transmission] = field(default_factory=list)
    precoders: list[tuple[slice, ComplexArray]] = field(default_factory=list)
    """The slots in which the AAS held each, whether or not they were for data."""
    reflections: list[tuple[int, slice, ComplexArray]] = field(default_factory=list)
    """From which slot on which elements have these coefficients."""
    on_time: Counter[str] = field(default_factory=Counter)
    """A bit for each slot that a peer spoke for in time."""
    counts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))


class Air:
    def __init__(self, scenario: Scenario, schedule: Schedule, propagation: Propagation) -> None:
        self.next_frame = 0
        self.elements = {panel.node: panel.elements for panel in scenario.surfaces}
        """Each controller's share of θ."""
        self.heard_until = dict.fromkeys(["bbu", "aas", *self.elements], 0)
        """The first slot that each peer has yet to speak for."""
        self.theta = true_reflection(scenario.at(0), np.zeros(scenario.ris.groups, np.uint8))
        """In the last slot that was played."""
        self._scenario, self._schedule, self._propagation = scenario, schedule, propagation
        self._payload_size = packed_size(data_bits(scenario))
        self._frames: dict[int, _Gathered] = defaultdict(_Gathered)
        self._reports: deque[tuple[FrameReport, list[DesignResult]]] = deque()
        self._bbu_counts_sent = False

    def add_signals(self, signals: Signals, overdue: int) -> None:
        """Take what the antennas sent. Slots before `overdue` have come late."""
        s, slots = self._scenario, signals.slots
        frame, first = divmod(signals.first, s.frame.slots)
        data = self._schedule.data_slots(frame)
        if slots != sorted(set(slots) & set(range(max(signals.first, data.start), signals.end))):
            raise Refused("range", "it lists slots that are not its data slots, in order")
        if slots or signals.precoder:
            W = array_from_bytes(signals.precoder, *s.shapes.W)
            sent = self._transmission([slot - data.start for slot in slots], W, signals)
            if frame >= self.next_frame:
                self._frames[frame].precoders.append((slice(first, first + signals.count), W))
                self._frames[frame].transmissions += [sent] if slots else []
        self._note("aas", signals, signals.counts, overdue)

    def add_reflection(self, peer: str, reflection: Reflection, overdue: int) -> None:
        elements, slots = self.elements[peer], self._schedule.slots
        theta = array_from_bytes(reflection.coefficients, elements.stop - elements.start)
        frame = max(reflection.first // slots, self.next_frame)
        first = max(reflection.first - frame * slots, 0)
        self._frames[frame].reflections.append((first, elements, theta))
        self._note(peer, reflection, reflection.counts, overdue)

    def add_report(self, report: FrameReport, designs: list[DesignResult]) -> None:
        """A BBU of 0.1.0 does not count what it sends, so each message counts once it has ended."""
        links = [link.counts for link in report.links.values()]
        self._bbu_counts_sent = self._bbu_counts_sent or any("sent" in counts for counts in links)
        for counts in () if self._bbu_counts_sent else links:
            counts["sent"] = sum(counts.get(fate, 0) for fate in ("delivered", *DROP_CAUSES))
        self._reports.append((report, designs))
        self.heard_until["bbu"] = (report.frame + 1) * self._schedule.slots
        self.count("bbu", report.counts, report.frame)

    def count(self, node: str, counts: dict[str, int], frame: int = 0) -> None:
        """Credit counts to a frame, or to the next one if that is already finished."""
        self._frames[max(frame, self.next_frame)].counts[node].update(counts)

    def awaited(self) -> list[str]:
        """The peers that have not yet spoken for all of the next frame."""
        end = (self.next_frame + 1) * self._schedule.slots
        return [peer for peer, slot in self.heard_until.items() if slot < end]

    def skip_to(self, frame: int) -> None:
        skipped = [self._frames.pop(old) for old in sorted(self._frames) if old < frame]
        self.next_frame = frame
        for gathered in skipped:
            self._reflect(gathered)
            for node, counts in gathered.counts.items():
                self.count(node, counts)

    def play(
        self, in_force: Scenario, behind_s: float, radio: "Bridge | None"
    ) -> Callable[[], FrameResult]:
        """Finish the next frame. Without word, the AAS is silent and a surface stays as it is.

        What is left is the UEs' reception, which any thread may do by calling the result.
        """
        s, frame = in_force, self.next_frame
        gathered = self._frames.pop(frame, None) or _Gathered()
        self.next_frame += 1
        slots, sent = self._schedule.data_slots(frame), gathered.transmissions
        thetas = self._reflect(gathered)
        effective = None
        if slots:
            effective = self._propagation.effective(np.array(slots), thetas[-len(slots) :])
        if radio:
            radio.put(s, frame, self._precoders_by_slot(frame, gathered), thetas)
        reports = []
        while self._reports and self._reports[0][0].frame <= frame:
            reports.append(self._reports.popleft())
        on_time = reduce(and_, (gathered.on_time[peer] for peer in ("aas", *self.elements)))
        result = partial(
            FrameResult,
            frame=frame,
            applied=self._applied(slots, sent),
            transmitted=[row for transmission in sent for row in transmission.rows],
            late_slots=s.frame.slots - on_time.bit_count(),
            behind_s=behind_s,
            reports=[report for report, _ in reports],
            counts=gathered.counts,
            data_slots=len(slots),
            designs=[design for _, designs in reports for design in designs],
            settings=s,
            positions_m=self._propagation.positions_at(slots.stop - 1),
        )
        return lambda: result(reception=receive(s, frame, slots, effective, sent))

    def _transmission(self, rows: list[int], W: ComplexArray, signals: Signals) -> Transmission:
        s = self._scenario
        if not (rows and s.run.samples):
            return Transmission(rows, W)
        if signals.payloads:
            if list(map(len, signals.payloads)) != [self._payload_size] * len(rows):
                raise Refused("range", "its payloads are not its slots' data", lasting=True)
            return Transmission(rows, W, payloads=signals.payloads)
        shape = len(rows), s.carrier.blocks, s.bs.antennas, s.frame.slot_symbols
        samples = array_from_bytes(signals.samples, *shape, sample=sample_type(s.shapes))
        return Transmission(rows, W, samples)

    def _reflect(self, gathered: _Gathered) -> ComplexArray:
        """θ in each of the frame's slots, (slots, N)."""
        thetas = np.empty((self._schedule.slots, len(self.theta)), np.complex128)
        thetas[:] = self.theta
        for first, elements, theta in gathered.reflections:
            thetas[first:, elements] = theta
        self.theta = thetas[-1].copy()
        return thetas

    def _precoders_by_slot(self, frame: int, gathered: _Gathered) -> ComplexArray:
        """W of the one band, (slots, M, K). The antennas listen during a sounding."""
        s, schedule = self._scenario, self._schedule
        W = np.zeros((schedule.slots, s.bs.antennas, s.ue.count), np.complex128)
        for slots, held in gathered.precoders:
            W[slots] = held[0]
        W[: max(schedule.sounding_end(frame) - frame * schedule.slots, 0)] = 0
        return W

    def _applied(self, slots: range, sent: list[Transmission]) -> dict[str, ComplexArray]:
        s = self._scenario
        to_the_end = sent and sent[-1].rows[-1] == len(slots) - 1
        W = sent[-1].W if to_the_end else np.zeros(s.shapes.W, np.complex128)
        arrays = vars(self._propagation.at(slots.stop - 1)) if s.run.arrays else {}
        shown = {name: s.shapes.public(array) for name, array in (arrays | {"W": W}).items()}
        return shown | {"theta": self.theta}

    def _note(self, peer: str, span: Span, counts: dict[str, int], overdue: int) -> None:
        frame, slots = span.first // self._schedule.slots, self._schedule.slots
        self.heard_until[peer] = span.end
        self.count(peer, counts, frame)
        if frame >= self.next_frame and (first := max(span.first, overdue)) < span.end:
            self._frames[frame].on_time[peer] |= (2 ** (span.end - first) - 1) << first % slots
