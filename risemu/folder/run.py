"""Reading a run folder, however its run ended. Reports, exports and users all read it this way."""

import logging
import math
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from riscore.errors import InputError, refusing
from riscore.scenario import Scenario
from riscore.scenario.keys import flatten
from riscore.scenario.loading import load_scenario
from risemu.folder.arrays import Snapshot, read_snapshot, read_spectra, spools, stored_arrays
from risemu.folder.layout import SCENARIO, SUMMARY
from risemu.folder.lock import is_locked
from risemu.folder.sheets import Columns
from risemu.folder.summary import Summary, Tally, stored_summary
from risemu.folder.tables import TableReader

_WITNESSES = {
    "frames",
    "sum_mse",
    "sum_rate",
    "power_w",
    "count",
    "sent",
    "delivered",
    "longest_delay_s",
}
_COUNTERS = {"frames.csv": "frames", "links.csv": "frames"}
_COUNTERS |= {"designs.csv": "designs.count", "events.csv": "events"}
"""The figure of the summary that shows each table to have had rows."""
_EDITED = "it was cut short or edited."
_SOURCES = {"links": "links.csv", "designs": "designs.csv", "events": "events.csv"}

log = logging.getLogger(__name__)


class Run:
    """The frames that had finished when `open_run` was called.

    Each table is a dict of NumPy columns, sorted by frame, that `pandas.DataFrame` takes as it is.
    `convergence`, the arrays and the snapshot are read when they are first used. Version 0.1.0
    did not record `power_w`, which reads as NaN, nor `scaled_down`, which reads as 0.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.going_on = is_locked(folder)
        """Whether a process was still writing the folder."""
        self._stored = stored_summary(folder)
        self.scenario: Scenario = load_scenario(folder / SCENARIO)
        counted = self._stored.get("frames")
        self._reader = TableReader(folder, self.scenario, counted if type(counted) is int else 0)
        self._tally = Tally(self.scenario)
        tables = self._tally.follow(self._reader)
        self._check_not_emptied(tables)
        self.frames: Columns = tables["frames.csv"]
        """A row for each frame and UE. `silent_slots`, `late_slots`, `behind_s`, `data_slots` and
        `power_w` are the whole frame's. Without data slots, the results are those of silence."""
        self.links: Columns = tables["links.csv"]
        """A row for each frame and link: the messages that the sender queued in it, and those
        whose fate was settled in it. `delay_s` is NaN if no configuration arrived."""
        self.designs: Columns = tables["designs.csv"]
        """A row for each design: the `frame` in which it was reported, the one that it was
        `designed_for`, its `csi_frame`, and how many of its exact `steps` were `unproved`."""
        self.events: Columns = tables["events.csv"]
        """A row for each thing that a node counted in a frame."""
        self._spools = list(zip(spools(folder, self.scenario), self._tally.ends, strict=True))
        self.summary: Summary = self._tally.summary(folder, self._stored)
        """As in summary.json, but counted from the tables, so it is whole after a kill too."""

    def _check_not_emptied(self, tables: dict[str, Columns]) -> None:
        """A killed run's tables may lag behind its summary, but those of an ended one cannot."""
        counted = {key: count for key, count in _figures(self._stored) if count}
        for name, key in _COUNTERS.items() if self._stored.get("status") != "running" else ():
            if key in counted and not len(tables[name]["frame"]):
                raise InputError(
                    f"{self.folder / name} has no finished frame, but {SUMMARY} has {key} = "
                    f"{counted[key]}: restore the table, or delete {SUMMARY} to read the rest"
                )

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {self.summary['status']}, {self.summary['frames']} frames>"

    @cached_property
    def convergence(self) -> Columns:
        """A row for each iteration of each design."""
        table = self._reader.other("convergence.csv")
        if (rows := len(table["frame"])) != (counted := self.designs["iterations"].sum()):
            message = "%s: designs.csv counts %d iterations, but convergence.csv holds %d: %s"
            log.warning(message, self.folder, counted, rows, _EDITED)
        return table

    @cached_property
    def arrays(self) -> Columns:
        """`frame`, and H, G, D, W and theta in each frame's last slot, frames first.

        A carrier adds `sinr_db_by_block`, and a scene the UEs' `positions_m`. It is empty with
        `run.arrays = false`.
        """
        return stored_arrays(*self._spools[0]) if self.scenario.run.arrays else {}

    @cached_property
    def design_arrays(self) -> Columns:
        """For each design: the `frame` that it is for, its `csi_frame`, the BBU's H, G and D,
        `true_H`, `true_G` and `true_D` when that CSI was taken, and W and theta as designed.

        It is empty with `run.arrays = false`, and if the BBU did not report its designs.
        """
        arrays = stored_arrays(*self._spools[1]) if self.scenario.run.arrays else {}
        return arrays | {f"true_{n}": arrays.get(f"true_{n}", arrays[n]) for n in "HGD" if arrays}

    @cached_property
    def snapshot(self) -> Snapshot:
        """The last symbols that were sent. Raises InputError if the folder has none."""
        return read_snapshot(self.folder, self.scenario)

    @cached_property
    def spectra(self) -> Columns:
        """With a radio: `frequencies_hz`, and by each port's name its power in dBFS a bin."""
        return read_spectra(self.folder) if self.scenario.radio.enabled else {}

    @cached_property
    def doubts(self) -> list[str]:
        """Sentences on where the tables disagree with summary.json, as they do after an edit."""
        stored, counted = self._stored.get("frames"), self.summary["frames"]
        if type(stored) is int and stored > counted:
            return [
                f"{SUMMARY} counts {stored:,} frames, but frames.csv holds only {counted:,} in "
                f"full: {_EDITED}"
            ]
        mismatches: dict[str, str] = {}
        kept = dict(_figures(self._stored))
        for key, now in _figures(self.summary) if stored == counted else ():
            was = kept.get(key, now)
            if not _agree(was, now):
                table = _SOURCES.get(key.partition(".")[0], "frames.csv")
                mismatches.setdefault(
                    table, f"{table} gives {key} = {now}, but {SUMMARY} has {was}"
                )
        return [f"{each}: one of them was edited or rounded." for each in mismatches.values()]

    def rescue_arrays(self) -> None:
        """Make the .npz files that a killed run lacks, if the folder takes them.

        The spools stay, since the run may be going on at another host, or may yet be rejoined.
        """
        if self.going_on or not self._tally.frames:
            return
        for spool, last_frame in self._spools:
            try:
                made_ns = spool.archive.stat().st_mtime_ns if spool.archive.exists() else 0
                if spool.file.exists() and made_ns < spool.file.stat().st_mtime_ns:
                    spool.pack(last_frame)
                    log.info("Made %s from the finished frames", spool.archive)
            except OSError as error:
                log.warning("cannot make %s: %s", spool.archive, error.strerror)


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Read a run folder without changing it, and without running any code that it names.

    The run may be finished, killed or still going on. Raises InputError, naming the file and the
    row, for what cannot be read.

    >>> import tempfile, risemu
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with risemu.Stepper(frames=2, seed=1, out=folder) as stepper:
    ...         _ = stepper.step(), stepper.step()
    ...     run = open_run(folder)
    ...     run.frames["frame"].tolist(), run.arrays["H"].shape, run.summary["status"]
    ([0, 0, 0, 1, 1, 1], (2, 64, 4), 'done')
    """
    with refusing(f"cannot read the folder {folder}"):
        names = os.listdir(folder)  # noqa: PTH208
        if missing := [name for name in (SCENARIO, "frames.csv") if name not in names]:
            raise InputError(f"{folder} is not a run's folder: it has no {missing[0]}")
        run = Run(Path(folder))
    for mismatch in run.doubts:
        log.warning("%s: %s", folder, mismatch)
    return run


def _figures(summary: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The few that show an edit of each table."""
    events = flatten({"events": summary.get("events", {})}).values()
    yield "events", sum(count for count in events if type(count) is int)
    for key, value in flatten(summary).items():
        if key.rpartition(".")[2] in _WITNESSES:
            yield key, value


def _agree(stored: Any, counted: Any) -> bool:
    if isinstance(stored, float) and isinstance(counted, float):
        return math.isclose(stored, counted, rel_tol=1e-3)
    return bool(stored == counted)
