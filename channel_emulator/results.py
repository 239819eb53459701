"""What the channel emulator finds, frame by frame, and who takes it."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from channel_emulator.receivers import Reception
from riscore.arrays import ComplexArray, RealArray, Shapes, energy
from riscore.radio.payloads import unpack_channels
from riscore.radio.schedule import Schedule
from riscore.radio.signal import Channels
from riscore.radio.surface import GroupedSurface
from riscore.runtime.node import Order
from riscore.scenario import Scenario
from riscore.wire.messages import DesignReport, FrameReport, array_from_bytes

_KEPT_ENTRIES = 2**23
_LEAST_KEPT, _MOST_KEPT = 8, 100


@dataclass(frozen=True)
class DesignResult:
    report: DesignReport
    csi_frame: int
    arrays: dict[str, ComplexArray] = field(default_factory=dict)
    """H, G and D as the BBU had them; true_H, true_G and true_D when that CSI was taken; and W
    and theta as designed. Empty if the BBU did not say, or if the run keeps no arrays."""
    csi_error: float = 0.0
    csi_power: float = 0.0
    """The squared error of the cascade's new estimate, and the true cascade's squared norm."""


@dataclass(frozen=True)
class FrameResult:
    frame: int
    reception: Reception
    applied: dict[str, ComplexArray]
    """H, G, D, W and theta in the frame's last slot. The channels only if the run keeps arrays."""
    transmitted: list[int]
    """The data slots, counted from the frame's first, in which the AAS was not silent."""
    late_slots: int
    behind_s: float
    reports: list[FrameReport]
    counts: dict[str, Counter[str]]
    """By the node's name."""
    data_slots: int
    """0 if a sounding took all of the frame."""
    designs: list[DesignResult]
    settings: Scenario | None = None
    """Those in force in the frame. It is the same object until the next change."""
    positions_m: RealArray | None = None
    """In a scene, where the UEs are in the frame's last slot, (K, 3)."""


class ResultSink(Protocol):
    @property
    def folder(self) -> Path | None:
        """Where the results go, once the run has begun."""

    def begin(self, run: str, resumed: bool) -> None:
        """The clock starts; or, if `resumed`, a restarted emulator has rejoined this run."""

    def met(self, name: str, pid: int | None, code: Mapping[str, str]) -> None:
        """A peer has joined. `code` has the SHA-256 of the user's code that it calls, by key."""

    def watch(self, radio: Any) -> None:
        """The run has a radio, whose `summary()` and `spectra()` belong to the results."""

    def changed(self, frame: int, order: Order) -> None:
        """An order holds from this frame on. After a stop, that is the number of frames."""

    def record(self, result: FrameResult) -> None:
        """A frame is finished."""


class Scorer:
    """Sets what the BBU knew and designed beside the truth, which only the channel emulator has."""

    def __init__(
        self, shapes: Shapes, surface: GroupedSurface, schedule: Schedule, keeps_arrays: bool
    ) -> None:
        self._shapes, self._surface, self._schedule = shapes, surface, schedule
        self._keeps_arrays = keeps_arrays
        self.wanted = keeps_arrays or bool(schedule.patterns)
        """Whether it has any use for the truth."""
        entries = shapes.gains - math.prod(shapes.D)
        self._capacity = min(max(_KEPT_ENTRIES // entries, _LEAST_KEPT), _MOST_KEPT)
        self._taken: dict[int, tuple[Channels, Channels | None]] = {}
        self._heard: tuple[int, tuple[Channels, None]] | None = None
        """The newest sounding that the BBU has estimated from: its frame, and the truth then."""

    def note(self, frame: int, true: Channels, sent: Channels | None) -> None:
        """CSI is taken in this frame. `sent` is what the BBU is handed, if anything."""
        self._taken[frame] = true, sent
        if len(self._taken) > self._capacity:  # the BBU is far behind, or has gone
            del self._taken[min(self._taken)]

    def score(self, report: FrameReport) -> list[DesignResult]:
        """Raises Refused for arrays of the wrong size."""
        error = power = 0.0
        for estimate in report.estimates:
            if taken := self._taken.get(estimate.frame):
                self._heard = estimate.frame, (taken[0], None)
                true = self._surface.cascade(taken[0].G, taken[0].H)
                miss = array_from_bytes(estimate.cascade, *true.shape) - true
                error, power = error + energy(miss), power + energy(true)
        results = [self._design(design) for design in report.designs]
        if results and power:
            results[-1] = replace(results[-1], csi_error=error, csi_power=power)
        if results and not self._schedule.patterns:  # a sounding may come after later ones
            newest = results[-1].csi_frame
            self._taken = {frame: kept for frame, kept in self._taken.items() if frame > newest}
        return results

    def _design(self, design: DesignReport) -> DesignResult:
        shapes, frame = self._shapes, design.frame - self._schedule.lead
        frame, taken = self._heard or (frame, self._taken.get(frame))
        if not (self._keeps_arrays and design.W and taken):
            return DesignResult(design, frame)
        true, sent = taken
        csi = unpack_channels(design.csi, shapes) if design.csi else sent or true
        matrices = vars(csi) | {f"true_{name}": matrix for name, matrix in vars(true).items()}
        matrices["W"] = array_from_bytes(design.W, *shapes.W)
        arrays = {name: shapes.public(matrix) for name, matrix in matrices.items()}
        arrays["theta"] = array_from_bytes(design.theta, shapes.H[1])
        return DesignResult(design, frame, arrays)
