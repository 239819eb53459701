"""Reading a run's tables, which may still be growing, or may have been cut short."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from riscore.errors import InputError

Row = dict[str, str]

_HEAD_BYTES = 4096
_SAVED_FORMS = {
    rb"\xff\xfe|\xfe\xff": "it is in UTF-16; save it as UTF-8",
    rb"[^\n]*\r[^\r\n]": "its lines end in CR alone; save it with LF or CRLF",
    rb"[^\n,]*[;\t]": "its cells are parted by semicolons or tabs; save it with commas",
    rb'[^\n,]*"frame"': "its cells are in quotes; save it without them",
}
"""How a file begins after a spreadsheet has saved it in a form of its own."""


class Tail:
    """A table read a few rows at a time. A line without its line end is not a row yet."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self.offset = 0
        """Bytes that have been handed out as rows."""
        self._columns: list[str] = []

    def rows(self, last_frame: float = math.inf, together: int = 1) -> Iterator[Row]:
        """The new rows, up to this frame's, in whole groups of `together`."""
        with self.file.open("rb") as stream:
            stream.seek(self.offset)
            if not self._columns:
                self._columns = _cells(stream.readline())
                self.offset = stream.tell()
            group: list[Row] = []
            for line in stream:
                if not line.endswith(b"\n"):
                    return
                if not line.strip():
                    continue
                group.append(row := dict(zip(self._columns, _cells(line), strict=True)))
                if int(row["frame"]) > last_frame:
                    return
                if len(group) == together:
                    self.offset = stream.tell()
                    yield from group
                    group = []


def damaged(file: Path, error: Exception) -> InputError:
    if isinstance(error, OSError):
        return InputError(f"cannot read {file}: {error.strerror}")
    cause = f": {form}" if (form := saved_form(file)) else "; was it edited, or saved anew?"
    return InputError(f"{file} is not as risemu wrote it{cause}")


def saved_form(file: Path) -> str | None:
    """What is wrong with the way in which a table was saved, if its start shows that."""
    head = b""
    if file.suffix == ".csv":
        with suppress(OSError), file.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    return next((words for form, words in _SAVED_FORMS.items() if re.match(form, head)), None)


def _cells(line: bytes) -> list[str]:
    if "\r" in (text := line.decode("utf-8-sig").rstrip("\r\n")):
        raise ValueError("lines that end in a carriage return alone")
    return text.split(",")
