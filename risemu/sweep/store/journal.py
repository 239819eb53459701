"""Writing a sweep's folder. Whenever its writer is killed, what is there can be resumed."""

import itertools
import logging
import math
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from riscore.arrays import RealArray
from riscore.errors import InputError
from riscore.files import write_all
from riscore.scenario import Scenario
from riscore.scenario.writing import to_toml
from risemu.folder.layout import EXPORT, REPORT, SCENARIO
from risemu.folder.lock import Lock
from risemu.folder.saving import (
    LEDGER,
    creating,
    is_ours,
    mark_ours,
    remove_ours,
    replacing,
    write_file,
    writing,
)
from risemu.sweep.store.folder import PLOTTED, is_sweep
from risemu.sweep.store.manifest import MANIFEST, Manifest, read_manifest
from risemu.sweep.store.table import (
    RESULTS,
    SUMMARY,
    Lines,
    read_results,
    rows_in_summary,
    shortfall,
)

SHORTER_RUNS = "results_of_fewer_frames.csv"
_FINAL = [SUMMARY, *(f"{name}.{kind}" for name in PLOTTED for kind in ("png", "pdf"))]
_OF_PAPER = ["sum_rate.csv", "convergence.csv", "convergence.png", "convergence.pdf"]
_ELSEWHERE = "Choose another --out, or --overwrite"

log = logging.getLogger(__name__)


class Journal:
    """Appends rows to results.csv, in their one order, and saves what is made from them."""

    def __init__(self, folder: Path, manifest: Manifest, stream: BinaryIO, rows: int) -> None:
        self.folder, self.manifest, self.rows = folder, manifest, rows
        self._lines, self._stream = Lines(manifest), stream

    def append(self, rows: Sequence[Mapping[str, float]]) -> None:
        figures = [[row.get(name, math.nan) for name in self.manifest.metrics] for row in rows]
        with writing(self.folder):
            write_all(self._stream.fileno(), self._lines.of(self.rows, figures))
        self.rows += len(rows)

    def save(self, files: Mapping[str, bytes]) -> None:
        """Write these files by name. One of the user's that is in the way gets another name."""
        with writing(self.folder):
            for name, content in files.items():
                if os.path.lexists(file := self.folder / name) and not is_ours(file):
                    kept = file.rename(_name_as_edited(file))
                    log.warning("%s was not as risemu wrote it, so it is now %s", file, kept.name)
                write_file(file, content)
                mark_ours(file)


@contextmanager
def open_journal(
    folder: Path, manifest: Manifest, first: Scenario, overwrite: bool
) -> Iterator[Journal]:
    """Start a sweep's folder, or take it up where it stopped, and hold its lock."""
    with ExitStack() as held:
        with creating(f"the sweep folder {folder}"):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder} is a file, not a folder")
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(Lock(folder))
            rows = 0
            if not is_sweep(folder):
                _check_unused(folder)
            elif overwrite:
                _remove_made(folder, SHORTER_RUNS)
            else:
                manifest, rows = _resume(folder, manifest)
            if rows == 0:  # first, so that no old row is ever taken for one of the new sweep
                (folder / RESULTS).unlink(missing_ok=True)
            manifest.save(folder)
            write_file(folder / SCENARIO, to_toml(first).encode())
            if rows == 0:
                write_file(folder / RESULTS, Lines(manifest).header)
            stream = held.enter_context((folder / RESULTS).open("ab", buffering=0))
        yield Journal(folder, manifest, stream, rows)


def _resume(folder: Path, new: Manifest) -> tuple[Manifest, int]:
    """Make the table ready for more rows. Returns the manifest to go on with, and the rows kept."""
    stored = read_manifest(folder)
    results = read_results(folder, stored)
    rows = len(results) - (len(results) % stored.draws if stored.emulated else 0)  # whole runs
    if (counted := rows_in_summary(folder)) > len(results):
        log.warning("%s: %s, so the rest are computed again", folder, shortfall(rows, counted))
    if rows == 0 and not os.path.lexists(folder / SUMMARY):  # it failed at the start
        return new, 0
    _check_continues(folder, stored, new, rows)
    if rows and stored.emulated and new.draws > stored.draws:
        _remove_made(folder, SHORTER_RUNS)
        mark_ours(kept := (folder / RESULTS).rename(_free_name(folder / SHORTER_RUNS)))
        log.info("A run cannot be lengthened, so each starts again; %s has the old", kept.name)
        rows = 0
    elif rows < new.rows:
        _cut_to(folder / RESULTS, Lines(stored), results[:rows])
        _remove_made(folder)
    else:
        _adopt_unmarked(folder)
    if rows == 0:
        return new, 0
    log.info("Resuming: %s has %d of %d results", folder, rows, new.rows)
    if stored.format < new.format and rows < new.rows:
        log.warning("%s was begun by risemu %s, and keeps its columns", folder, stored.risemu)
    return stored.continued_as(new), rows


def _check_continues(folder: Path, stored: Manifest, new: Manifest, rows: int) -> None:
    if differences := "; ".join(stored.differences(new)):
        raise InputError(f"{folder} holds a sweep of other settings: {differences}. {_ELSEWHERE}")
    if rows:
        last = stored.place(rows - 1)
        counts = ("draws", last.draw + 1, new.draws), ("runs", last.run + 1, new.runs)
        for noun, held, asked in counts:
            if asked < held:
                more = f"{held} {noun}, more than --{noun} {asked}"
                raise InputError(f"{folder} already holds {more}. {_ELSEWHERE}")


def _cut_to(file: Path, lines: Lines, results: RealArray) -> None:
    """Leave just these rows, as risemu writes them. A table that was saved anew is kept too."""
    if not len(results):
        return
    with file.open("r+b") as stream:
        if all(stream.read(len(piece)) == piece for piece in lines.whole(results)):
            stream.truncate()
            return
    shutil.copyfile(file, kept := _name_as_edited(file))
    with replacing(file) as stream:
        stream.writelines(lines.whole(results))
    log.info("%s was sorted or saved anew, so that version is now %s", file, kept.name)


def _check_unused(folder: Path) -> None:
    for name in MANIFEST, SCENARIO, RESULTS, *_FINAL:
        file = folder / name
        if os.path.lexists(file) and not (file.is_file() and file.stat().st_size == 0):
            raise InputError(f"{folder} holds a {name} that is not a sweep's: choose another --out")


def _remove_made(folder: Path, *more: str) -> None:
    """Remove what risemu made from results that are about to change."""
    _adopt_unmarked(folder)
    remove_ours(folder, [*_FINAL, *_OF_PAPER, REPORT, EXPORT, *more])


def _adopt_unmarked(folder: Path) -> None:
    """Version 0.1.0 marked none of its files, so they are known by their names."""
    if os.path.lexists(folder / LEDGER):
        return
    try:
        if read_manifest(folder).format > 1:
            return
    except InputError:  # --overwrite also mends a folder whose manifest is damaged
        return
    paper = _OF_PAPER if all((folder / name).is_file() for name in _OF_PAPER) else []
    names = [*_FINAL, *paper] if (folder / SUMMARY).is_file() else []
    if files := [folder / name for name in (*names, SHORTER_RUNS) if (folder / name).is_file()]:
        mark_ours(*files)


def _name_as_edited(file: Path) -> Path:
    return _free_name(file.with_stem(f"{file.stem}_edited"))


def _free_name(file: Path) -> Path:
    numbered = (file.with_stem(f"{file.stem}_{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([file], numbered) if not os.path.lexists(name))
