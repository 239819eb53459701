"""Writing a run folder as the frames finish."""

import itertools
import os
import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from channel_emulator.results import FrameResult
from riscore.scenario import Scenario
from risemu.folder.arrays import spools
from risemu.folder.claiming import header
from risemu.folder.layout import DESIGN_SPOOL, SNAPSHOT, SPOOL, TABLES, Row, links_of
from risemu.folder.saving import replacing, unwritable, writing
from risemu.folder.summary import Summary, Tally, stored_summary
from risemu.folder.tables import TableReader, frame_rows, lines, rows_of

_CHECKPOINT_S = 1.0
_COUNTED_TOGETHER = 8
"""Frames. In real time each one finds the CPU's caches cold, so a few together cost less."""
_SNAPSHOT_SYMBOLS = 1000
_ROWS_AT_ONCE = 10_000
_HURRIED_SPOOL_BYTES = 2**28
"""A run that is cut short must end within seconds, so it leaves a larger spool as it is."""


def conclude(scenario: Scenario, tally: Tally, summary: Summary) -> None:
    """Leave a folder as a stopped run's."""
    with writing(summary.folder):
        summary.save()
        for spool, last_frame in zip(spools(summary.folder, scenario), tally.ends, strict=True):
            if not (scenario.run.arrays and spool.file.exists()):
                continue
            if summary["status"] == "done" or spool.file.stat().st_size <= _HURRIED_SPOOL_BYTES:
                spool.pack(last_frame)
                spool.file.unlink()


class Recorder:
    """Appends to a claimed folder, after dropping a frame that a killed writer left undone.

    A frame is with the operating system when `record` returns. The summary and the snapshot are
    saved each second by a thread, since replacing a file can take a disk milliseconds.
    `facts` are those of `Tally.summary`, and may change as the run goes on.
    """

    def __init__(self, folder: Path, scenario: Scenario, facts: Mapping[str, Any]) -> None:
        self._folder, self._scenario, self._facts = folder, scenario, facts
        self._tally, self._links = Tally(scenario), links_of(scenario)
        self._spools = spools(folder, scenario) if scenario.run.arrays else ()
        self._latest: FrameResult | None = None
        self._checkpoint: Future[None] | None = None
        self._checkpoint_at = 0.0
        self._uncounted: list[dict[str, list[Row]]] = []
        self._held = ExitStack()
        with writing(folder):
            self._take_up()
            self._files = {
                name: self._held.enter_context((folder / name).open("ab", buffering=0)).fileno()
                for name in (*TABLES, *(spool.file.name for spool in self._spools))
            }
            for spool, last in zip(self._spools, self._tally.ends, strict=False):
                os.truncate(spool.file, spool.count(last) * spool.record.itemsize)
        self._last_frame = self._tally.last_frame
        self._saver = self._held.enter_context(ThreadPoolExecutor(1, "risemu checkpoint"))
        self._saver.submit(self._save, self._summary(), None).result()

    def record(self, result: FrameResult) -> None:
        if result.frame <= self._last_frame:  # a rejoined run's clock may be a little behind
            return
        tables = frame_rows(result, self._links)
        try:
            if self._spools:
                self._spool_arrays(result)
            for name, rows in tables.items():
                if rows:
                    _append(self._files[name], lines(rows))
        except OSError as error:
            raise unwritable(self._folder, error) from None
        self._last_frame = result.frame
        self._uncounted.append(tables)
        if self._latest is None or result.transmitted:
            self._latest = result
        if (now := time.monotonic()) >= self._checkpoint_at:
            self._checkpoint_at = now + _CHECKPOINT_S
            self._start_checkpoint()
        elif len(self._uncounted) >= _COUNTED_TOGETHER:
            self._count()

    def close(self, status: str, reason: str) -> Summary:
        self._held.close()
        summary = self._summary(status=status, reason=reason)
        conclude(self._scenario, self._tally, summary)
        with writing(self._folder):
            self._save_snapshot(self._latest)
        return summary

    def _take_up(self) -> None:
        """Count the frames that the folder holds, and write its tables again with those alone."""
        folder = self._folder
        if all((folder / name).stat().st_size == len(header(name)) for name in TABLES):
            return
        reader = TableReader(folder, self._scenario, stored_summary(folder).get("frames", 0))
        tables = self._tally.follow(reader)
        for name in TABLES:
            rows = rows_of(tables[name] if name in tables else reader.other(name))
            with replacing(folder / name) as stream:
                stream.write(header(name))
                while piece := list(itertools.islice(rows, _ROWS_AT_ONCE)):
                    stream.write(lines(piece))

    def _spool_arrays(self, result: FrameResult) -> None:
        frames, designs = self._spools[0], self._spools[-1]
        more = {"sinr_db_by_block": result.reception.sinr_db_by_block}
        _append(self._files[SPOOL], frames.encode((result.frame,), result.applied | more))
        for design in result.designs:
            if design.arrays:
                numbers = design.report.frame, design.csi_frame
                _append(self._files[DESIGN_SPOOL], designs.encode(numbers, design.arrays))

    def _count(self) -> None:
        for tables in self._uncounted:
            for name, rows in tables.items():
                self._tally.add(name, rows)
        self._uncounted.clear()

    def _summary(self, **ending: str) -> Summary:
        self._count()
        return self._tally.summary(self._folder, {**self._facts, **ending})

    def _start_checkpoint(self) -> None:
        if self._checkpoint is not None:
            if not self._checkpoint.done():
                return
            self._checkpoint.result()  # raises what it failed with
        self._checkpoint = self._saver.submit(self._save, self._summary(), self._latest)

    def _save(self, summary: Summary, latest: FrameResult | None) -> None:
        with writing(self._folder):
            summary.save()
            self._save_snapshot(latest)

    def _save_snapshot(self, result: FrameResult | None) -> None:
        if result is None:
            return
        arrays: dict[str, Any] = {"frame": result.frame, "theta": result.applied["theta"]}
        for name in "sent", "equalised":
            symbols = getattr(result.reception, name)[result.transmitted].swapaxes(0, 1)
            arrays[name] = symbols.reshape(len(symbols), -1)[:, -_SNAPSHOT_SYMBOLS:]
        if not self._scenario.carrier.flat:
            arrays["sinr_db_by_block"] = result.reception.sinr_db_by_block
        with replacing(self._folder / SNAPSHOT) as stream:
            np.savez(stream, **arrays)


def _append(descriptor: int, content: bytes) -> None:
    while content:  # a filling disk takes part of a write before it refuses one
        content = content[os.write(descriptor, content) :]
