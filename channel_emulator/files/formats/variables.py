"""What a file declares of a variable. All of it is known before any numbers are loaded."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from riscore.errors import InputError

MAX_VARIABLES = 10_000
MAX_CHANNEL_BYTES = 2**31
"""The limit on the channel variables together, unpacked, in their stored precision."""

CELL = "a cell array (join its cells with cat(3, c{:}))"
STRUCT = "a struct (save its fields with save(file, '-struct', 's'))"
SPARSE = "a sparse matrix (convert it with full)"
TEXT = "text"
LOGICAL = "an array of true and false"
OBJECT = "an object"


@dataclass(frozen=True)
class Numbers:
    """A numeric array, with its axes in the order that its author saw."""

    shape: tuple[int, ...]
    size_bytes: int
    load: Callable[[], NDArray[Any]]


Contents = Mapping[str, Numbers | str]
"""A file's variables by name. One that is not a numeric array has words for what it is."""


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
