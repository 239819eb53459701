"""A run's binary files: its arrays, and the snapshot of its last symbols.

A zip file cannot be read while it grows, so the arrays start as a spool of fixed-size records.
"""

import io
import mmap
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError
from riscore.scenario import Scenario
from risemu.folder.layout import ARRAYS, DESIGN_ARRAYS, DESIGN_SPOOL, SNAPSHOT, SPECTRA, SPOOL
from risemu.folder.saving import replacing
from risemu.folder.sheets import Columns, chosen

MAPPED_BYTES = 2**27
"""The arrays of a larger file are mapped, so only the parts that are used come into memory."""

CSI_ERROR = "csi.error_db"
"""The one key whose change gives the designs' records other fields."""

_CHUNK_BYTES = 2**21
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
class Spool:
    """A file of records that begin with a `frame`, in rising order, and the archive it becomes."""

    file: Path
    archive: Path
    record: np.dtype[np.void]

    def encode(self, values: Mapping[str, Any]) -> bytes:
        """One record, from its numbers and its arrays by name."""
        parts = [np.ascontiguousarray(values[name], kind).data for name, kind in self.kinds.items()]
        content = b"".join(parts)
        assert len(content) == self.record.itemsize
        return content

    @cached_property
    def kinds(self) -> dict[str, np.dtype[Any]]:
        """The type of each field's entries, by the field's name."""
        return {name: self.record[name].base for name in self.record.names or ()}

    def count(self, last_frame: int) -> int:
        """The whole records up to this frame's."""
        count, size = self.file.stat().st_size // self.record.itemsize, self.record.itemsize
        while count and np.fromfile(self.file, "<i8", 1, offset=(count - 1) * size)[0] > last_frame:
            count -= 1
        return count

    def pack(self, last_frame: int) -> None:
        """Write the archive from the records up to this frame's, a little at a time."""
        count = self.count(last_frame)
        chunk = max(1, _CHUNK_BYTES // self.record.itemsize)
        with replacing(self.archive) as stream, zipfile.ZipFile(stream, "w") as archive:
            for name in self.kinds:
                field = self.record[name]
                shape = (count, *field.shape)
                header = {"descr": field.base.str, "fortran_order": False, "shape": shape}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(member, header)
                    for start in range(0, count, chunk):
                        member.write(self._field(name, start, min(chunk, count - start)).tobytes())

    def take_over(self, narrower: "Spool") -> None:
        """Write the file again with the true channels, which so far were the designs' own CSI."""
        chunk = max(1, _CHUNK_BYTES // self.record.itemsize)
        with self.file.open("rb") as old, replacing(self.file) as new:
            while len(records := np.fromfile(old, narrower.record, chunk)):
                wider = np.empty(len(records), self.record)
                for name in self.kinds:
                    wider[name] = records[name.removeprefix("true_")]
                new.write(wider.tobytes())

    def _field(self, name: str, start: int, count: int) -> NDArray[Any]:
        offset = start * self.record.itemsize
        if count > 1:
            return np.fromfile(self.file, self.record, count, offset=offset)[name]
        fields: Any = self.record.fields
        field, place = fields[name]
        return np.fromfile(self.file, field, 1, offset=offset + place)


def spools(folder: Path, scenario: Scenario) -> tuple[Spool, Spool]:
    """Of the frames, and of the designs. A design's true channel is left out if it is its CSI."""
    K, N = scenario.ue.count, scenario.ris.elements
    shapes = {name: scenario.shapes.shown(getattr(scenario.shapes, name)) for name in "HGDW"}
    by_block = [("sinr_db_by_block", "<f8", shapes["D"][:2])] * (not scenario.carrier.flat)
    matrices = [(name, "<c16", shape) for name, shape in (shapes | {"theta": (N,)}).items()]
    imperfect = scenario.csi.inferred or not scenario.csi.flawless
    imperfect = imperfect or any(CSI_ERROR in change.set for change in scenario.changes)
    true = [(f"true_{name}", "<c16", shapes[name]) for name in "HGD" if imperfect]
    places = [("positions_m", "<f8", (K, 3))] * (scenario.channel.source == "scene")
    of_frames = np.dtype([("frame", "<i8"), *matrices, *by_block, *places])
    of_designs = np.dtype([("frame", "<i8"), ("csi_frame", "<i8"), *matrices, *true])
    return (
        Spool(folder / SPOOL, folder / ARRAYS, of_frames),
        Spool(folder / DESIGN_SPOOL, folder / DESIGN_ARRAYS, of_designs),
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
    W: ComplexArray | None = None
    positions_m: RealArray | None = None
    """(K, 3). A scene's snapshot has these two, so that its beams can be drawn without arrays."""


def read_snapshot(folder: Path, scenario: Scenario) -> Snapshot:
    """Raises InputError, in words fit for the page, if it is missing or damaged."""
    with _reading(SNAPSHOT):
        file = np.load(io.BytesIO((folder / SNAPSHOT).read_bytes()), allow_pickle=False)
        theta, sent, equalised = (file[name] for name in ("theta", "sent", "equalised"))
        _check_finite(theta, sent, equalised)
        shape = (scenario.ue.count, sent.shape[1])
        if (theta.shape, sent.shape, equalised.shape) != ((scenario.ris.elements,), shape, shape):
            raise ValueError("another run's sizes")
        more = (file.get(name) for name in ("sinr_db_by_block", "W", "positions_m"))
        return Snapshot(int(file["frame"]), theta, sent, equalised, *more)


def read_spectra(folder: Path) -> Columns:
    """Nothing if the folder has none."""
    if not (folder / SPECTRA).exists():
        return {}
    with _reading(SPECTRA):
        return dict(np.load(io.BytesIO((folder / SPECTRA).read_bytes()), allow_pickle=False))


def stored_arrays(spool: Spool, last_frame: int) -> Columns:
    """Each field of the records up to this frame's, or nothing if the folder has none."""
    if spool.file.exists():
        with _reading(spool.file.name):
            count = spool.count(last_frame)
            if count * spool.record.itemsize > MAPPED_BYTES:
                records: Any = np.memmap(spool.file, spool.record, "r", shape=count)
            else:
                records = np.fromfile(spool.file, spool.record, count)
                _check_finite(*(records[name] for name in spool.kinds))
        arrays = {name: records[name] for name in spool.kinds}
    elif spool.archive.exists():
        with _reading(spool.archive.name), zipfile.ZipFile(spool.archive) as archive:
            arrays = {name: _member(spool, archive, name) for name in spool.kinds}
            if len({len(array) for array in arrays.values()}) > 1:
                raise ValueError("arrays of different runs")
        count = int(np.searchsorted(arrays["frame"], last_frame, side="right"))
    else:
        return {}
    return chosen(arrays, slice(count)) if count else {}


def in_chunks(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """An array a few frames at a time. A mapped one does not pile up in memory on the way."""
    mapping: Any = array
    while isinstance(mapping, np.ndarray):
        mapping = mapping.base
    step = max(1, _CHUNK_BYTES // array[0].nbytes)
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
