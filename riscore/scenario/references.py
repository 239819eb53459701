"""How a scenario names the user's own code. Nothing here runs that code."""

import os
import re
from collections.abc import Collection
from pathlib import Path, PurePath
from typing import Any

CODE_KEYS = ("optimizer.scheme", "channel.model")
FORM = 'your own code as "FILE.py:NAME" or "MODULE:NAME"'
CALLABLE = "<callable>"
"""Stands in a module's place for code that was handed over as an object."""

_DOTTED = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_REFERENCE = re.compile(rf"(?:[^\x00-\x1f]+\.py|{CALLABLE}|{_DOTTED}):{_DOTTED}")


def choice_or_reference(text: str, choices: Collection[str]) -> str:
    """A built-in choice in any case, or a reference to code. Raises ValueError for all else."""
    if (word := text.strip()).lower() in choices:
        return word.lower()
    if not _REFERENCE.fullmatch(word):
        raise ValueError("neither a choice nor a reference")
    return word


def is_reference(text: str) -> bool:
    return ":" in text


def split_reference(reference: str) -> tuple[str, str]:
    """The file or module, and the name in it."""
    place, _, name = reference.rpartition(":")
    return place, name


def short_reference(text: str) -> str:
    """Without its file's folder, which may differ from host to host."""
    return PurePath(text).name


def anchored_reference(text: str, folder: Path) -> str:
    """With its file's path absolute, as a saved scenario needs it."""
    place, name = split_reference(text.strip())
    file = os.path.expanduser(place.replace("\\", "/"))  # noqa: PTH111 (never raises)
    return f"{folder / file}:{name}" if place.endswith(".py") else text


def anchor_code(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    named = (key for key in CODE_KEYS if isinstance(values.get(key), str))
    return values | {key: anchored_reference(values[key], folder) for key in named}
