"""results.csv: a row for each point and draw. It is also the record of how far a sweep has come."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from riscore.errors import InputError
from risemu.folder.layout import replacing
from risemu.folder.tables import damaged
from risemu.sweep.manifest import Manifest, value_text

RESULTS = "results.csv"


def header(manifest: Manifest) -> list[str]:
    return ["point", *manifest.over, "draw", *manifest.metrics]


def csv_lines(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def write_csv(file: Path, rows: Iterable[Sequence[Any]]) -> None:
    with replacing(file) as stream:
        stream.write(csv_lines(rows))


class Results:
    """Reads the table row by row. A line without its line end is not a row yet."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._file, self._manifest = folder / RESULTS, manifest
        self.rows = 0
        self.length = 0
        """Bytes up to the end of the last line that was read."""

    def __iter__(self) -> Iterator[tuple[int, list[float]]]:
        """Each row's point and metrics."""
        columns = header(self._manifest)
        try:
            lines = filter(any, csv.reader(self._lines()))
            if next(lines, columns) != columns:
                raise ValueError("another header")
            for cells in lines:
                yield self._parse(dict(zip(columns, cells, strict=True)))
                self.rows += 1
        except FileNotFoundError:  # killed before its first row
            return
        except OSError as error:
            raise damaged(self._file, error) from None
        except (ValueError, csv.Error) as error:
            raise InputError(
                f"{damaged(self._file, error)} Its first {self.rows} rows are in order"
            ) from None

    def _lines(self) -> Iterator[str]:
        with self._file.open("rb") as stream:
            for line in stream:
                if line.endswith(b"\n"):
                    self.length += len(line)
                    yield line.decode("utf-8-sig")
                elif b"\r" in line[:-1]:
                    raise ValueError("other line ends")

    def _parse(self, row: dict[str, str]) -> tuple[int, list[float]]:
        manifest = self._manifest
        point, draw = int(row["point"]), int(row["draw"])
        values = [float(row[name]) for name in manifest.metrics]
        in_place = self.rows < manifest.rows and (point, draw) == manifest.place(self.rows)
        if not (in_place and all(map(math.isfinite, values))):
            raise ValueError("not the next row")
        return point, values


def _cell(value: Any) -> str:
    """A missing number is blank. Text that a spreadsheet would run as a formula is defused."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    text = value_text(value)
    return f"'{text}" if isinstance(value, str) and text.startswith(tuple("=+-@")) else text
