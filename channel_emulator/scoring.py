"""Setting what the BBU knew and designed beside the truth, which only the channel emulator has."""

from dataclasses import replace

import numpy as np

from channel_emulator.results import DesignResult
from riscore.arrays import ComplexArray
from riscore.radio.payloads import public, unpack_channels
from riscore.radio.signal import Channels
from riscore.radio.surface import group_cascade
from riscore.scenario import Scenario
from riscore.wire.messages import DesignReport, FrameReport, array_from_bytes

_KEPT_ENTRIES = 2**23
_LEAST_KEPT, _MOST_KEPT = 8, 100


class Scorer:
    def __init__(self, scenario: Scenario) -> None:
        s = self._scenario = scenario
        self.wanted = s.run.arrays or s.csi.measured
        """Whether it has any use for the truth."""
        entries = s.carrier.blocks * s.ris.elements * (s.bs.antennas + s.ue.count)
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
                true = group_cascade(self._scenario.ris, taken[0])
                miss = array_from_bytes(estimate.cascade, *true.shape) - true
                error, power = error + _energy(miss), power + _energy(true)
        results = [self._design(design) for design in report.designs]
        if results and power:
            results[-1] = replace(results[-1], csi_error=error, csi_power=power)
        if results and not self._scenario.csi.measured:  # a sounding may come after later ones
            newest = results[-1].csi_frame
            self._taken = {frame: kept for frame, kept in self._taken.items() if frame > newest}
        return results

    def _design(self, design: DesignReport) -> DesignResult:
        s, frame = self._scenario, design.frame - self._scenario.optimizer.lead_frames
        frame, taken = self._heard or (frame, self._taken.get(frame))
        if not (s.run.arrays and design.W and taken):
            return DesignResult(design, frame)
        true, sent = taken
        csi = unpack_channels(s, design.csi) if design.csi else sent or true
        arrays = {name: public(s, matrix) for name, matrix in vars(csi).items()}
        arrays |= {f"true_{name}": public(s, matrix) for name, matrix in vars(true).items()}
        W = array_from_bytes(design.W, s.carrier.bands, s.bs.antennas, s.ue.count)
        arrays |= {"W": public(s, W), "theta": array_from_bytes(design.theta, s.ris.elements)}
        return DesignResult(design, frame, arrays)


def _energy(array: ComplexArray) -> float:
    return float(np.vdot(array, array).real)
