"""MATLAB's -v7.3 files: HDF5, with axes reversed and complex numbers as (real, imag) records."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_emulator.files.formats import variables
from channel_emulator.files.formats.variables import Contents, Numbers
from riscore.errors import InputError

_NUMERIC_CLASSES = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_OTHER_CLASSES = {
    "cell": variables.CELL,
    "struct": variables.STRUCT,
    "char": variables.TEXT,
    "logical": variables.LOGICAL,
}


def scan(path: Path) -> Contents:
    with _open(path) as file:
        variables.check_count(len(file))
        # MATLAB keeps the insides of cells and objects in #refs# and #subsystem#.
        return {name: _declared(path, file, name) for name in file if not name.startswith("#")}


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            'a MATLAB v7.3 file needs h5py: run pip install -e ".[matlab]" in risemu\'s clone, '
            "or save the file with -v7"
        ) from None
    # Given a stream, HDF5 takes no lock, which a network disk or another reader could refuse.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def _declared(path: Path, file: Any, name: str) -> Numbers | str:
    import h5py

    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return "a link"
    node = file[name]
    if "MATLAB_sparse" in node.attrs:
        return variables.SPARSE
    if "MATLAB_class" in node.attrs:
        kind = np.asarray(node.attrs["MATLAB_class"]).astype(str).item()
        if kind not in _NUMERIC_CLASSES:
            return _OTHER_CLASSES.get(kind, variables.OBJECT)
    elif not file.userblock_size:
        return "HDF5 that MATLAB did not save (the order of its axes is unknown: use numpy.savez)"
    if not isinstance(node, h5py.Dataset):
        return variables.STRUCT
    if node.external or node.is_virtual:
        return "a link"
    if "MATLAB_empty" in node.attrs:  # Its numbers are its shape.
        return "empty"
    if (dtype := _number_type(node.dtype)) is None:
        return variables.OBJECT
    entries = max(node.size, math.prod(node.chunks or ()))  # A chunk is unpacked whole.
    return Numbers(node.shape[::-1], entries * dtype.itemsize, partial(_load, path, name, dtype))


def _number_type(stored: np.dtype[Any]) -> np.dtype[Any] | None:
    if stored.names == ("real", "imag"):
        return np.result_type(stored["real"], np.complex64)
    return stored if stored.kind in "iufc" else None


def _load(path: Path, name: str, dtype: np.dtype[Any]) -> NDArray[Any]:
    with _open(path) as file:
        node = file[name]
        array = np.empty(node.shape, dtype)
        parts = [(part, array.real.dtype) for part in node.dtype.names or ()]
        node.read_direct(array.view(parts) if parts else array)
    return array.T
