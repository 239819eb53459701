"""results.csv: a row for each point and draw. It is also the record of how far a sweep has come."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from riscore.errors import InputError
from risemu.folder.layout import replacing
from risemu.folder.tables import damaged, saved_form
from risemu.sweep.store.manifest import Manifest, value_text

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
        reader = csv.reader(self._lines())
        lines = (cells for cells in reader if "".join(cells).strip())
        try:
            if next(lines, columns) != columns:
                raise ValueError(f"the header should be {','.join(columns)}")
            for cells in lines:
                if len(cells) != len(columns):
                    raise ValueError(f"it has {len(cells)} cells, not {len(columns)}")
                yield self._parse(dict(zip(columns, cells, strict=True)))
                self.rows += 1
        except FileNotFoundError:  # killed before its first row
            return
        except OSError as error:
            raise damaged(self._file, error) from None
        except (ValueError, csv.Error) as error:
            if saved_form(self._file):
                raise damaged(self._file, error) from None
            advice = "Delete that line and those after it" if reader.line_num > 1 else "Restore it"
            raise InputError(
                f"{self._file} is not as risemu wrote it. Line {reader.line_num}: {error!s:.300}. "
                f"{advice}, and the sweep can be resumed"
            ) from None

    def _lines(self) -> Iterator[str]:
        with self._file.open("rb") as stream:
            for line in stream:
                if line.endswith(b"\n") or b"\r" in line[:-1]:  # csv refuses the second kind
                    self.length += len(line)
                    yield line.decode("utf-8-sig", errors="replace")

    def _parse(self, row: dict[str, str]) -> tuple[int, list[float]]:
        manifest = self._manifest
        point, draw = int(row["point"]), int(row["draw"])
        values = [float(row[name]) for name in manifest.metrics]
        if self.rows == manifest.rows or (point, draw) != manifest.place(self.rows):
            raise ValueError(f"point {point}, draw {draw} is out of order")
        if not all(map(math.isfinite, values)):
            raise ValueError("a result is not a finite number")
        return point, values


def _cell(value: Any) -> str:
    """A missing number is blank. Text that a spreadsheet would run as a formula is defused."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    text = value_text(value)
    return f"'{text}" if isinstance(value, str) and text.startswith(tuple("=+-@")) else text
