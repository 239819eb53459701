"""Level 5 MAT-files, which MATLAB writes for -v6 and -v7, its default. SciPy reads the numbers.

A file is a 128-byte header and a row of elements, each a type, a length and data padded to
8 bytes. A variable is an element, deflated or not, that holds elements for its class, shape and
name, and then for its real and imaginary parts, or for its cells.

SciPy trusts those types and lengths, so one wrong byte can crash the interpreter or claim
gigabytes, and it cannot tell a variable's size without loading it. That is what is added here.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from channel_emulator.files.formats import variables
from channel_emulator.files.formats.variables import Contents, Numbers

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _OPAQUE = 1, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_NUMERIC = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_OTHERS = {_CELL: variables.CELL, 2: variables.STRUCT, 4: variables.TEXT, 5: variables.SPARSE}
_HEAD_BYTES = 2**12
"""More than the class, shape and name of a variable and of its first cell take."""


class _Matrix:
    """A variable or a cell, parsed from its bytes, of which the first are enough."""

    def __init__(self, data: memoryview, order: str) -> None:
        self._order, self._rest = order, _elements(data, order)
        (self._flags,) = struct.unpack(f"{order}I4x", next(self._rest)[1])
        self._class = self._flags & 0xFF
        sizes = b"" if self._class == _OPAQUE else next(self._rest)[1]
        self.shape = tuple(np.frombuffer(sizes, f"{order}u4").tolist())
        self.name = bytes(next(self._rest)[1]).decode("latin-1")

    def declared(self, load: Callable[[], NDArray[Any]], outer: bool = True) -> Numbers | str:
        if outer and self._class == _CELL and all(self.shape) and (first := self._cell()):
            return variables.declared_cells(self.shape, first.declared(load, outer=False), load)
        if self._class not in _NUMERIC:
            return _OTHERS.get(self._class, variables.OBJECT)
        if self._flags & _LOGICAL_FLAG:
            return variables.LOGICAL
        dtype = np.dtype(_NUMERIC[self._class])
        dtype = np.result_type(dtype, np.complex64) if self._flags & _COMPLEX_FLAG else dtype
        return Numbers(self.shape, dtype, math.prod(self.shape) * dtype.itemsize, load)

    def check(self) -> None:
        """Raises an exception unless it holds just the numbers that its shape calls for."""
        if self._class == _CELL:
            cells = [self._cell() for _ in range(math.prod(self.shape))]
            shapes = (c.shape if c and c._class in _NUMERIC else None for c in cells)
            variables.check_cells(self.name, shapes)
            for cell in filter(None, cells):
                cell.check()
            return
        lengths = [len(data) / _TYPE_BYTES[kind] for kind, data in self._rest]
        if lengths != [math.prod(self.shape)] * (2 if self._flags & _COMPLEX_FLAG else 1):
            raise ValueError(f"{self.name} is cut short, or does not have the length of its shape")

    def _cell(self) -> "_Matrix | None":
        """The next cell. One that was never filled is None."""
        kind, data = next(self._rest)
        return _Matrix(data, self._order) if kind == _MATRIX and data else None


def scan(path: Path) -> Contents:
    contents: dict[str, Numbers | str] = {}
    offsets: dict[str, list[int]] = {}
    offset, size, count = HEADER_BYTES, path.stat().st_size, 0
    with path.open("rb") as file:
        order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
        while offset < size:
            variables.check_count(count := count + 1)
            matrix, end = _variable(file, order, offset, _HEAD_BYTES)
            if end > size:
                raise EOFError("it is cut short")
            (places := offsets.setdefault(matrix.name, [])).append(offset)
            contents[matrix.name] = matrix.declared(
                partial(_load, path, order, matrix.name, places)
            )
            offset = end
    contents.pop("", None)  # where MATLAB keeps the insides of objects
    return contents


def _load(path: Path, order: str, name: str, offsets: list[int]) -> NDArray[Any]:
    """Of several variables with one name, the last counts."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        for offset in offsets:
            _variable(file, order, offset, variables.MAX_CHANNEL_BYTES + 2**24)[0].check()
    found: Any = loadmat(path, appendmat=False, variable_names=[name] * len(offsets))
    array: NDArray[Any] = found[name]
    if array.dtype.kind == "O":
        return variables.stacked_cells(array.shape, list(array.ravel(order="F")))
    return array


def _variable(file: BinaryIO, order: str, offset: int, most: int) -> tuple[_Matrix, int]:
    """The variable that starts here, from about so many of its bytes, and where it ends."""
    file.seek(offset)
    kind, size = struct.unpack(f"{order}II", file.read(8))
    data = memoryview(file.read(min(size, 16 * most)))
    if kind == _COMPRESSED:
        kind, data = next(_elements(memoryview(zlib.decompressobj().decompress(data, most)), order))
    if kind != _MATRIX:
        raise ValueError(f"no variable starts at byte {offset}")
    return _Matrix(data, order), offset + 8 + size


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        # Up to 4 bytes of data may share the 8 of their type and length.
        kind, start, size = (kind & 0xFFFF, 4, kind >> 16) if kind >> 16 else (kind, 8, size)
        yield kind, data[start : start + size]
        data = data[start + size + -(start + size) % 8 :]
