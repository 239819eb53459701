"""A run's tables, reduced to what a figure can show."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from channel_emulator.receivers import SINR_CEILING_DB
from riscore.arrays import ComplexArray, RealArray, decibels
from riscore.radio.modulation import constellation, decide
from riscore.radio.signal import mse_at_db, sinr_db_at
from risemu.folder import Run
from risemu.folder.arrays import Snapshot

MAX_BINS = 120
MAX_HISTORIES = 50

_FRAMES_AT_ONCE = 1024
_MAX_POINTS = 16_000
"""In the constellations of all UEs together."""
REACH = 2.0
"""A constellation spans −REACH to REACH in I and in Q, which is −200 to 200 in its own units."""
_DOT = "h0"
"""A line of no length, which round caps turn into a dot."""
_CROSS = "m-8 0h16m-8-8v16"


@dataclass(frozen=True)
class FrameBins:
    """Frames in bins of equal width. A bin with nothing to average holds NaN."""

    width: int
    frames: RealArray
    """Each bin's middle."""
    ues: dict[str, RealArray]
    """MSE and SINR over each bin's data slots, averaged as the summary's are: (bins, K)."""
    silent: RealArray
    """The share of data slots."""
    overdue: RealArray
    """The share of slots."""
    missed: dict[str, RealArray]
    """For each link, the share of messages that were late or dropped."""
    delays_s: dict[str, RealArray]
    """For each link, the longest delay of a configuration or a sounding."""
    nmse_db: RealArray
    gaps: list[tuple[int, int]]
    """The first and the last frame of each absence of a node."""
    changes: list[int]
    """The frames from which other settings hold."""


@dataclass(frozen=True)
class Convergence:
    histories: list[RealArray]
    """The sum MSE after each iteration, for the run's first designs."""
    final_mse: float
    """The mean, over all designs, of the sum MSE that each ended at."""


def frame_bins(run: Run) -> FrameBins:
    """The run must have a finished frame."""
    frames, users = run.frames, run.scenario.ue.count
    last = int(frames["frame"][-1])
    width = math.ceil((last + 1) / MAX_BINS)
    starts = np.arange(0, last + 1, width)

    def ratio(frame: RealArray, parts: RealArray, wholes: RealArray) -> RealArray:
        part, whole = (np.bincount(frame // width, x, len(starts)) for x in (parts, wholes))
        return part / np.where(whole > 0, whole, np.nan)

    frame, slots = frames["frame"][::users], frames["data_slots"][::users]

    def means(values: RealArray) -> RealArray:
        return np.transpose([ratio(frame, ue * slots, slots) for ue in values.reshape(-1, users).T])

    ues = {name: means(frames[name]) for name in ("mse", "mse_measured")}
    ues |= {
        name: sinr_db_at(means(mse_at_db(frames[name]))) for name in ("sinr_db", "sinr_db_measured")
    }
    missed, delays_s = {}, {}
    for name in run.summary["links"]:
        rows = {key: column[run.links["link"] == name] for key, column in run.links.items()}
        settled = rows["delivered"] + rows["dropped"]
        missed[name] = ratio(rows["frame"], rows["late"] + rows["dropped"], settled)
        delays_s[name] = np.full(len(starts), np.nan)
        np.fmax.at(delays_s[name], rows["frame"] // width, rows["delay_s"])
    nmse = ratio(run.designs["frame"], run.designs["csi_error"], run.designs["csi_power"])
    all_slots = np.full(len(frame), run.scenario.frame.slots)
    return FrameBins(
        width=width,
        frames=(starts + np.minimum(starts + width - 1, last)) / 2,
        ues=ues,
        silent=ratio(frame, frames["silent_slots"][::users], slots),
        overdue=ratio(frame, frames["late_slots"][::users], all_slots),
        missed=missed,
        delays_s=delays_s,
        nmse_db=decibels(nmse, -SINR_CEILING_DB),
        gaps=[
            (gap["first_frame"], last if gap["last_frame"] is None else gap["last_frame"])
            for gap in run.summary["gaps"]
        ],
        changes=list(changes(run)),
    )


def changes(run: Run) -> dict[int, dict[str, Any]]:
    """The keys that changed within the finished frames, by frame."""
    found: dict[int, dict[str, Any]] = {}
    for change in run.scenario.changes:
        if change.set and len(run.frames["frame"]) and change.frame <= run.frames["frame"][-1]:
            found.setdefault(change.frame, {}).update(change.set)
    return found


def convergence(run: Run) -> Convergence | None:
    """None if no design's iterations were recorded."""
    values, firsts = run.convergence["sum_mse"], np.flatnonzero(run.convergence["iteration"] == 1)
    if not len(firsts):
        return None
    ends = np.r_[firsts[1:], len(values)]
    shown = [values[a:b] for a, b in zip(firsts[:MAX_HISTORIES], ends, strict=False)]
    return Convergence(shown, float(values[ends - 1].mean()))


def sinr_db_by_block(run: Run) -> tuple[RealArray, int | None]:
    """Shape (R, K), over all data slots; or in one frame, whose number follows, without arrays.

    Raises InputError if the folder holds neither.
    """
    if "sinr_db_by_block" not in run.arrays:
        assert run.snapshot.sinr_db_by_block is not None
        return run.snapshot.sinr_db_by_block, run.snapshot.frame
    stored = run.arrays["sinr_db_by_block"]
    slots = run.frames["data_slots"][:: run.scenario.ue.count][: len(stored)]
    pieces = (slice(at, at + _FRAMES_AT_ONCE) for at in range(0, len(slots), _FRAMES_AT_ONCE))
    totals = [np.tensordot(slots[piece], mse_at_db(stored[piece]), 1) for piece in pieces]
    return sinr_db_at(np.sum(totals, axis=0) / max(slots.sum(), 1)), None


@dataclass(frozen=True)
class Cloud:
    """One UE's equalised symbols, as SVG paths: a small drawing that the page can wrap freely."""

    right: str
    wrong: str
    """Those that were taken for another symbol."""
    ideal: str
    symbols: int
    errors: int
    outside: int


def clouds(snapshot: Snapshot, symbol_bits: int) -> list[Cloud]:
    most = _MAX_POINTS // len(snapshot.sent)
    ideal = _path(constellation(symbol_bits), _CROSS)
    made = []
    for sent, got in zip(snapshot.sent[:, -most:], snapshot.equalised[:, -most:], strict=True):
        wrong = decide(got, symbol_bits) != decide(sent, symbol_bits)
        inside = np.maximum(abs(got.real), abs(got.imag)) <= REACH
        paths = _path(got[inside & ~wrong], _DOT), _path(got[inside & wrong], _DOT), ideal
        made.append(Cloud(*paths, len(got), int(wrong.sum()), int((~inside).sum())))
    return made


def _path(points: ComplexArray, mark: str) -> str:
    scaled = (points * 200 / REACH).tolist()
    return "".join(f"M{round(z.real)} {round(-z.imag)}{mark}" for z in scaled)  # y points down
