"""Writing a run folder as the frames finish."""

import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from channel_emulator.results import FrameResult
from riscore.errors import RunError
from riscore.runtime.link import DROP_CAUSES
from riscore.scenario import Scenario
from riscore.wire.messages import Role
from risemu.folder import layout
from risemu.folder.spool import record_type, seal_arrays
from risemu.folder.summary import Summary, summarise
from risemu.folder.tables import Tail
from risemu.folder.tally import Tally

_TALLY_S = 0.05
_CHECKPOINT_S = 1.0
_SNAPSHOT_SYMBOLS = 1000
_HURRIED_SPOOL_BYTES = 2**28
"""A run that is cut short must end within seconds, so it leaves a larger spool as it is."""

Cells = tuple[object, ...]


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write in {folder}: {error.strerror}") from None


def conclude(scenario: Scenario, summary: Summary) -> None:
    """Leave a folder as a stopped run's."""
    folder = summary.folder
    with writing(folder):
        summary.save()
        spool = folder / layout.SPOOL
        small = spool.exists() and spool.stat().st_size <= _HURRIED_SPOOL_BYTES
        if small or summary["status"] == "done":
            seal_arrays(folder, scenario, summary["frames"])


class Recorder:
    """Appends to a claimed folder, after dropping a frame that a killed writer left undone."""

    def __init__(self, folder: Path, scenario: Scenario, pids: dict[Role, int | None]) -> None:
        self._folder, self._scenario, self._pids = folder, scenario, pids
        self._tally = Tally(folder, scenario)
        self._record = record_type(scenario)
        self._latest: FrameResult | None = None
        self._recorded_at = time.monotonic() - _CHECKPOINT_S
        self._files = ExitStack()
        self._tally.update()
        with writing(folder):
            self._streams = {
                name: self._reopen(name, self._finished(name)) for name in layout.TABLES
            }
            if scenario.run.arrays:
                size = self._tally.frames * self._record.itemsize
                self._streams[layout.SPOOL] = self._reopen(layout.SPOOL, size)
            self._save_summary()

    def record(self, result: FrameResult) -> None:
        with writing(self._folder):
            if self._scenario.run.arrays:
                record = np.array((result.frame, *result.applied.values()), dtype=self._record)
                self._append(layout.SPOOL, record.tobytes())
            for name, rows in zip(layout.TABLES, _tables(result), strict=True):
                lines = (",".join(map(str, (result.frame, *row))) + "\n" for row in rows)
                self._append(name, "".join(lines).encode())
            if self._latest is None or result.transmitted:
                self._latest = result
            self._do_chores()

    def close(self, status: str, reason: str) -> Summary:
        self._files.close()
        summary = summarise(self._folder, self._tally, self._pids, status, reason)
        conclude(self._scenario, summary)
        with writing(self._folder):
            self._save_snapshot()
        return summary

    def _finished(self, name: str) -> int:
        """The length of a table's part that belongs to finished frames."""
        tail = Tail(self._folder / name)
        for _ in tail.rows(self._tally.last_frame):
            pass
        return tail.offset

    def _reopen(self, name: str, size: int) -> BinaryIO:
        stream = self._files.enter_context((self._folder / name).open("ab", buffering=0))
        stream.truncate(size)
        return stream

    def _append(self, name: str, content: bytes) -> None:
        while content:  # a filling disk takes part of a write before it refuses one
            content = content[os.write(self._streams[name].fileno(), content) :]

    def _do_chores(self) -> None:
        """Each has its own beat. Together they would hold up a realtime run past its slack."""
        before, self._recorded_at = self._recorded_at, time.monotonic()
        for chore, period_s, phase_s in (
            (self._tally.update, _TALLY_S, 0.0),
            (self._save_summary, _CHECKPOINT_S, 0.0),
            (self._save_snapshot, _CHECKPOINT_S, _CHECKPOINT_S / 2),
        ):
            if (before + phase_s) // period_s < (self._recorded_at + phase_s) // period_s:
                chore()

    def _save_summary(self) -> None:
        summarise(self._folder, self._tally, self._pids).save()

    def _save_snapshot(self) -> None:
        if (result := self._latest) is None:
            return
        sent, equalised = (
            symbols[result.transmitted].swapaxes(0, 1).reshape(symbols.shape[1], -1)
            for symbols in (result.reception.sent, result.reception.equalised)
        )
        with layout.replacing(self._folder / layout.SNAPSHOT) as stream:
            np.savez(
                stream,
                frame=result.frame,
                theta=result.applied["theta"],
                sent=sent[:, -_SNAPSHOT_SYMBOLS:],
                equalised=equalised[:, -_SNAPSHOT_SYMBOLS:],
            )


def _tables(result: FrameResult) -> tuple[list[Cells], ...]:
    """Each table's rows, without the frame's number, in the order of `layout.TABLES`."""
    made = [design for report in result.reports for design in report.designs]
    designs = [(d.frame, d.solve_s, len(d.history), d.steps, d.unproved) for d in made]
    convergence = [(d.frame, i, mse) for d in made for i, mse in enumerate(d.history, 1)]
    events = [
        (node, event, count)
        for node, counts in sorted(result.counts.items())
        for event, count in sorted(counts.items())
        if count and event not in layout.RECEIVER_COUNTS
    ]
    metrics = np.array([getattr(result.reception, name) for name in layout.UE_METRICS])
    silent_slots = len(result.reception.sent) - len(result.transmitted)
    timing = (silent_slots, result.late_slots, result.behind_s)
    frames = [(ue, *values, *timing) for ue, values in enumerate(metrics.T.tolist())]
    return list(_link_rows(result)), list(designs), list(convergence), list(events), list(frames)


def _link_rows(result: FrameResult) -> Iterator[Cells]:
    for name, receiver in layout.RECEIVERS.items():
        reports = [report.links[name] for report in result.reports if name in report.links]
        counts: Counter[str] = Counter()
        for report in reports:
            counts.update(report.counts)
        counts["dropped"] = sum(counts[cause] for cause in DROP_CAUSES)
        counts["sent"] = counts["delivered"] + counts["dropped"]
        received = result.counts.get(receiver, Counter())
        yield (
            name,
            *(counts[column] for column in layout.LINK_COUNTS),
            *(received[column] for column in layout.RECEIVER_COUNTS),
            max((r.delay_s for r in reports if r.delay_s is not None), default=""),
        )
