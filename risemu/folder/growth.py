"""How fast a run folder grows, and when a run without an end must stop for the disk's sake."""

import logging
import shutil
from pathlib import Path

from rich.filesize import decimal

from riscore.scenario import Scenario
from riscore.scenario.settings.samples import is_socket
from risemu.folder.arrays import spools

_UE_ROW, _LINK_ROW, _DESIGN_ROWS = 150, 60, 230
"""Bytes in the tables, roughly. A design's depend on its iterations."""
_SAMPLE = 8
_NOTABLE_BYTES = 10**10
_RESERVE_BYTES, _RESERVE_SHARE = 10**8, 0.1
_STOPPING_FRAMES = 64
"""Those that may still finish after a stop was asked for, beside the lead."""
_LOOK_EVERY_FRAMES = 100

log = logging.getLogger(__name__)


def frame_bytes(scenario: Scenario) -> tuple[float, float]:
    """What each frame adds: in all, and in the arrays alone."""
    s, every = scenario, scenario.optimizer.every_frames
    of_frame, of_design = (spool.record.itemsize for spool in spools(Path(), s))
    arrays = s.run.arrays * (of_frame + of_design / every)
    tables = _UE_ROW * s.ue.count + _LINK_ROW * len(s.links) + _DESIGN_ROWS / every
    files = [p for p in (*s.radio.outputs, *s.radio.uplink_outputs) if p and not is_socket(p)]
    samples = len(files) * _SAMPLE * (s.radio.sample_rate_hz or 0) * s.frame.duration_s
    return tables + arrays + samples, arrays


def tell_of_growth(folder: Path, scenario: Scenario) -> None:
    """Always for a run without an end, and for another if its arrays will be large."""
    (total, arrays), free = frame_bytes(scenario), shutil.disk_usage(folder).free
    remedy = "run.arrays = false leaves them out"
    if scenario.run.endless:
        hourly = total * 3600 / scenario.frame.duration_s
        of_arrays = f" The arrays are {arrays / total:.0%} of that: {remedy}." if arrays else ""
        log.info(
            "%s will grow by about %s a frame, or %s for each hour of emulated time.%s The disk "
            "has %s free, and the run stops by itself before that is used up.",
            *(folder, decimal(int(total)), decimal(int(hourly)), of_arrays, decimal(free)),
        )
    elif (needed := arrays * scenario.run.frames) > min(free, _NOTABLE_BYTES):
        log.warning(
            "the arrays of %s frames will take %s, and %s has %s free: %s",
            *(f"{scenario.run.frames:,}", decimal(int(needed)), folder, decimal(free), remedy),
        )


class DiskWatch:
    """Leaves 100 MB free, or a tenth of what was free at the start if that is less."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self._folder, (self._frame_bytes, _) = folder, frame_bytes(scenario)
        self._reserve = min(_RESERVE_BYTES, _RESERVE_SHARE * shutil.disk_usage(folder).free)
        self._reserve += (_STOPPING_FRAMES + scenario.optimizer.lead_frames) * self._frame_bytes
        self._frames_to_go = 0.0

    def is_nearly_full(self) -> bool:
        """Call it once a frame. It looks the more often, the less room there is."""
        self._frames_to_go -= 1
        if self._frames_to_go > 0:
            return False
        spare = shutil.disk_usage(self._folder).free - self._reserve
        self._frames_to_go = min(_LOOK_EVERY_FRAMES, spare / self._frame_bytes / 4)
        return spare <= 0
