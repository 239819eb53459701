"""A run's tables, reduced to what a figure can show. Memory does not grow with the run."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from channel_emulator.receivers import SINR_CEILING_DB, SINR_FLOOR_DB
from riscore.arrays import IntArray, RealArray
from riscore.scenario import Scenario
from risemu.folder.tables import damaged

RECEIVERS = ("fronthaul", "ris_link")
MAX_BINS = 120
MAX_HISTORIES = 50

_PIECE_BYTES = 2**22
_CONVERTERS: dict[str, Callable[[Any], float]] = {
    "link": list(RECEIVERS).index,
    "delay_s": lambda cell: float(cell or "nan"),
}
_SINRS = ("sinr_db", "sinr_db_measured")
_UE_MEANS = ("mse", "mse_measured", *_SINRS, "silent_slots", "late_slots")
_LINK_SUMS = ("sent", "late", "dropped")

Piece = dict[str, RealArray]


@dataclass(frozen=True)
class Timeline:
    """Frames in bins of equal width. A bin in which no frame finished holds NaN."""

    width: int
    frames: RealArray
    """Each bin's middle."""
    ues: dict[str, RealArray]
    """Means of frames.csv's columns, (bins, K). SINRs are averaged as the summary's are."""
    links: dict[str, RealArray]
    """The shares of messages that were `late` and `dropped`, and the longest `delay_s`:
    each (bins, links)."""


@dataclass(frozen=True)
class Convergence:
    histories: list[RealArray]
    """The sum MSE after each iteration, for the run's first designs."""
    final_mse: float
    """The mean, over all designs, of the sum MSE that each ended at."""


def read_timeline(folder: Path, scenario: Scenario, last_frame: int) -> Timeline:
    width = math.ceil((last_frame + 1) / MAX_BINS)
    starts = np.arange(0, last_frame + 1, width)
    frames = (starts + np.minimum(starts + width - 1, last_frame)) / 2

    def cells(piece: Piece, column: str) -> tuple[IntArray, IntArray]:
        return piece["frame"].astype(np.int64) // width, piece[column].astype(np.int64)

    ues = {name: np.zeros((len(starts), scenario.ue.count)) for name in ("rows", *_UE_MEANS)}
    for piece in _pieces(folder / "frames.csv", last_frame, "ue", "rate", "ber", *_UE_MEANS):
        piece |= {name: 1 / (1 + 10 ** (piece[name] / 10)) for name in _SINRS}
        for name, total in ues.items():
            np.add.at(total, cells(piece, "ue"), piece.get(name, 1.0))
    means = {name: _ratio(ues[name], ues["rows"]) for name in _UE_MEANS}
    for name in _SINRS:
        sinr = 1 / np.maximum(means[name], 10 ** (-SINR_CEILING_DB / 10)) - 1
        means[name] = 10 * np.log10(np.maximum(sinr, 10 ** (SINR_FLOOR_DB / 10)))

    sums = {name: np.zeros((len(starts), len(RECEIVERS))) for name in _LINK_SUMS}
    delay_s = np.full_like(sums["sent"], np.nan)
    for piece in _pieces(folder / "links.csv", last_frame, "link", "delay_s", *_LINK_SUMS):
        np.fmax.at(delay_s, cells(piece, "link"), piece["delay_s"])
        for name, total in sums.items():
            np.add.at(total, cells(piece, "link"), piece[name])
    shares = {name: _ratio(sums[name], sums["sent"]) for name in ("late", "dropped")}
    return Timeline(width, frames, means, shares | {"delay_s": delay_s})


def read_convergence(folder: Path, last_frame: int) -> Convergence | None:
    """None if no design was recorded."""
    file = folder / "convergence.csv"
    histories: list[list[float]] = []
    designs, total, latest = 0, 0.0, 0.0
    for piece in _pieces(file, last_frame, "iteration", "sum_mse") if file.exists() else ():
        firsts, values = piece["iteration"] == 1, piece["sum_mse"]
        for first, value in zip(firsts, values, strict=True):
            if first or not histories:
                if len(histories) > MAX_HISTORIES:
                    break
                histories.append([])
            histories[-1].append(value)
        # Just before each design's first value stands the last value of the one before it.
        total += np.r_[latest, values[:-1]][firsts].sum()
        designs, latest = designs + int(firsts.sum()), values[-1]
    if not designs:
        return None
    shown = [np.array(history) for history in histories[:MAX_HISTORIES]]
    return Convergence(shown, float(total + latest) / designs)


def read_delivered(folder: Path, frames: IntArray) -> RealArray:
    """The sum rate and the sum MSE that the UEs got, as means over these frames."""
    totals = np.zeros(2)
    for piece in _pieces(folder / "frames.csv", int(frames.max()), "rate", "mse"):
        chosen = np.isin(piece["frame"], frames)
        totals += piece["rate"][chosen].sum(), piece["mse"][chosen].sum()
    return totals / len(frames)


def _pieces(file: Path, last_frame: int, *names: str) -> Iterator[Piece]:
    """Columns of the finished frames' rows, a few megabytes at a time."""
    names = ("frame", *names)
    try:
        with file.open(encoding="utf-8-sig") as stream:
            header = stream.readline().rstrip("\n").split(",")
            while lines := stream.readlines(_PIECE_BYTES):
                ended = list(itertools.takewhile(lambda line: line.endswith("\n"), lines))
                table = _numbers(list(filter(str.strip, ended)), header, names)
                if len(table := table[table[:, 0] <= last_frame]):
                    yield dict(zip(names, table.T, strict=True))
                if len(ended) < len(lines):  # A run may yet write the rest of that line.
                    return
    except (OSError, ValueError) as error:
        raise damaged(file, error) from None


def _numbers(lines: list[str], header: list[str], names: tuple[str, ...]) -> RealArray:
    if not lines:
        return np.zeros((0, len(names)))
    columns = [header.index(name) for name in names]
    converters: Any = {header.index(n): read for n, read in _CONVERTERS.items() if n in names}
    table = np.loadtxt(
        lines, delimiter=",", comments=None, usecols=columns, converters=converters, ndmin=2
    )
    needed = [name != "delay_s" for name in names]
    if (table[:, 0] < 0).any() or not np.isfinite(table[:, needed]).all():
        raise ValueError("not a run's numbers")
    return table


def _ratio(parts: RealArray, wholes: RealArray) -> RealArray:
    shares: RealArray = parts / np.where(wholes > 0, wholes, np.nan)
    return shares
