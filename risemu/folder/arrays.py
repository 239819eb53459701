"""Reading a run's binary files: its arrays, and the snapshot of its last symbols."""

import io
import mmap
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError
from riscore.scenario import Scenario
from risemu.folder.layout import SNAPSHOT
from risemu.folder.sheets import Columns, chosen
from risemu.folder.spool import Spool

MAPPED_BYTES = 2**27
"""The arrays of a larger file are mapped, so only the parts that are used come into memory."""

_TURN_BYTES = 2**22
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    MemoryError,
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
)


@dataclass(frozen=True)
class Snapshot:
    """The last frame in which the AAS transmitted, or else the first."""

    frame: int
    theta: ComplexArray
    """(N,)."""
    sent: ComplexArray
    """(K, symbols), with no symbols if the AAS never transmitted."""
    equalised: ComplexArray
    sinr_db_by_block: RealArray | None = None
    """(R, K), on a carrier."""


def read_snapshot(folder: Path, scenario: Scenario) -> Snapshot:
    """Raises InputError, in words fit for the page, if it is missing or damaged."""
    with _reading(SNAPSHOT):
        file = np.load(io.BytesIO((folder / SNAPSHOT).read_bytes()), allow_pickle=False)
        theta, sent, equalised = (file[name] for name in ("theta", "sent", "equalised"))
        _check_finite(theta, sent, equalised)
        shape = (scenario.ue.count, sent.shape[1])
        if (theta.shape, sent.shape, equalised.shape) != ((scenario.ris.elements,), shape, shape):
            raise ValueError("another run's sizes")
        return Snapshot(int(file["frame"]), theta, sent, equalised, file.get("sinr_db_by_block"))


def stored_arrays(spool: Spool, last_frame: int) -> Columns:
    """Each field of the records up to this frame's, or nothing if the folder has none."""
    if spool.file.exists():
        with _reading(spool.file.name):
            count = spool.count(last_frame)
            if count * spool.record.itemsize > MAPPED_BYTES:
                records: Any = np.memmap(spool.file, spool.record, "r", shape=count)
            else:
                records = np.fromfile(spool.file, spool.record, count)
                _check_finite(*(records[name] for name in spool.record.names or ()))
        arrays = {name: records[name] for name in spool.record.names or ()}
    elif spool.archive.exists():
        with _reading(spool.archive.name), zipfile.ZipFile(spool.archive) as archive:
            arrays = {name: _member(spool, archive, name) for name in spool.record.names or ()}
            if len({len(array) for array in arrays.values()}) > 1:
                raise ValueError("arrays of different runs")
        count = int(np.searchsorted(arrays["frame"], last_frame, side="right"))
    else:
        return {}
    return chosen(arrays, slice(count)) if count else {}


def in_turn(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """An array a few frames at a time. A mapped one does not pile up in memory on the way."""
    mapping: Any = array
    while isinstance(mapping, np.ndarray):
        mapping = mapping.base
    step = max(1, _TURN_BYTES // array[0].nbytes)
    for start in range(0, len(array), step):
        yield array[start : start + step]
        if isinstance(mapping, mmap.mmap):
            mapping.madvise(mmap.MADV_DONTNEED)


def _member(spool: Spool, archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    entry = archive.getinfo(f"{name}.npy")
    with archive.open(entry) as stream:
        npy.read_magic(stream)
        shape, fortran, dtype = npy.read_array_header_1_0(stream)
        if np.dtype((dtype, shape[1:])) != spool.record[name]:
            raise ValueError("another run's sizes")
        large = spool.archive.stat().st_size > MAPPED_BYTES
        if large and entry.compress_type == zipfile.ZIP_STORED:
            with spool.archive.open("rb") as raw:
                raw.seek(entry.header_offset + 26)  # the lengths of the name and the extra field
                start = sum(struct.unpack("<HH", raw.read(4))) + raw.tell() + stream.tell()
            return np.memmap(spool.archive, dtype, "r", start, shape, "F" if fortran else "C")
        stream.seek(0)
        array: NDArray[Any] = npy.read_array(stream, allow_pickle=False)
    _check_finite(array)
    return array


def _check_finite(*arrays: NDArray[Any]) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("not finite")


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"the folder has no {name}") from None
    except _DAMAGE as error:
        cause = f": {error.strerror}" if isinstance(error, OSError) and error.strerror else ""
        raise InputError(f"{name} is damaged or unreadable{cause}") from None
