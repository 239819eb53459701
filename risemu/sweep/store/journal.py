"""Writing a sweep's folder. Whenever its writer is killed, what is there can be resumed."""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from riscore.arrays import RealArray
from riscore.errors import InputError
from riscore.scenario.writing import to_toml
from risemu.folder.layout import EXPORT, REPORT, SCENARIO, replacing
from risemu.folder.recorder import writing
from risemu.sweep.plan import Plan
from risemu.sweep.store.folder import PLOTTED, SUMMARY, is_sweep
from risemu.sweep.store.manifest import MANIFEST, Manifest, read_manifest
from risemu.sweep.store.table import RESULTS, Results, csv_lines, header

SHORTER_RUNS = "results_of_fewer_frames.csv"
_PLOTS = [f"{name}.{kind}" for name in PLOTTED for kind in ("png", "pdf")]
_OF_PAPER = ["sum_rate.csv", "convergence.csv", "convergence.png", "convergence.pdf"]

log = logging.getLogger(__name__)


class Journal:
    """Appends rows to results.csv, in their one order."""

    def __init__(self, folder: Path, manifest: Manifest, stream: BinaryIO, rows: int) -> None:
        self.folder, self.rows = folder, rows
        self._manifest, self._stream = manifest, stream
        self._grid = [list(values.values()) for values in manifest.grid()]

    def append(self, values: RealArray) -> None:
        places = map(self._manifest.place, range(self.rows, self.rows + len(values)))
        content = csv_lines(
            [point, *self._grid[point], draw, *metrics.tolist()]
            for (point, draw), metrics in zip(places, values, strict=True)
        )
        with writing(self.folder):
            while content:  # a filling disk takes part of a write before it refuses one
                content = content[self._stream.write(content) :]
        self.rows += len(values)


@contextmanager
def open_journal(
    folder: Path, plan: Plan, overwrite: bool, *, for_paper: bool = False
) -> Iterator[Journal]:
    """Start a sweep's folder, or take it up where it stopped. It is locked against other sweeps."""
    manifest, derived = plan.manifest, [SUMMARY, REPORT, EXPORT, *_PLOTS]
    with ExitStack() as held:
        try:
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder} is a file, not a folder")
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(_locked(folder))
            if for_paper or all((folder / name).exists() for name in _OF_PAPER):
                derived += _OF_PAPER
            rows = length = 0
            if not is_sweep(folder):
                _check_unused(folder, [MANIFEST, SCENARIO, RESULTS, SHORTER_RUNS, *derived])
            elif overwrite:
                _remove(folder, [RESULTS, SHORTER_RUNS])
            else:
                rows, length = _resume(folder, manifest)
            if rows < manifest.rows:  # they would be of other results than the table's
                _remove(folder, derived)
            manifest.save(folder)
            with replacing(folder / SCENARIO) as file:
                file.write(to_toml(plan.points[0].scenario).encode())
            if rows == 0:
                with replacing(folder / RESULTS) as file:
                    length = file.write(csv_lines([header(manifest)]))
            stream = held.enter_context((folder / RESULTS).open("ab", buffering=0))
            stream.truncate(length)
        except OSError as error:
            raise InputError(f"cannot write the sweep folder {folder}: {error.strerror}") from None
        yield Journal(folder, manifest, stream, rows)


def _resume(folder: Path, manifest: Manifest) -> tuple[int, int]:
    """The rows that can be kept, and their length in bytes."""
    stored = read_manifest(folder)
    if differences := list(stored.differences(manifest)):
        raise InputError(
            f"{folder} holds a sweep of other settings: {'; '.join(differences)}. "
            "Choose another --out, or --overwrite"
        )
    rows = length = 0
    for _ in (results := Results(folder, stored)):
        if not stored.emulated or (results.rows + 1) % stored.draws == 0:  # whole runs only
            rows, length = results.rows + 1, results.length
    needed = stored.draws if rows and stored.emulated else -(-rows // stored.points)
    if manifest.draws < needed:
        raise InputError(
            f"{folder} already holds {needed} draws, more than --draws {manifest.draws}. "
            "Choose another --out, or --overwrite"
        )
    if rows and stored.emulated and manifest.draws > stored.draws:
        (folder / RESULTS).replace(folder / SHORTER_RUNS)
        log.info("A run cannot be lengthened, so each starts again; %s has the old", SHORTER_RUNS)
        return 0, 0
    if rows:
        log.info("Resuming: %s has %d of %d results", folder, rows, manifest.rows)
    return rows, length


def _check_unused(folder: Path, names: list[str]) -> None:
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder} holds a {name} that is not a sweep's: choose another --out")


def _remove(folder: Path, names: list[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when its holder dies."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no such locks
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another sweep is writing {folder}") from None
        yield
    finally:
        os.close(descriptor)
