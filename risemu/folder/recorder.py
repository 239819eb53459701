"""Writing a run folder as the frames finish."""

import os
import shutil
import threading
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from channel_emulator.results import FrameResult
from riscore.arrays import ComplexArray
from riscore.files import write_all
from riscore.runtime.node import receivers
from riscore.scenario import Scenario
from riscore.scenario.changes import Change
from risemu.folder.arrays import CSI_ERROR, Spool, spools
from risemu.folder.claiming import header
from risemu.folder.layout import DESIGN_SPOOL, SNAPSHOT, SPECTRA, SPOOL, TABLES, Row
from risemu.folder.saving import replacing
from risemu.folder.summary import Summary, Tally, stored_summary
from risemu.folder.tables import TableReader, frame_rows, lines, rows_in_pieces

RECENT_FRAMES = 1000
"""Those that stay in memory, for whoever watches the run."""
_CHECKPOINT_S = 1.0
_COUNTED_TOGETHER = 8
"""Frames. In real time each one finds the CPU's caches cold, so a few together cost less."""
_SNAPSHOT_SYMBOLS = 1000
_HURRIED_SPOOL_BYTES = 2**28
"""A run that is cut short must end within seconds, so it leaves a larger spool as it is."""


class RecentFrame(NamedTuple):
    frame: int
    ues: list[Row]
    links: list[Row]
    settings: Scenario


def conclude(scenario: Scenario, tally: Tally, summary: Summary) -> None:
    """Leave a folder as a stopped run's. A spool stays if the disk has no room to pack it."""
    summary.save()
    for spool, last_frame in zip(spools(summary.folder, scenario), tally.ends, strict=True):
        if not (scenario.run.arrays and spool.file.exists()):
            continue
        room = 0.9 * shutil.disk_usage(summary.folder).free
        hurried = summary["status"] != "done"
        if spool.file.stat().st_size <= (min(room, _HURRIED_SPOOL_BYTES) if hurried else room):
            spool.pack(last_frame)
            spool.file.unlink()


class Recorder:
    """Appends to a claimed folder, after dropping a frame that a killed writer left undone.

    A frame is with the operating system when `record` returns. The summary and the snapshot are
    saved each second by a thread, since replacing a file can take a disk milliseconds.
    `facts` are those of `Tally.summary`, and may change as the run goes on.
    """

    def __init__(self, folder: Path, scenario: Scenario, facts: Mapping[str, Any]) -> None:
        self.folder, self._scenario, self._facts = folder, scenario, facts
        self._tally, self._links = Tally(scenario), receivers(scenario)
        self._spools: tuple[Spool, ...] = spools(folder, scenario) if scenario.run.arrays else ()
        self.radio: Any = None
        """The run's `Bridge`, if it has one."""
        self._newest: FrameResult | None = None
        self._last_sent: FrameResult | None = None
        """The newest in which the AAS transmitted, or else the first."""
        self._recent: deque[RecentFrame] = deque(maxlen=RECENT_FRAMES)
        self._counting = threading.RLock()
        self._checkpoint_at = 0.0
        self._uncounted: list[dict[str, list[Row]]] = []
        self._held = ExitStack()
        self._take_up()
        self._files = {name: self._open(name) for name in TABLES}
        for spool, last in zip(self._spools, self._tally.ends, strict=False):
            self._files[spool.file.name] = self._open(spool.file.name)
            os.truncate(spool.file, spool.count(last) * spool.record.itemsize)
        self._last_frame = self._tally.last_frame
        self._saver = self._held.enter_context(ThreadPoolExecutor(1, "risemu checkpoint"))
        self._checkpoint = self._saver.submit(self._save, self._summary(), None)
        self._checkpoint.result()

    def record(self, result: FrameResult) -> None:
        if result.frame <= self._last_frame:  # a rejoined run's clock may be a little behind
            return
        tables = frame_rows(result, self._links)
        if self._spools:
            self._spool_arrays(result)
        for name, rows in tables.items():
            if rows:
                write_all(self._files[name], lines(rows))
        self._last_frame = result.frame
        rows_seen, settings = (tables["frames.csv"], tables["links.csv"]), result.settings
        with self._counting:
            self._uncounted.append(tables)
            self._recent.append(RecentFrame(result.frame, *rows_seen, settings or self._scenario))
            self._newest = result
            if self._last_sent is None or result.transmitted:
                self._last_sent = result
        if (now := time.monotonic()) >= self._checkpoint_at:
            self._checkpoint_at = now + _CHECKPOINT_S
            self._start_checkpoint()
        elif len(self._uncounted) >= _COUNTED_TOGETHER:
            self._count()

    def so_far(self) -> tuple[Summary, list[RecentFrame], FrameResult | None, FrameResult | None]:
        """From any thread: the totals, the recent frames, the newest, and the last one sent."""
        with self._counting:
            return self._summary(), list(self._recent), self._newest, self._last_sent

    def follow(self, change: Change) -> None:
        """From the first error in the CSI on, the designs' true channels are worth keeping."""
        if CSI_ERROR in change.set and self._spools:
            scenario = self._scenario.with_change(change.frame, {CSI_ERROR: change.set[CSI_ERROR]})
            if (wider := spools(self.folder, scenario)) != self._spools:
                wider[1].take_over(self._spools[-1])
                self._scenario, self._spools = scenario, wider
                self._files[DESIGN_SPOOL] = self._open(DESIGN_SPOOL)

    def close(self, status: str, reason: str) -> Summary:
        self._held.close()
        summary = self._summary(status=status, reason=reason)
        conclude(self._scenario, self._tally, summary)
        self._save_arrays(self._last_sent)
        return summary

    def _take_up(self) -> None:
        """Count the frames that the folder holds, and write its tables again with those alone."""
        folder = self.folder
        if all((folder / name).stat().st_size == len(header(name)) for name in TABLES):
            return
        reader = TableReader(folder, self._scenario, stored_summary(folder).get("frames", 0))
        tables = self._tally.follow(reader)
        for name in TABLES:
            columns = tables[name] if name in tables else reader.other(name)
            with replacing(folder / name) as stream:
                stream.write(header(name))
                stream.writelines(map(lines, rows_in_pieces(columns)))

    def _open(self, name: str) -> int:
        return self._held.enter_context((self.folder / name).open("ab", buffering=0)).fileno()

    def _spool_arrays(self, result: FrameResult) -> None:
        frames, designs = self._spools
        more = {"frame": result.frame, "positions_m": result.positions_m}
        more |= {"sinr_db_by_block": result.reception.sinr_db_by_block}
        write_all(self._files[SPOOL], frames.encode(result.applied | more))
        for design in result.designs:
            if design.arrays:
                numbers = {"frame": design.report.frame, "csi_frame": design.csi_frame}
                write_all(self._files[DESIGN_SPOOL], designs.encode(design.arrays | numbers))

    def _count(self) -> None:
        with self._counting:
            for tables in self._uncounted:
                for name, rows in tables.items():
                    self._tally.add(name, rows)
            self._uncounted.clear()

    def _summary(self, **ending: str) -> Summary:
        radio = {"radio": self.radio.summary()} if self.radio else {}
        with self._counting:
            self._count()
            return self._tally.summary(self.folder, {**self._facts, **radio, **ending})

    def _start_checkpoint(self) -> None:
        if self._checkpoint.done():
            self._checkpoint.result()  # raises what it failed with
            self._checkpoint = self._saver.submit(self._save, self._summary(), self._last_sent)

    def _save(self, summary: Summary, latest: FrameResult | None) -> None:
        summary.save()
        self._save_arrays(latest)

    def _save_arrays(self, result: FrameResult | None) -> None:
        """The snapshot of this frame, and a radio's spectra."""
        files = {SPECTRA: self.radio.spectra()} if self.radio else {}
        if result is not None:
            arrays = files[SNAPSHOT] = {"frame": result.frame, "theta": result.applied["theta"]}
            arrays |= {n: last_symbols(result, n, _SNAPSHOT_SYMBOLS) for n in ("sent", "equalised")}
            if not self._scenario.carrier.flat:
                arrays["sinr_db_by_block"] = result.reception.sinr_db_by_block
            if result.positions_m is not None:
                arrays |= {"W": result.applied["W"], "positions_m": result.positions_m}
        for name, arrays in files.items():
            with replacing(self.folder / name) as stream:
                np.savez(stream, **arrays)


def last_symbols(result: FrameResult, name: str, count: int) -> ComplexArray:
    """Each UE's last symbols that were "sent" or "equalised" in a frame, (K, count or fewer)."""
    symbols: ComplexArray = getattr(result.reception, name)[result.transmitted].swapaxes(0, 1)
    return symbols.reshape(len(symbols), -1)[:, -count:]
