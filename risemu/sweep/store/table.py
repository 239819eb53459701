"""results.csv: a row for each point and draw. It is also the record of how far a sweep has come."""

import csv
import io
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from riscore.arrays import RealArray
from riscore.errors import InputError, refusing
from risemu.folder.saving import writing
from risemu.folder.sheets import ROW, Columns, Kind, Sheet
from risemu.sweep.store.columns import ALWAYS, OF_SOME_FRAMES
from risemu.sweep.store.manifest import METRIC, Manifest, RowIndex
from risemu.sweep.store.names import value_text

RESULTS = "results.csv"
SUMMARY = "summary.csv"
_IN_MEMORY_BYTES = 2**26
_ROWS_AT_ONCE = 4096


def csv_lines(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell_text, row) for row in rows)
    return text.getvalue().encode()


class Lines:
    """The table as risemu writes it."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest, self._runs = manifest, manifest.numbers_runs
        self._grid = [list(values.values()) for values in manifest.grid()]
        names = ["point", *manifest.over, "draw", *manifest.metrics, *["run"] * self._runs]
        self.header = csv_lines([names])

    def of(self, first_row: int, results: Sequence[Sequence[float]]) -> bytes:
        places = map(self._manifest.place, range(first_row, first_row + len(results)))
        return csv_lines(
            [point, *self._grid[point], draw, *figures, *[run] * self._runs]
            for (point, draw, run), figures in zip(places, results, strict=True)
        )

    def whole(self, results: RealArray) -> Iterator[bytes]:
        yield self.header
        for first in range(0, len(results), _ROWS_AT_ONCE):
            yield self.of(first, results[first : first + _ROWS_AT_ONCE].tolist())


def read_results(folder: Path, manifest: Manifest) -> RealArray:
    """The finished rows in the order of writing, shape (rows, metrics), with NaN for a blank.

    The file may have been sorted or saved anew. Raises InputError, naming the row, for any loss.
    """
    file = folder / RESULTS
    size = 0
    with refusing(f"cannot read {file}"), suppress(FileNotFoundError):  # killed before a first row
        size = file.stat().st_size
    if size <= len(header := Lines(manifest).header) and (
        not size or header.startswith(file.read_bytes())
    ):
        return np.empty((0, len(manifest.metrics)))
    return _Reader(file, manifest).read(finished=os.path.lexists(folder / SUMMARY))


def rows_in_summary(folder: Path) -> int:
    """The results that summary.csv was made from, or 0 if that cannot be told."""
    try:
        counts = Sheet(folder / SUMMARY, dict.fromkeys(("point", "draws"), Kind.COUNT)).read()
    except InputError:
        return 0
    return int(counts["draws"].sum())


def shortfall(rows: int, counted: int) -> str:
    return f"{RESULTS} has been cut to {rows:,} of the {counted:,} results that {SUMMARY} counts"


class _Reader:
    """Puts each row in its place. A large table's figures are kept on disk."""

    def __init__(self, file: Path, manifest: Manifest) -> None:
        self._manifest, metrics = manifest, manifest.metrics
        kinds = dict.fromkeys(["point", "draw", *["run"] * manifest.numbers_runs], Kind.COUNT)
        signed = {*manifest.code.get(METRIC, ()), *(name for name in metrics if "_db" in name)}
        kinds |= {m: Kind.NUMBER_OR_BLANK if m in signed else Kind.AMOUNT_OR_BLANK for m in metrics}
        self._sheet = Sheet(file, kinds)
        self._figures = _zeros(manifest.rows, len(metrics))
        self._source = _zeros(manifest.rows, 1)[:, 0]
        """Each row's number in the file, or 0."""
        self._count = 0
        self._blank_in = np.zeros((manifest.points, len(metrics)), np.int64)
        """By point and metric: a row of the file in which it is blank, or 0."""
        always = [*ALWAYS, "weighted_rate", *manifest.code.get(METRIC, ())]
        self._expected = np.tile(np.isin(metrics, always), (manifest.points, 1))

    def read(self, finished: bool) -> RealArray:
        for piece in self._sheet.pieces():
            self._take(piece)
        # A killed writer may have cut its last row short. An editor leaves out only the line end.
        last = self._sheet.unended()
        completes = finished and self._count + 1 == self._manifest.rows
        if len(last[ROW]) and (completes or not self._source[: self._count].all()):
            self._take(last)
        self._check_whole()
        return self._figures[: self._count]

    def _take(self, piece: Columns) -> None:
        manifest, numbers = self._manifest, piece[ROW]
        piece = {"run": np.zeros_like(numbers)} | piece
        limits = {"point": manifest.points, "draw": manifest.draws, "run": manifest.runs}
        for name, limit in limits.items():
            if (beyond := piece[name] >= limit).any():
                problem = f"{name} is {piece[name][beyond][0]}, but the sweep's last is {limit - 1}"
                raise self._sheet.refusal(numbers[beyond][0], problem)
        rows = manifest.row(piece["point"], piece["draw"], piece["run"])
        earlier = self._source[rows]
        self._source[rows] = numbers
        if (twice := (earlier > 0) | (self._source[rows] != numbers)).any():
            at = twice.argmax()
            first, second = sorted([int(earlier[at] or self._source[rows[at]]), int(numbers[at])])
            raise self._sheet.refusal(second, f"it has the same point and draw as row {first}")
        self._figures[rows] = figures = np.column_stack([piece[name] for name in manifest.metrics])
        self._count += len(rows)

        has_data = piece.get("data_slots", np.ones_like(numbers)) != 0
        blank, points = np.isnan(figures[has_data]), piece["point"][has_data]
        np.maximum.at(self._blank_in, points, blank * numbers[has_data, None])
        np.logical_or.at(self._expected, points, ~blank)

    def _check_whole(self) -> None:
        """No row may be missing before the last, nor a cell that a point's other rows have."""
        if not self._source[: self._count].all():
            missing = _place_text(self._manifest.place(int(self._source.argmin())))
            raise InputError(
                f"{self._sheet.file} has no row for {missing}, although it has later ones: "
                "restore that row, or start anew with --overwrite"
            )
        sparse = np.isin(self._manifest.metrics, OF_SOME_FRAMES) & self._manifest.emulated
        for point, metric in np.argwhere(self._expected & (self._blank_in > 0) & ~sparse)[:1]:
            problem = f"{self._manifest.metrics[metric]} must be a finite number, and not blank"
            raise self._sheet.refusal(self._blank_in[point, metric], problem)


def _zeros(rows: int, columns: int) -> RealArray:
    if 8 * rows * columns <= _IN_MEMORY_BYTES:
        return np.zeros((rows, columns))
    with writing(Path(tempfile.gettempdir())), tempfile.TemporaryFile() as sparse:
        return np.asarray(np.memmap(sparse, np.float64, "w+", shape=(rows, columns)))


def _place_text(place: RowIndex) -> str:
    return f"point {place.point}, draw {place.draw}" + f", run {place.run}" * (place.run > 0)


def cell_text(value: Any) -> str:
    """A missing number is blank. Text that a spreadsheet would run as a formula is defused."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    text = value_text(value)
    return f"'{text}" if isinstance(value, str) and text.startswith(tuple("=+-@")) else text
