"""The numeric arrays of a Level 5 MAT-file, which MATLAB writes for -v6 and -v7, its default.

A file is a 128-byte header and a row of elements, each a type, a length and data padded to
8 bytes. A variable is an element, deflated or not, that holds elements for its class, shape, name,
real part and imaginary part. A cell array holds such an element for each cell in their place.

scipy.io.loadmat trusts the types and lengths that it reads, so one wrong byte can crash the
interpreter or claim gigabytes. Here each is checked first, and numbers are read in pieces.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from channel_emulator.files.formats import variables
from channel_emulator.files.formats.variables import Contents, Numbers

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL_CLASS, _OPAQUE_CLASS = 1, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_NUMERIC_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_OTHER_CLASSES = {
    _CELL_CLASS: variables.CELL,
    2: variables.STRUCT,
    4: variables.TEXT,
    5: variables.SPARSE,
}
_PIECE = 2**16


@dataclass(frozen=True)
class _Header:
    name: str
    flags: int
    shape: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype[Any]:
        real = np.dtype(_NUMERIC_CLASSES[self.flags & 0xFF])
        return np.result_type(real, np.complex64) if self.flags & _COMPLEX_FLAG else real

    def declared(self, load: Callable[[], NDArray[Any]]) -> Numbers | str:
        if self.flags & 0xFF not in _NUMERIC_CLASSES:
            return _OTHER_CLASSES.get(self.flags & 0xFF, variables.OBJECT)
        if self.flags & _LOGICAL_FLAG:
            return variables.LOGICAL
        return Numbers(self.shape, self.dtype, math.prod(self.shape) * self.dtype.itemsize, load)


class _Variable:
    """Reads, from front to back, the variable that starts at an offset."""

    def __init__(self, file: BinaryIO, order: str, offset: int) -> None:
        self._file, self._order = file, order
        file.seek(offset)
        kind, self._left = struct.unpack(f"{order}II", file.read(8))
        self.end: int = offset + 8 + self._left
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        self._inline: bytes | None = None
        if self._inflater:
            kind, _ = self._tag()
        if kind != _MATRIX:
            raise ValueError(f"no variable starts at byte {offset}")
        self.header = self._header()

    def declared(self, load: Callable[[], NDArray[Any]]) -> Numbers | str:
        header = self.header
        if header.flags & 0xFF == _CELL_CLASS and all(header.shape) and (first := self._cell()):
            return variables.declared_cells(header.shape, first.declared(load), load)
        return header.declared(load)

    def numbers(self) -> NDArray[Any]:
        header = self.header
        if header.flags & 0xFF == _CELL_CLASS:
            values = variables.stacked_cells(header.name, header.shape, self._cells())
        else:
            values = self._array(header)
        # Reaching the end also checks the checksum, though some writers stop before they give one.
        if self._read(1):
            raise ValueError(f"{header.name} does not end where it should")
        return values

    def _header(self) -> _Header:
        (flags,) = struct.unpack(f"{self._order}I4x", self._field())
        sizes = b"" if flags & 0xFF == _OPAQUE_CLASS else self._field()
        shape = tuple(np.frombuffer(sizes, f"{self._order}u4").tolist())
        return _Header(self._field().decode("latin-1"), flags, shape)

    def _cell(self) -> _Header | None:
        """The next cell's header. One that was never filled has none."""
        kind, size = self._tag()
        return self._header() if kind == _MATRIX and size else None

    def _cells(self) -> Iterator[NDArray[Any] | None]:
        first = None
        for _ in range(math.prod(self.header.shape)):
            cell = self._cell()
            first = first or cell
            if (
                cell
                and first
                and cell.shape == first.shape
                and cell.flags & 0xFF in _NUMERIC_CLASSES
            ):
                yield self._array(cell)
            else:
                yield None

    def _array(self, header: _Header) -> NDArray[Any]:
        flat = np.empty(math.prod(header.shape), header.dtype)
        for part in (flat.real, flat.imag) if flat.dtype.kind == "c" else (flat,):
            kind, size = self._tag()
            stored = np.dtype(self._order + _TYPES[kind])  # MATLAB narrows whole numbers.
            if size != part.size * stored.itemsize:
                raise ValueError(f"{self.header.name} does not have the length of its shape")
            for start in range(0, part.size, _PIECE):
                piece = part[start : start + _PIECE]
                piece[:] = np.frombuffer(self._exactly(piece.size * stored.itemsize), stored)
            self._skip_padding(size)
        return flat.reshape(header.shape, order="F")

    def _tag(self) -> tuple[int, int]:
        tag = self._exactly(8)
        kind, size = struct.unpack(f"{self._order}II", tag)
        if kind >> 16:  # Up to 4 bytes of data may share the tag's 8.
            kind, size = kind & 0xFFFF, kind >> 16
            self._inline = tag[4:]
        return kind, size

    def _field(self) -> bytes:
        _, size = self._tag()
        if size > _PIECE:
            raise ValueError("a variable's header is too long")
        data = self._exactly(size)
        self._skip_padding(size)
        return data

    def _skip_padding(self, size: int) -> None:
        if self._inline is None:
            self._read(-size % 8)
        self._inline = None

    def _exactly(self, size: int) -> bytes:
        data = self._read(size) if self._inline is None else self._inline[:size]
        if len(data) < size:
            raise EOFError("a variable is cut short")
        return data

    def _read(self, size: int) -> bytes:
        if not self._inflater:
            return self._from_file(size)
        data = b""
        while len(data) < size and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._from_file(_PIECE)
            more = self._inflater.decompress(packed, size - len(data))
            if not (packed or more):
                break
            data += more
        return data

    def _from_file(self, size: int) -> bytes:
        data = self._file.read(min(size, self._left))
        self._left -= len(data)
        return data


def scan(path: Path) -> Contents:
    contents: dict[str, Numbers | str] = {}
    offset, size, count = HEADER_BYTES, path.stat().st_size, 0
    with path.open("rb") as file:
        order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
        while offset < size:
            variables.check_count(count := count + 1)
            variable = _Variable(file, order, offset)
            if variable.end > size:
                raise EOFError("it is cut short")
            contents[variable.header.name] = variable.declared(partial(_load, path, order, offset))
            offset = variable.end
    contents.pop("", None)  # where MATLAB keeps the insides of objects
    return contents


def _load(path: Path, order: str, offset: int) -> NDArray[Any]:
    with path.open("rb") as file:
        return _Variable(file, order, offset).numbers()
