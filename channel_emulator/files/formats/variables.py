"""What a file declares of a variable. All of it is known before any numbers are loaded."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.errors import InputError

MAX_VARIABLES = 10_000
MAX_CELLS = 100_000
MAX_CHANNEL_BYTES = 2**31
"""The limit on the channel variables together, unpacked, in their stored precision."""

CELL = "a cell array whose cells are not numeric arrays of one size"
STRUCT = "a struct (save its fields with save(file, '-struct', 's'))"
SPARSE = "a sparse matrix (convert it with full)"
TEXT = "text"
LOGICAL = "an array of true and false"
OBJECT = "an object"


@dataclass(frozen=True)
class Numbers:
    """A numeric array, with its axes in the order that its author saw."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    size_bytes: int
    load: Callable[[], NDArray[Any]]
    cells: bool = False
    """Whether its first axis, or its first axes, run over the cells of a cell array."""


Contents = Mapping[str, Numbers | str]
"""A file's variables by name. One that is not a numeric array has words for what it is."""


def cell_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A row or a column of cells is one axis."""
    return tuple(length for length in shape if length != 1) or (1,)


def declared_cells(
    shape: tuple[int, ...], first: Numbers | str, load: Callable[[], NDArray[Any]]
) -> Numbers | str:
    """A cell array of this shape, if all of its cells are like the first."""
    if isinstance(first, str):
        return CELL
    if math.prod(shape) > MAX_CELLS:
        return f"a cell array of more than {MAX_CELLS} cells (join them with cat)"
    whole = (*cell_axes(shape), *first.shape)
    widest = np.dtype(np.complex128)  # each cell has a type of its own
    return Numbers(whole, first.dtype, math.prod(whole) * widest.itemsize, load, cells=True)


def check_cells(name: str, shapes: Iterable[tuple[int, ...] | None]) -> None:
    """`shapes` has None for a cell that is no numeric array."""
    first = None
    for number, shape in enumerate(shapes, 1):
        if shape is None or shape != (first := first or shape):
            raise InputError(f"{name} is {CELL}: cell {number} is unlike the first")


def stacked_cells(shape: tuple[int, ...], arrays: list[NDArray[Any]]) -> NDArray[Any]:
    """`arrays` are the cells, column by column."""
    return np.stack(arrays).reshape(*cell_axes(shape), *arrays[0].shape, order="F")


def check_count(variables: int) -> None:
    if variables > MAX_VARIABLES:
        raise InputError(f"it holds more than the limit of {MAX_VARIABLES} variables")


def list_variables(contents: Contents, most: int = 12, *, brief: bool = False) -> str:
    """Such as "H (64, 4), G (3, 64), note is text", safe to print whatever the names are.

    A `brief` list names a variable that is no array without saying what it is.
    """
    entries = []
    for name, variable in list(contents.items())[:most]:
        entry = f"{name if name.isidentifier() else ascii(name):.64}"
        if isinstance(variable, Numbers):
            entry += f" {variable.shape}"
        elif not brief:
            entry += f" is {variable}"
        entries.append(entry)
    more = f" and {len(contents) - most} more" if len(contents) > most else ""
    return (", ".join(entries) or "no variables") + more
