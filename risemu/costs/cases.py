"""A run's designs, each beside the true channel and the frames that it answers for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from channel_emulator.propagation import Propagation, estimate, open_source
from riscore.arrays import ComplexArray, IntArray, RealArray, energy
from riscore.errors import InputError
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from risemu.costs.references import References, Setting
from risemu.folder import Run


@dataclass(frozen=True)
class Case:
    """One design. Channels have a block axis, and W a band axis."""

    frame: int
    """The frame that it is for."""
    truth_frame: int
    """The frame of its CSI. After a late or lost sounding, that is an earlier one's."""
    truth: Channels
    csi: Channels
    setting: Setting
    """W, and θ as the BBU took the surface to reflect."""


class Cases:
    """A design's *cycle* is the frames from the one in which it is begun until the next design's.

    The first cycle takes in any frames before it, so every data slot belongs to one design.
    """

    def __init__(self, run: Run, starts: IntArray) -> None:
        self._run, self._scenario, self._starts = run, run.scenario, starts
        users, table = run.scenario.ue.count, run.frames
        self.frames: IntArray = table["frame"][::users]
        self.frame_slots: IntArray = table["data_slots"][::users]
        self.design_of_frame = np.maximum(starts.searchsorted(self.frames, "right") - 1, 0)
        rates = table["rate"].reshape(-1, users).sum(axis=1)
        self.design_slots: IntArray = np.zeros(len(starts), np.int64)
        np.add.at(self.design_slots, self.design_of_frame, self.frame_slots)
        totals = np.bincount(self.design_of_frame, self.frame_slots * rates, len(starts))
        self.delivered: RealArray = totals / np.maximum(self.design_slots, 1)
        """The sum rate in each cycle's data slots, whose count is in `design_slots`."""

    def case(self, index: int) -> Case:
        """As the folder holds it."""
        stored = self._run.design_arrays
        frame = int(stored["frame"][index])
        truth = self._channels(stored, index, "true_")
        if self._scenario.csi.prediction:
            truth = self._while_in_use(frame)
        W = _with_first_axis(stored["W"][index])
        csi, theta = self._channels(stored, index), stored["theta"][index]
        return Case(frame, int(stored["csi_frame"][index]), truth, csi, (W, theta))

    def first_frame(self, index: int) -> int:
        """That of a design's cycle."""
        return int(self._starts[index])

    def frames_in_use(self, index: int) -> range:
        """From the frame that a design is for, until the next one's or the run's end."""
        lead, ends = self._scenario.optimizer.lead_frames, self._starts[index + 1 : index + 2]
        first = self.first_frame(index) + lead
        return range(
            first, max(int(ends[0] + lead if len(ends) else self.frames[-1] + 1), first + 1)
        )

    def channel(self, row: int) -> Channels:
        """The truth in the last slot of the frame that stands in this row of the arrays."""
        return self._channels(self._run.arrays, row)

    def doppler_hz(self) -> float:
        """The shift f with which the correlation J0(2π·f·T) ≈ 1 − (π·f·T)² fits some frames."""
        rows = range(1, len(self.frames), len(self.frames) // 8 + 1)
        apart = float(
            np.median([distance(self.channel(r - 1), self.channel(r)) for r in rows] or 0)
        )
        return math.sqrt(2 * apart / (1 + apart)) / (math.pi * self._scenario.frame.duration_s)

    def _channels(self, arrays: Mapping[str, Any], row: int, prefix: str = "") -> Channels:
        return Channels(*(_with_first_axis(arrays[prefix + name][row]) for name in "HGD"))

    def _row(self, frame: int) -> int:
        return min(int(self.frames.searchsorted(frame)), len(self.frames) - 1)

    def _while_in_use(self, frame: int) -> Channels:
        """A prediction aims at the middle of its design's use, which lies between stored slots."""
        middle = frame + self._scenario.at(frame).optimizer.every_frames / 2
        if open_source(self._scenario).draws_anew:
            return self.channel(self._row(math.ceil(middle) - 1))
        before, after = (self.channel(self._row(f(middle) - 1)) for f in (math.floor, math.ceil))
        return Channels(*map(_halfway, before, after))


class RebuiltCases(Cases):
    """For folders of version 0.1, which hold only what was in use in each frame's last slot.

    That is the design if it arrived on time at an ideal surface. Otherwise it is made again.
    """

    def __init__(self, run: Run, references: References) -> None:
        super().__init__(run, np.unique(run.designs["designed_for"]))
        self.remade = False
        self._references = references
        links, window_s = run.links, run.scenario.frame.window_s
        spoilt = (links["dropped"] > 0) | ~(links["delay_s"] <= window_s)
        self._spoilt = set(links["frame"][spoilt].tolist())

    def case(self, index: int) -> Case:
        s, frame = self._scenario, int(self._starts[index])
        truth, csi = self._known(frame)
        arrays, row = self._run.arrays, self._row(frame)
        W, theta = _with_first_axis(arrays["W"][row]), arrays["theta"][row]
        if frame in self._spoilt or not W.any() or has_faults(s) or has_measured_states(s):
            self.remade = True
            W, theta = self._references.as_run(csi, frame, s.optimizer.states)
        return Case(frame, frame, truth, csi, (W, theta))

    def _known(self, frame: int) -> tuple[Channels, Channels]:
        """The truth at the frame's start, and the CSI. Both follow from the run's seed."""
        s = self._scenario
        if s.channel.doppler_hz is not None:
            return self._moving.at(frame * s.frame.slots), self._moving.csi(frame)
        age = math.ceil(round(s.csi.delay_s / s.frame.duration_s, 9))
        truth, seen = (self.channel(self._row(each)) for each in (frame, frame - age))
        return truth, estimate(seen, s, frame)

    @cached_property
    def _moving(self) -> Propagation:
        return Propagation(self._scenario)


def open_cases(run: Run, references: References) -> Cases:
    """Raises InputError if the folder does not hold enough."""
    s = run.scenario
    if not s.run.arrays:
        raise InputError("the run kept no channels; run again with run.arrays = true")
    if not run.summary["designs"]["count"] or not run.frames["data_slots"].any():
        raise InputError("no design was recorded before the last finished data slot")
    if not run.arrays:
        raise InputError("the folder has no arrays.npz")
    if len(run.design_arrays.get("frame", ())):
        return Cases(run, run.design_arrays["frame"] - s.optimizer.lead_frames)
    can_rebuild = s.carrier.flat and s.channel.model == "rician" and not s.optimizer.hears_feedback
    if not can_rebuild or s.csi.inferred or s.optimizer.lead_frames or s.changes:
        raise InputError("the folder does not hold the BBU's designs and their CSI")
    return RebuiltCases(run, references)


def has_faults(scenario: Scenario) -> bool:
    """Those of which the BBU does not know."""
    real = (panel.surface for panel in scenario.surfaces)
    return any(r.phase_error_deg or r.stuck_fraction or r.stuck_elements for r in real)


def has_measured_states(scenario: Scenario) -> bool:
    return any(panel.surface.measured for panel in scenario.surfaces)


def distance(one: Channels, other: Channels) -> float:
    """The greatest of ‖A − B‖² / ‖A + B‖² over the three links."""
    pairs = zip(one, other, strict=True)
    return max(energy(a - b) / (energy(a + b) or 1e-300) for a, b in pairs)


def _with_first_axis(matrices: ComplexArray) -> ComplexArray:
    return np.array(matrices, np.complex128, ndmin=3)


def _halfway(one: ComplexArray, other: ComplexArray) -> ComplexArray:
    """The mean, at the strength of the two: a plain mean of turning phasors is weaker."""
    total = one + other
    strength = (np.linalg.norm(one) + np.linalg.norm(other)) / 2
    return total * (strength / np.linalg.norm(total)) if total.any() else total
