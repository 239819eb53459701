"""What the server knows of a run. It asks the run at most 25 times a second, and only on demand."""

import math
import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from riscore.errors import InputError, RunError
from riscore.radio.modulation import constellation
from riscore.scenario.loading import load_scenario
from riscore.scenario.model import from_keys
from risemu.folder.layout import SCENARIO
from risemu.folder.lock import is_locked
from risemu.folder.recorder import RECENT_FRAMES
from risemu.folder.summary import Tally, stored_summary
from risemu.launch.control import ask, unpack
from risemu.maps.plan import plan_data
from risemu.serve.controls import controls, in_force

_FRESH_S, _PATIENCE_S = 0.04, 1.0
_NEWEST_FRAMES = 100
_MOST_CLOUDS = 12
_PLAN_SHAPE, _BEAMS_POINTS = 5 / 3, 70
_BEAMS_AT_LEAST_S = 3.0
_BEAMS_EVERY_S, _BEAMS_DUTY = 0.25, 0.04
"""The beams are drawn no more often than this, and with no more than this share of a core."""


class RunState:
    """For one thread. Its memory does not grow with the run."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._first = load_scenario(folder / SCENARIO)
        self.summary: dict[str, Any] = Tally(self._first).summary(folder, {})
        self.frames: deque[dict[str, Any]] = deque(maxlen=RECENT_FRAMES)
        self._now = self._first.at(0)
        self._settings = in_force(self._now)
        self._newest: dict[str, Any] = {}
        self._asked_at = self._beams_due_at = -math.inf
        self._extent = [math.nan] * 4
        self._beams, self._beams_frame = None, -1

    @property
    def _frame(self) -> int:
        return int(self.frames[-1]["frame"]) if self.frames else -1

    def refresh(self) -> None:
        if time.monotonic() - self._asked_at < _FRESH_S:
            return
        try:
            seen = ask(self._folder, {"frames_after": self._frame}, _PATIENCE_S)
        except (InputError, RunError):  # it is starting, busy or over, and the folder says which
            going_on = is_locked(self._folder)
            seen = {"summary": stored_summary(self._folder)}
            if seen["summary"].get("status") == "running":
                killed = {"status": "failed", "reason": "its processes were killed"}
                seen = {} if going_on else {"summary": seen["summary"] | killed}
        self._asked_at = time.monotonic()
        self.summary = seen.get("summary") or self.summary
        self.frames.extend(seen.get("frames", ()))
        if "settings" in seen:
            if seen["settings"] != self._newest.get("settings"):
                self._now = from_keys(seen["settings"])
                self._settings = in_force(self._now)
            self._newest = seen

    def since(self, after: int | None) -> dict[str, Any]:
        """The answer of /api/state: the frames after this one, or else the newest."""
        self.refresh()
        frames = [frame for frame in self.frames if after is None or frame["frame"] > after]
        return {
            "status": self.summary["status"],
            "summary": self.summary,
            "frames": frames[-_NEWEST_FRAMES:] if after is None else frames,
            "settings": self._settings["values"],
        }

    def for_page(self, after: int | None) -> dict[str, Any]:
        """The same with all that the page draws. What never changes comes without `after`."""
        known = -1 if after is None else after
        state = self.since(known) | {"idle": self._settings["idle"]}
        if after is None:
            state["setup"] = self._setup()
        if self._frame > known and self._newest:
            theta = unpack(self._newest["theta"])
            state["phases_deg"] = np.angle(theta, deg=True).round().astype(int).tolist()
            if "symbols" in self._newest:
                state["clouds"] = _points(unpack(self._newest["symbols"])[:_MOST_CLOUDS])
        if self._now.channel.source == "scene" and (after is None or state["frames"]):
            state["plan"] = self._draw_plan(known)
        return state

    def _setup(self) -> dict[str, Any]:
        s = self._first
        return {
            "name": self._folder.name,
            "ues": s.ue.count,
            "antennas": s.bs.antennas,
            "realtime": s.clock.realtime,
            "frame_s": s.frame.duration_s,
            "slots": s.frame.slots,
            "ideal": _points(constellation(s.frame.symbol_bits)) if s.run.samples else None,
            "clouds": min(s.ue.count, _MOST_CLOUDS),
            "links": list(s.links),
            "surfaces": [
                {"name": p.name, "rows": p.ris.rows, "columns": p.ris.columns}
                | {"first": p.elements.start}
                for p in s.surfaces
            ],
            "controls": controls(s),
        }

    def _draw_plan(self, known_frame: int) -> dict[str, Any]:
        """The plan keeps its extent until a UE leaves it. Beams come only when they are new."""
        plan = plan_data(self._now, positions_m=self._newest.get("positions_m"))
        x0, y0, x1, y1 = self._extent
        places = [ue["position_m"] for ue in plan["ues"]]
        if not all(x0 <= x <= x1 and y0 <= y <= y1 for x, y, _ in places):
            self._extent, self._beams_due_at = _widened(*plan["extent_m"]), -math.inf
        if self._newest and time.monotonic() >= self._beams_due_at:
            began = time.thread_time()
            W, theta = unpack(self._newest["W"]), unpack(self._newest["theta"])
            # The beams leave out the direct link, which would outshine them.
            reflected = self._now.with_overrides({"channel.direct": False})
            drawn = plan_data(reflected, 0, W, theta, extent=self._extent, points=_BEAMS_POINTS)
            pause_s = max(_BEAMS_EVERY_S, (time.thread_time() - began) / _BEAMS_DUTY)
            self._beams, self._beams_frame = drawn["beams"], self._frame
            self._beams_due_at = time.monotonic() + min(pause_s, _BEAMS_AT_LEAST_S)
        beams = self._beams if self._beams_frame > known_frame else None
        return plan | {"extent_m": self._extent, "beams": beams}


def _widened(x0: float, y0: float, x1: float, y1: float) -> list[float]:
    """The least extent around this one that has the shape of the page's plan."""
    width = max(x1 - x0, (y1 - y0) * _PLAN_SHAPE)
    x, y, height = (x0 + x1) / 2, (y0 + y1) / 2, width / _PLAN_SHAPE
    return [x - width / 2, y - height / 2, x + width / 2, y + height / 2]


def _points(symbols: Any) -> Any:
    """Real and imaginary parts in turn, along the last axis."""
    return np.ascontiguousarray(symbols, complex).view(float).round(2).tolist()
