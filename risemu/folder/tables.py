"""A run's CSV tables: a finished frame as rows, and the rows of finished frames read back."""

import math
from collections.abc import Iterator, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, TypeAdapter

from channel_emulator.results import FrameResult
from riscore.runtime.link import DROP_CAUSES
from riscore.runtime.node import node_names
from riscore.scenario import Scenario
from risemu.folder.layout import LINK_COUNTS, RECEIVER_COUNTS, TABLES, UE_METRICS, Row
from risemu.folder.sheets import ROW, Columns, Sheet, chosen, joined

_KEYS = {
    "links.csv": ("frame", "link"),
    "designs.csv": ("frame", "designed_for"),
    "convergence.csv": ("frame", "designed_for", "iteration"),
    "events.csv": ("frame", "node", "event"),
    "frames.csv": ("frame", "ue"),
}
"""The columns that tell a table's rows apart. The rows are written in their order."""

_ADDED = ("data_slots", "power_w", "csi_frame", "scaled_down", "csi_error", "csi_power")
"""The columns that version 0.1.0 did not write."""

_LARGEST_DB = 1000
_ROWS_AT_ONCE = 10_000
_METRICS = attrgetter(*UE_METRICS)
_NO_COUNTS = dict.fromkeys(LINK_COUNTS, 0)
_AS_JSON = TypeAdapter(list[Any], config=ConfigDict(ser_json_inf_nan="null")).dump_json


def frame_rows(result: FrameResult, receivers: Mapping[str, str]) -> dict[str, list[Row]]:
    """Each table's rows, in the order of writing. `receivers` has each link's far node."""
    frame = result.frame
    designs: list[Row] = []
    convergence: list[Row] = []
    for designed_for, design in sorted({d.report.frame: d for d in result.designs}.items()):
        made = design.report
        work = made.solve_s, len(made.history), made.steps, made.unproved
        more = max(design.csi_frame, 0), int(made.scaled_down), design.csi_error, design.csi_power
        designs.append((frame, designed_for, *work, *more))
        convergence += [(frame, designed_for, i, mse) for i, mse in enumerate(made.history, 1)]
    events = [
        (frame, node, event, count)
        for node, counts in result.counts.items()
        for event, count in counts.items()
        if count and event not in RECEIVER_COUNTS
    ]
    metrics = zip(*[values.tolist() for values in _METRICS(result.reception)], strict=True)
    silent_slots, power_w = result.data_slots - len(result.transmitted), result.reception.power_w
    shared = silent_slots, result.late_slots, result.behind_s, result.data_slots, power_w
    return {
        "links.csv": [_link_row(result, *link) for link in receivers.items()],
        "designs.csv": designs,
        "convergence.csv": convergence,
        "events.csv": sorted(events),
        "frames.csv": [(frame, ue, *values, *shared) for ue, values in enumerate(metrics)],
    }


def lines(rows: list[Row]) -> bytes:
    """One row or more as CSV, with a blank for NaN. No text may hold a comma or a quotation mark.

    The JSON writer gives each number's shortest exact digits several times as fast as `repr`.
    """
    text = _AS_JSON(rows)[2:-2].replace(b"],[", b"\n") + b"\n"
    return text.replace(b",null", b",").replace(b'"', b"")


def _link_row(result: FrameResult, name: str, receiver: str) -> Row:
    counts, delay_s = _NO_COUNTS.copy(), math.nan
    for report in result.reports:
        if link := report.links.get(name):
            for column, count in link.counts.items():
                if column in counts and column != "dropped":
                    counts[column] += count
                    counts["dropped"] += count * (column in DROP_CAUSES)
            if link.delay_s is not None and not link.delay_s <= delay_s:
                delay_s = link.delay_s
    there: Mapping[str, int] = result.counts.get(receiver, {})
    received = there.get("received", 0), there.get("received_bytes", 0)
    return result.frame, name, *counts.values(), *received, delay_s


def rows_in_pieces(columns: Columns) -> Iterator[list[Row]]:
    """A table's rows, in Python's own numbers, some thousands at a time."""
    for start in range(0, len(columns["frame"]), _ROWS_AT_ONCE):
        pieces = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns.values())
        yield list(zip(*pieces, strict=True))


class TableReader:
    """Each table is read from where its previous reading ended, checked, and sorted.

    `counted` is for a folder that is read only once: the frames that its summary vouches for.
    A last row then counts without its line end, unless its writer may have been cut off in it.
    """

    def __init__(self, folder: Path, scenario: Scenario, counted: int | None = None) -> None:
        self._scenario, self._counted = scenario, counted
        plain = not (scenario.csi.measured or scenario.optimizer.lead_frames)
        self._sheets = {
            name: Sheet(folder / name, kinds, [c for c in _ADDED if plain and c in kinds])
            for name, kinds in TABLES.items()
        }
        self._waiting: dict[str, Columns] = {}
        self._finished = np.zeros(0, np.int64)
        self._last_frame = -1

    def frames(self) -> Columns:
        """frames.csv, for the frames that have finished since the last call."""
        name, users = "frames.csv", self._scenario.ue.count
        sheet = self._sheets[name]
        rows, unended = self._new(name)
        self._refuse(name, rows, "frame", rows["frame"] >= self._scenario.run.frames)
        self._refuse(name, rows, "ue", rows["ue"] >= users)
        for column in "sinr_db", "sinr_db_measured":
            self._refuse(name, rows, column, abs(rows[column]) > _LARGEST_DB)
        if "power_w" in rows:  # blank only in the frames that version 0.1.0 ran
            blank = np.isnan(rows["power_w"])
            since = rows["frame"][~blank].min(initial=self._scenario.run.frames)
            self._refuse(name, rows, "power_w", blank & (rows["frame"] >= since))
        frames, starts, counts = np.unique(rows["frame"], return_index=True, return_counts=True)
        if len(frames):
            cut = unended == frames[-1] and len(frames) > (self._counted or 0)
            if cut or counts[-1] < users:
                self._waiting[name] = chosen(rows, slice(starts[-1], None))
                rows, frames, counts = chosen(rows, slice(starts[-1])), frames[:-1], counts[:-1]
        if (counts < users).any():
            first = counts.argmin()
            problem = f"frame {frames[first]} has rows for only {counts[first]} of {users} UEs"
            raise sheet.refusal(rows[ROW][starts[first]], problem)
        self._finished = frames
        self._last_frame = int(frames[-1]) if len(frames) else self._last_frame
        older = {"data_slots": self._scenario.frame.data_slots, "power_w": np.nan}
        return _completed(name, rows, older)

    def other(self, name: str) -> Columns:
        """Another table's rows for the frames that `frames` gave last."""
        rows, _ = self._new(name)
        end = int(np.searchsorted(rows["frame"], self._last_frame, side="right"))
        self._waiting[name], rows = chosen(rows, slice(end, None)), chosen(rows, slice(end))
        if not (known := np.isin(rows["frame"], self._finished)).all():
            first = known.argmin()
            problem = f"frames.csv has no rows for its frame, {rows['frame'][first]}"
            raise self._sheets[name].refusal(rows[ROW][first], problem)
        if name == "links.csv":
            self._refuse(name, rows, "link", ~np.isin(rows["link"], list(self._scenario.links)))
        elif name == "events.csv":
            self._refuse(name, rows, "node", ~np.isin(rows["node"], node_names(self._scenario)))
        older = {"scaled_down": 0, "csi_error": 0.0, "csi_power": 0.0}
        return _completed(name, rows, older | {"csi_frame": rows.get("designed_for")})

    def _new(self, name: str) -> tuple[Columns, int | None]:
        """The rows that have not been handed out, sorted; and the frame of an unended one."""
        sheet, unended = self._sheets[name], None
        pieces = [self._waiting.pop(name)] if name in self._waiting else []
        pieces.append(sheet.read())
        if self._counted is not None and len((last := sheet.unended())[ROW]):
            pieces.append(last)
            unended = int(last["frame"][0])
        rows = joined(pieces)
        keys = np.array([_ranks(rows[key]) for key in _KEYS[name]])
        if (np.diff(order := np.lexsort(keys[::-1])) < 0).any():
            rows, keys = chosen(rows, order), keys[:, order]
        if (same := (keys[:, 1:] == keys[:, :-1]).all(axis=0)).any():
            first, second = rows[ROW][same.argmax() :][:2]
            problem = f"it has the same {' and '.join(_KEYS[name])} as row {first}"
            raise sheet.refusal(second, problem)
        return rows, unended

    def _refuse(self, name: str, rows: Columns, column: str, wrong: NDArray[np.bool_]) -> None:
        if wrong.any():
            first = wrong.argmax()
            problem = f"{column} is {rows[column].item(first)!r:.40}, which this run cannot have"
            raise self._sheets[name].refusal(rows[ROW][first], problem)


def _ranks(column: NDArray[np.generic]) -> NDArray[np.generic]:
    """Numbers that sort as the column does."""
    if column.dtype != object:
        return column
    rank = {word: place for place, word in enumerate(sorted(set(column)))}
    return np.fromiter(map(rank.__getitem__, column), np.int64, len(column))


def _completed(name: str, rows: Columns, older: Mapping[str, object]) -> Columns:
    """All of a table's columns, with these values in those that its file lacks."""
    return {
        column: rows[column] if column in rows else np.full(len(rows[ROW]), older[column])
        for column in TABLES[name]
    }
