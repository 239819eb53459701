"""HDF5 files. MATLAB's, from -v7.3, have their axes reversed, and (real, imag) records."""

import math
from collections.abc import Callable, Iterator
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
        # MATLAB keeps the insides of cells and objects in #refs# and #subsystem#.
        names = dict.fromkeys(name for name in file if not name.startswith("#"))
        if not file.userblock_size:  # others keep arrays in groups, as in train/H
            file.visit(names.setdefault)
        variables.check_count(len(names))
        return {name: _declared(path, file, name) for name in names}


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "an HDF5 or MATLAB v7.3 file needs the extra `matlab`: run pip install h5py, "
            "or save the file with numpy.savez or with -v7"
        ) from None
    # Given a stream, HDF5 takes no lock, which a network disk or another reader could refuse.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def _declared(path: Path, file: Any, name: str) -> Numbers | str:
    import h5py

    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return "a link"
    node, load = file[name], partial(_load, path, name)
    if isinstance(node, h5py.Dataset) and _is_cells(node) and node.size:
        first = node[(0,) * node.ndim]
        first = _array(file[first], load) if first else variables.CELL
        return variables.declared_cells(node.shape[::-1], first, load)
    return _array(node, load)


def _is_cells(node: Any) -> bool:
    import h5py

    return h5py.check_ref_dtype(node.dtype) is h5py.Reference and not _lies_elsewhere(node)


def _lies_elsewhere(node: Any) -> bool:
    return bool(node.external or node.is_virtual)


def _is_matlabs(node: Any) -> bool:
    return "MATLAB_class" in node.attrs or node.file.userblock_size > 0


def _array(node: Any, load: Callable[[], NDArray[Any]]) -> Numbers | str:
    import h5py

    if "MATLAB_sparse" in node.attrs:
        return variables.SPARSE
    if "MATLAB_class" in node.attrs:
        kind = np.asarray(node.attrs["MATLAB_class"]).astype(str).item()
        if kind not in _NUMERIC_CLASSES:
            return _OTHER_CLASSES.get(kind, variables.OBJECT)
    if not isinstance(node, h5py.Dataset):
        return variables.STRUCT if _is_matlabs(node) else "a group"
    if _lies_elsewhere(node):
        return "a link"
    if "MATLAB_empty" in node.attrs:  # Its numbers are its shape.
        return "empty"
    if (dtype := _number_type(node.dtype)) is None:
        return variables.OBJECT
    entries = max(node.size, math.prod(node.chunks or ()))  # A chunk is unpacked whole.
    return Numbers(
        node.shape[:: -1 if _is_matlabs(node) else 1], dtype, entries * dtype.itemsize, load
    )


def _number_type(stored: np.dtype[Any]) -> np.dtype[Any] | None:
    if stored.names == ("real", "imag"):
        return np.result_type(stored["real"], np.complex64)
    return stored if stored.kind in "iufc" else None


def _load(path: Path, name: str) -> NDArray[Any]:
    with _open(path) as file:
        node = file[name]
        if not _is_cells(node):
            return _read(node)
        cells = [file[reference] for reference in node[()].flat]
        declared = (_array(cell, partial(_read, cell)) for cell in cells)
        variables.check_cells(name, (getattr(cell, "shape", None) for cell in declared))
        return variables.stacked_cells(node.shape[::-1], list(map(_read, cells)))


def _read(node: Any) -> NDArray[Any]:
    array = np.empty(node.shape, _number_type(node.dtype))
    parts = [(part, array.real.dtype) for part in node.dtype.names or ()]
    node.read_direct(array.view(parts) if parts else array)
    return array.T if _is_matlabs(node) else array
