"""Opening a channel file by what it holds, whatever it is called, and loading each array once."""

import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_emulator.files.formats import foreign, hdf5, mat5, npz
from channel_emulator.files.formats.variables import Contents, Numbers
from riscore.arrays import energy
from riscore.errors import InputError, refusing
from riscore.files import read_head
from riscore.scenario.settings.channel import MAX_GAIN

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSET = 512
_PIECE = 2**16


@dataclass(frozen=True)
class StoredFile:
    format: str
    contents: Contents


def open_file(path: Path) -> StoredFile:
    """The file's variables, none of them loaded. An unchanged file is scanned once."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is not a file: give a .npz or .mat file, such as a run's arrays.npz")
    return _scan(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=6)  # two files' worth
def load_array(name: str, variable: Numbers) -> NDArray[Any]:
    """Finite numbers in the file's precision."""
    with _refusing_damage():
        values = variable.load()
    start = 0
    with np.errstate(all="ignore"):
        for piece in _pieces(values):
            if not (usable := abs(piece) <= MAX_GAIN).all():
                raise InputError(_unusable(name, values, start + int(usable.argmin())))
            start += piece.size
    return values


def mean_gain(values: NDArray[Any]) -> float:
    """The mean of |value|²."""
    return sum(map(energy, _pieces(values))) / values.size


def _pieces(values: NDArray[Any]) -> Iterator[Any]:
    """In the order of memory, and in double precision, with no copy of the whole."""
    flags: Any = ["external_loop", "buffered"]
    return np.nditer(values, flags, op_dtypes=complex, casting="unsafe", buffersize=_PIECE)


def _unusable(name: str, values: NDArray[Any], position: int) -> str:
    index = np.unravel_index(position, values.shape, order="F" if values.flags.fnc else "C")
    value = values[index]
    what = "NaN" if np.isnan(value) else "Inf" if np.isinf(value) else f"{value:.3g}"
    return (
        f"{name} holds {what} at index {list(map(int, index))}, counted from 0; "
        f"gains must be finite, and at most {MAX_GAIN:g} in magnitude"
    )


@lru_cache(maxsize=16)
def _scan(path: Path, _version: tuple[int, ...]) -> StoredFile:
    with refusing("cannot read it"):
        head = read_head(path, _PIECE)
    with _refusing_damage():
        if head.startswith(b"PK"):
            return StoredFile("NumPy .npz", npz.scan(path))
        if head.startswith(b"\x93NUMPY"):
            return StoredFile("NumPy .npy", npz.scan_one(path))
        if head.startswith(_HDF5) or head.startswith(_HDF5, _HDF5_OFFSET):
            return StoredFile("HDF5" if head.startswith(_HDF5) else "MATLAB v7.3", hdf5.scan(path))
        if head[mat5.HEADER_BYTES - 4 : mat5.HEADER_BYTES] in (b"\0\1IM", b"\1\0MI"):
            return StoredFile("MATLAB v5", mat5.scan(path))
    raise foreign.refusal(path, head)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Decoders meet bad bytes with exceptions and warnings of nearly every type."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except MemoryError:
        raise InputError("it does not fit in this machine's memory: save fewer draws") from None
    except Exception as error:
        detail = "".join(filter(str.isprintable, str(error)))[:120]
        raise InputError(f"it is damaged ({detail}): save or copy it again") from None
