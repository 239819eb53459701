"""A run's totals, and summary.json. The recorder, the live view and `open_run` count alike."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from operator import add
from pathlib import Path
from typing import Any, NamedTuple

from channel_emulator.receivers import SINR_CEILING_DB, SINR_FLOOR_DB
from riscore.arrays import decibels
from riscore.errors import InputError
from riscore.radio.signal import mse_at_db, sinr_db_at
from riscore.runtime.link import DROP_CAUSES
from riscore.scenario import Scenario
from risemu.folder.layout import FORMAT, LINK_COUNTS, RECEIVER_COUNTS, SUMMARY, UE_METRICS, Row
from risemu.folder.saving import write_file
from risemu.folder.sheets import Columns
from risemu.folder.tables import TableReader, rows_in_pieces

_COUNTS = (*LINK_COUNTS, *RECEIVER_COUNTS)
_MOST_GAPS = 1000


class Latest(NamedTuple):
    """The last finished frame, and the SINR of the last that had data slots."""

    frame: int
    sinr_db: list[float]


class Summary(dict[str, Any]):
    """What summary.json holds, as a dict. `folder` is the run folder.

    A mean over no data slots is None, and so is `frames_planned` of a run without an end.
    Each link has its counts, with `dropped_by`,
    `longest_delay_s`, and `throughput_bps` on the named `clock`. `clock` has the `mode`,
    `emulated_s`, the counts of slots, and the greatest `behind_s`.
    """

    def __init__(self, folder: Path, fields: Mapping[str, Any], latest: Latest | None) -> None:
        super().__init__(fields)
        self.folder = folder
        self.latest = latest

    def save(self) -> None:
        write_file(self.folder / SUMMARY, json.dumps(self, indent=2).encode() + b"\n")


def stored_summary(folder: Path) -> dict[str, Any]:
    """summary.json as it stands; empty if the run was killed before it wrote one."""
    file = folder / SUMMARY
    try:
        stored = json.loads(file.read_bytes())
        version = int(stored["format"])
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, RecursionError, OverflowError):
        raise InputError(
            f"{file} is not as risemu wrote it: restore it, or delete it to read the rest"
        ) from None
    if version > FORMAT:
        raise InputError(f"{folder} has format {version}, and this risemu reads up to {FORMAT}")
    return dict(stored)


class Tally:
    """Takes each table's rows in the order of writing. Its memory does not grow with the run."""

    def __init__(self, scenario: Scenario) -> None:
        self.frames = 0
        self.last_frame = self._last_design = -1
        self._scenario, users = scenario, scenario.ue.count
        self._sinr_db = [SINR_FLOOR_DB] * users
        self._ues = [[0.0] * len(UE_METRICS) for _ in range(users)]
        self._data_slots = self._silent_slots = self._late_slots = 0
        self._power_w = self._behind_s = 0.0
        self._links = {name: [0] * len(_COUNTS) for name in scenario.links}
        self._delays_s: dict[str, float] = {}
        self._designs: list[Any] = [0, 0, 0, 0, 0.0, 0.0, 0.0]
        self._events: dict[str, Counter[str]] = defaultdict(Counter)
        self._gaps: list[dict[str, Any]] = []
        self._adders: dict[str, Callable[..., None]] = {
            "frames.csv": self._add_ue,
            "links.csv": self._add_link,
            "designs.csv": self._add_design,
            "events.csv": self._add_event,
        }

    @property
    def ends(self) -> tuple[int, int]:
        """For each of the `spools`, the frame of its last record that is of a finished frame."""
        return self.last_frame, self._last_design

    def add(self, table: str, rows: Iterable[Row]) -> None:
        if adder := self._adders.get(table):
            for row in rows:
                adder(*row)

    def follow(self, reader: TableReader) -> dict[str, Columns]:
        """Add the frames that have finished since the last reading, and return their tables."""
        tables = {"frames.csv": reader.frames()}
        tables |= {name: reader.other(name) for name in ("links.csv", "designs.csv", "events.csv")}
        for name, columns in tables.items():
            for rows in rows_in_pieces(columns):
                self.add(name, rows)
        return tables

    def summary(self, folder: Path, facts: Mapping[str, Any]) -> Summary:
        """`facts` has what no table does, where that is known.

        Those are `status`, `reason`, `code`, `pids`, `radio`, and `frames_planned` after a stop.
        """
        fields = {
            "format": FORMAT,
            "status": str(facts.get("status", "running")),
            "reason": str(facts.get("reason", "")),
            **self._totals(),
        }
        for name, kind in ("frames_planned", int), ("radio", dict):
            if type(facts.get(name)) is kind:
                fields[name] = facts[name]
        for name in "code", "pids":
            known = facts.get(name)
            fields[name] = dict(sorted(known.items())) if isinstance(known, dict) else {}
        latest = Latest(self.last_frame, list(self._sinr_db)) if self.frames else None
        return Summary(folder, fields, latest)

    def _totals(self) -> dict[str, Any]:
        """Means are over data slots, and None if there are none."""
        s, frames = self._scenario, self.frames
        weight, slots = self._data_slots / s.frame.data_slots, frames * s.frame.slots
        ues = [_means(ue, sums, weight) for ue, sums in enumerate(self._ues)] if weight else []
        sums = {
            f"sum_{metric}": sum(ue[metric] for ue in ues) if ues else None
            for metric in ("mse", "mse_measured", "rate")
        }
        count, steps, unproved, scaled_down, solve_s, csi_error, csi_power = self._designs
        nmse_db = float(decibels(csi_error / csi_power, -SINR_CEILING_DB)) if csi_power else None
        return {
            "frames": frames,
            "frames_planned": None if s.run.endless else s.run.frames,
            **sums,
            "net_rate": (sums["sum_rate"] or 0.0) * self._data_slots / slots if slots else None,
            "power_w": self._power_w / weight if ues and not math.isnan(self._power_w) else None,
            "ues": ues,
            "csi": {"nmse_db": nmse_db},
            "designs": {
                "count": count,
                "steps": steps,
                "unproved": unproved,
                "scaled_down": scaled_down,
                "mean_solve_s": solve_s / count if count else None,
            },
            "links": {name: self._link_totals(name) for name in self._links},
            "clock": {
                "mode": s.clock.mode,
                "emulated_s": frames * s.frame.duration_s,
                "slots": slots,
                "data_slots": self._data_slots,
                "silent_slots": self._silent_slots,
                "late_slots": self._late_slots,
                "behind_s": self._behind_s,
            },
            "events": {node: dict(counts) for node, counts in sorted(self._events.items())},
            "gaps": sorted(map(dict, self._gaps), key=lambda g: (g["first_frame"], g["node"])),
        }

    def _link_totals(self, name: str) -> dict[str, Any]:
        counts = dict(zip(_COUNTS, self._links[name], strict=True))
        dropped_by = {cause: counts.pop(cause) for cause in DROP_CAUSES}
        elapsed_s = self.frames * self._scenario.frame.duration_s
        return {
            **counts,
            "dropped_by": dropped_by,
            "longest_delay_s": self._delays_s.get(name),
            "throughput_bps": counts["wire_bits"] / elapsed_s if elapsed_s else None,
            "clock": self._scenario.clock.mode,
        }

    def _add_ue(self, frame: int, ue: int, *cells: Any) -> None:
        mse, measured, sinr_db, measured_db, rate, ber, silent, late, behind_s, slots, power_w = (
            cells
        )
        if weight := slots / self._scenario.frame.data_slots:
            shares = mse_at_db(sinr_db), mse_at_db(measured_db)
            values = zip(self._ues[ue], (mse, measured, *shares, rate, ber), strict=True)
            self._ues[ue] = [total + weight * value for total, value in values]
            self._sinr_db[ue] = sinr_db
        if ue > 0:
            return
        if frame > self.last_frame + 1:
            self._add_gap("channel_emulator", self.last_frame + 1, frame - 1)
        self.frames, self.last_frame = self.frames + 1, frame
        self._data_slots += slots
        self._silent_slots += silent
        self._late_slots += late
        self._power_w += weight * power_w
        self._behind_s = max(self._behind_s, behind_s)

    def _add_link(self, frame: int, link: str, *cells: Any) -> None:
        self._links[link] = list(map(add, self._links[link], cells))
        if not math.isnan(delay_s := cells[-1]):
            self._delays_s[link] = max(self._delays_s.get(link, 0.0), delay_s)

    def _add_design(self, frame: int, designed_for: int, *cells: Any) -> None:
        solve_s, _, steps, unproved, _, scaled_down, csi_error, csi_power = cells
        values = 1, steps, unproved, scaled_down, solve_s, csi_error, csi_power
        self._designs = list(map(add, self._designs, values))
        self._last_design = max(self._last_design, designed_for)

    def _add_event(self, frame: int, node: str, event: str, count: int) -> None:
        self._events[node][event] += count
        if event == "left":
            self._add_gap(node, frame, None)
        elif event == "rejoined":
            for gap in self._gaps:
                if gap["node"] == node and gap["last_frame"] is None:
                    gap["last_frame"] = frame

    def _add_gap(self, node: str, first: int, last: int | None) -> None:
        if len(self._gaps) < _MOST_GAPS:
            self._gaps.append({"node": node, "first_frame": first, "last_frame": last})


def _means(ue: int, sums: list[float], weight: float) -> dict[str, float]:
    means = {name: total / weight for name, total in zip(UE_METRICS, sums, strict=True)}
    for name in "sinr_db", "sinr_db_measured":
        means[name] = float(sinr_db_at(means[name]))
    return {"ue": ue, **means}
