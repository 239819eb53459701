"""Setting what the BBU knew and designed beside the truth, which only the channel emulator has."""

import math
from dataclasses import replace

from channel_emulator.results import DesignResult
from riscore.arrays import Shapes, energy
from riscore.radio.payloads import unpack_channels
from riscore.radio.schedule import Schedule
from riscore.radio.signal import Channels
from riscore.radio.surface import GroupedSurface
from riscore.wire.messages import DesignReport, FrameReport, array_from_bytes

_KEPT_ENTRIES = 2**23
_LEAST_KEPT, _MOST_KEPT = 8, 100


class Scorer:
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
