"""NumPy's .npy array, and .npz, a zip archive of those. Nothing in them is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from channel_emulator.files.formats.foreign import pytorch_refusal
from channel_emulator.files.formats.variables import LOGICAL, TEXT, Contents, Numbers, check_count
from riscore.errors import InputError

_HEADER_BYTES = 2**14
_NOT_NUMBERS = {
    "O": "made of pickled objects (never loaded, as they can run code: save plain arrays)",
    "b": LOGICAL,
    "S": TEXT,
    "U": TEXT,
}


def scan_one(path: Path) -> Contents:
    """A .npy file's array takes the file's name."""
    with path.open("rb") as stream:
        return {path.stem: _from_header(stream, partial(_load_one, path))}


def scan(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        check_count(len(archive.infolist()))
        if any(name.endswith("/data.pkl") for name in archive.namelist()):
            raise pytorch_refusal(path)
        return {
            member.filename.removesuffix(".npy"): _declared(path, archive, member)
            for member in archive.infolist()
        }


def _declared(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Numbers | str:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # zipfile unpacks the other methods with no bound on memory.
        raise InputError("it is damaged, or is not packed as numpy.savez_compressed packs")
    with archive.open(member) as stream:
        if not member.filename.endswith(".npy"):
            return "not a NumPy array"
        return _from_header(stream, partial(_load, path, member))


def _from_header(stream: IO[bytes], load: Callable[[], NDArray[Any]]) -> Numbers | str:
    head = io.BytesIO(stream.read(_HEADER_BYTES))
    short = npy.read_magic(head) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(head)
    if dtype.kind not in "iufc":
        return _NOT_NUMBERS.get(dtype.kind, "an array of records or dates")
    return Numbers(shape, dtype, math.prod(shape) * dtype.itemsize, load)


def _load(path: Path, member: zipfile.ZipInfo) -> NDArray[Any]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        return _read(stream, member.filename)


def _load_one(path: Path) -> NDArray[Any]:
    with path.open("rb") as stream:
        return _read(stream, path.name)


def _read(stream: IO[bytes], name: str) -> NDArray[Any]:
    array = npy.read_array(stream, allow_pickle=False)
    if stream.read(1):  # Reaching the end is also what checks an archive's checksum.
        raise ValueError(f"{name} is longer than its shape")
    return array
