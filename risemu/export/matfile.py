"""Values in the types and under the names that suit MATLAB, and its v5 format."""

import re
import struct
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from risemu.folder.arrays import in_chunks
from risemu.folder.sheets import Columns

_NAME_LENGTH = 63
_INT8, _INT32, _UINT32, _DOUBLE, _INT64, _MATRIX = 1, 5, 6, 9, 12, 14
_DOUBLE_CLASS, _INT64_CLASS, _COMPLEX_FLAG = 6, 14, 0x800


def write_variables(stream: BinaryIO, variables: dict[str, Any]) -> None:
    from scipy.io import savemat

    file: Any = stream  # SciPy takes a stream too, though its stubs do not say so
    savemat(file, variables, long_field_names=True, do_compression=True, oned_as="column")


def append_frames_last(stream: BinaryIO, name: str, array: NDArray[Any]) -> None:
    """Add an array of 64-bit integers or of doubles, whose first axis becomes its last.

    SciPy would hold it in memory three times over, and this holds a few frames. It is not
    compressed, since that takes minutes for a gigabyte of channels and saves next to nothing.
    In column-major order with frames last, each frame's entries follow the previous frame's.
    """
    parts = (np.real, np.imag) if np.iscomplexobj(array) else (np.real,)
    group, kind = (_INT64_CLASS, _INT64) if array.dtype.kind == "i" else (_DOUBLE_CLASS, _DOUBLE)
    flags = group | _COMPLEX_FLAG * (len(parts) - 1)
    shape = (*(array.shape[1:] or (1,)), len(array))
    head = _element(_UINT32, struct.pack("=II", flags, 0))
    head += _element(_INT32, np.array(shape, np.int32).tobytes()) + _element(_INT8, name.encode())
    stream.write(_tag(_MATRIX, len(head) + len(parts) * (8 + 8 * array.size)) + head)
    for part in parts:
        stream.write(_tag(kind, 8 * array.size))
        for frames in in_chunks(array):
            stream.write(np.moveaxis(part(frames), 0, -1).tobytes("F"))


def _tag(kind: int, size: int) -> bytes:
    return struct.pack("=II", kind, size)


def _element(kind: int, content: bytes) -> bytes:
    return _tag(kind, len(content)) + content + bytes(-len(content) % 8)


def from_table(columns: Columns) -> dict[str, Any]:
    """A struct of columns, with doubles for whole numbers."""
    return struct_of(
        (name, (column.astype(float) if column.dtype.kind == "i" else column).reshape(-1, 1))
        for name, column in columns.items()
    )


def from_json(value: Any) -> Any:
    """Numbers become doubles, since MATLAB's integers round whatever they are combined with."""
    if isinstance(value, dict):
        return struct_of((name, from_json(item)) for name, item in value.items())
    if isinstance(value, list):
        items = [from_json(item) for item in value]
        numeric = all(isinstance(item, float) for item in items)
        return np.fromiter(items, float if numeric else object, len(items))
    if value is None:
        return np.nan
    if type(value) is int and abs(value) > 2**53:  # such as a seed, which a double would alter
        return value if abs(value) < 2**63 else str(value)
    return value if isinstance(value, bool | str) else float(value)


def struct_of(named: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The values under distinct names that MATLAB allows: bs.power_dbm becomes bs_power_dbm."""
    fields: dict[str, Any] = {}
    for name, value in named:
        stem = re.sub(r"[^A-Za-z0-9_]", "_", name)
        stem = stem if stem[:1].isalpha() else f"x{stem}"
        field, copies = stem[:_NAME_LENGTH], 1
        while field in fields:
            suffix = f"_{(copies := copies + 1)}"
            field = stem[: _NAME_LENGTH - len(suffix)] + suffix
        fields[field] = value
    return fields
