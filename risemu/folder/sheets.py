"""CSV files as risemu writes them, and as spreadsheets and data-frame libraries save them again."""

import codecs
import csv
import io
import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.errors import InputError, refusing

Columns = dict[str, NDArray[Any]]
ROW = "#"
"""The extra column that has each row's number in its file, counted from 1 as a spreadsheet does."""

_BLOCK_BYTES = 2**21
_MOST_TITLE_ROWS = 50
_DELIMITERS = ",;\t|"
_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_SPELLINGS = str.maketrans("\u2212\u2013", "--", " '\u00a0\u2009\u202f\u2019")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d?\d?(\{mark}\d\d\d)+([.,]\d*)?") for mark in ",."}


class Kind(Enum):
    """What a column's cells must be, in the words of a refusal."""

    TEXT = "text"
    COUNT = "a whole number from 0 up"
    NUMBER = "a finite number"
    NUMBER_OR_BLANK = "a finite number or blank"
    AMOUNT = "a finite number from 0 up"
    AMOUNT_OR_BLANK = "blank or a finite number from 0 up"


class Sheet:
    """A table that may still be growing. Each `read` gives the rows that are new.

    Columns are found by name, and those in `optional` may be absent. Further ones are ignored,
    unless `others` gives their kind. It takes UTF-8 or UTF-16, any line end, quotes, semicolons,
    tabs, decimal commas, titles and empty rows. All else raises InputError with the file and row.
    """

    def __init__(
        self,
        file: Path,
        kinds: Mapping[str, Kind],
        optional: Collection[str] = (),
        others: Kind | None = None,
    ) -> None:
        self.file = file
        self._kinds, self._optional, self._others = dict(kinds), optional, others
        self._decoder: codecs.IncrementalDecoder | None = None
        self._offset = self._rows = self._width = 0
        self._rest, self._delimiter, self._decimal = "", ",", ""
        self._places: dict[str, int] = {}

    def read(self) -> Columns:
        """The rows that have their line end, in the file's order, with the column `ROW`."""
        return joined(list(self.pieces()) or [self._parse("")])

    def pieces(self) -> Iterator[Columns]:
        """The same a few megabytes at a time."""
        return map(self._parse, self._blocks())

    def unended(self) -> Columns:
        """After `read`: a last row that lacks only its line end, or no row.

        An editor may have left it so, or a killed writer may have cut its last cell short.
        """
        text, self._rest, rows = self._rest, "", self._rows
        try:
            return self._parse(text)
        except InputError:
            if not self._places and not ",".join(self._kinds).startswith(text):
                raise
            if self._places and len(_cells(text, self._delimiter)) >= self._width:
                self._rows = rows  # only the last cell can have been cut, so the others must hold
                self._parse(text.rpartition(self._delimiter)[0] + self._delimiter + "0")
            return self._parse("")

    def refusal(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.file}, row {row}: {problem}")

    def _blocks(self) -> Iterator[str]:
        with refusing(f"cannot read {self.file}"), self.file.open("rb") as stream:
            stream.seek(self._offset)
            while block := stream.read(_BLOCK_BYTES):
                self._offset += len(block)
                if self._decoder is None:
                    decoder = codecs.getincrementaldecoder(json.detect_encoding(block))
                    self._decoder = decoder(errors="replace")
                text = self._rest + self._decoder.decode(block)
                end = text.rfind("\n") + 1 or text.rfind("\r") + 1
                self._rest = text[end:]
                if len(self._rest) > _BLOCK_BYTES:
                    raise self.refusal(self._rows + 1, "this is not a row of a table")
                yield text[:end]

    def _parse(self, text: str) -> Columns:
        lines = io.StringIO(text, newline="")
        numbers, rows = [], []
        try:
            if not self._places and text.strip():
                self._find_header(lines)
            for cells in csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True):
                self._rows += 1
                if (len(cells) == self._width and cells[0].strip()) or self._is_row(cells):
                    numbers.append(self._rows)
                    rows.append(cells)
        except csv.Error as error:
            raise self.refusal(self._rows + 1, f"{error}; is a quotation mark missing?") from None
        by_place = list(zip(*rows, strict=False))
        cells_of = {name: by_place[self._places[name]] if rows else () for name in self._kinds}
        self._decimal = self._decimal or _decimal_mark(
            cell
            for name, kind in self._kinds.items()
            if kind != Kind.TEXT
            for cell in cells_of[name]
        )
        columns = {name: self._column(name, cells, numbers) for name, cells in cells_of.items()}
        return columns | {ROW: np.array(numbers, np.int64)}

    def _find_header(self, lines: io.StringIO) -> None:
        wanted = {name.lower(): name for name in self._kinds}
        required = self._kinds.keys() - self._optional
        while self._rows < _MOST_TITLE_ROWS and (line := lines.readline()):
            self._rows += 1
            for delimiter in _DELIMITERS:
                cells = _cells(line, delimiter)
                names = [wanted.get(_plain(cell)) for cell in cells]
                if len(cells) > 1 and 2 * len(set(names) - {None}) >= len(required):
                    self._delimiter, self._width = delimiter, len(cells)
                    if self._others:
                        names = [n or _plain(c) for n, c in zip(names, cells, strict=True)]
                        self._kinds |= {n: self._others for n in names if n and n not in wanted}
                    self._place(names)
                    return
        raise self.refusal(1, f"the header should name the columns {', '.join(self._kinds)}")

    def _place(self, names: list[str | None]) -> None:
        for name in self._kinds:
            if names.count(name) > 1 or not (name in names or name in self._optional):
                how = "twice" if name in names else "nowhere"
                raise self.refusal(self._rows, f"the header names the column {name} {how}")
        self._kinds = {name: kind for name, kind in self._kinds.items() if name in names}
        self._places = {name: names.index(name) for name in self._kinds}

    def _is_row(self, cells: list[str]) -> bool:
        if not "".join(cells).strip("\x1a\ufeff \t\u00a0") or cells[0].startswith("#"):
            return False
        if len(cells) <= max(self._places.values()) or "".join(cells[self._width :]).strip():
            problem = f"it has {len(cells)} cells, and the header has {self._width}"
            raise self.refusal(self._rows, problem)
        return True

    def _column(self, name: str, cells: tuple[str, ...], rows: list[int]) -> NDArray[Any]:
        if (kind := self._kinds[name]) is Kind.TEXT:
            words = {cell: cell.strip() for cell in set(cells)}
            return np.array([words[cell] for cell in cells], object)
        values = self._numbers(cells)
        good = np.isfinite(values)
        if kind not in (Kind.NUMBER, Kind.NUMBER_OR_BLANK):
            good &= values >= 0
        if kind is Kind.COUNT:
            good &= (values == np.floor(values)) & (values <= 2**53)
        elif kind in (Kind.NUMBER_OR_BLANK, Kind.AMOUNT_OR_BLANK):
            good |= np.isnan(values)
        if not good.all():
            first = int(good.argmin())
            problem = f"{name} is {cells[first][:40]!r}, and must be {kind.value}"
            if any(form.fullmatch(cells[first]) for form in _GROUPED.values()):
                problem += "; save it without thousands separators"
            raise self.refusal(rows[first], problem)
        return values.astype(np.int64) if kind is Kind.COUNT else values

    def _numbers(self, cells: tuple[str, ...]) -> NDArray[np.float64]:
        if self._decimal == "." or (self._delimiter == "," and not self._decimal):
            with suppress(ValueError):  # a cell needs a closer look
                return np.fromiter(map(float, cells), float, len(cells))
        read = {cell: _number(cell, self._decimal, self._delimiter) for cell in set(cells)}
        return np.array([read[cell] for cell in cells], float)


def joined(pieces: list[Columns]) -> Columns:
    """The pieces' rows, one after another."""
    pieces = [piece for piece in pieces if len(piece[ROW])] or pieces[-1:]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[-1]}


def chosen(columns: Columns, rows: NDArray[Any] | slice) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def _cells(line: str, delimiter: str) -> list[str]:
    start = line[: csv.field_size_limit()].partition("\r")[0]
    return next(csv.reader([start], delimiter=delimiter, skipinitialspace=True), [])


def _plain(title: str) -> str:
    return title.strip(" \t\u00a0\ufeff#'").lower().replace(" ", "_")


def _decimal_mark(cells: Iterator[str]) -> str:
    """From the first cell that can be read in only one way; empty if there is none."""
    for cell in (cell for cell in cells if not cell.isdigit()):
        marks = re.findall("[.,]", cell)
        if len(set(marks)) == 2 or (len(marks) == 1 and not _GROUPED[marks[0]].fullmatch(cell)):
            return str(marks[-1])
    return ""


def _number(cell: str, decimal: str, delimiter: str) -> float:
    """NaN for a blank, and infinity for what is not a number or could be two."""
    if (text := cell.translate(_SPELLINGS).strip().lower()) in _BLANKS:
        return np.nan
    if decimal:
        if _GROUPED[grouping := "," if decimal == "." else "."].fullmatch(text):
            text = text.replace(grouping, "")
        elif grouping in text:
            return np.inf
        text = text.replace(decimal, ".")
    elif delimiter != "," and _GROUPED["."].fullmatch(text):
        return np.inf
    try:
        return float(text)
    except ValueError:
        return np.inf
