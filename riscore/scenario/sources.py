"""How a key names a channel in a file: ``[FILE:]NAME[SUBSCRIPTS]``. Parsed, never evaluated."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

SOURCE_KEYS = ("channel.bs_to_ris", "channel.ris_to_ue", "channel.bs_to_ue")

_SUBSCRIPTS = re.compile(r"(?P<head>.+)\[(?P<subscripts>[^][/\\]*)\]", re.DOTALL)
_PLUS_J = re.compile(r"\+\s*(?:1[ij]|j)\s*\*")
_IN_A_FILE = re.compile(r"(?P<file>[^\0]+\.\w+|[^\0]*[/\\][^\0]+)\s*:(?P<name>[^:/\\]*)")
_A_FILE = re.compile(r"[^\0]+\.(?:npy|npz|mat|pt|pth)", re.IGNORECASE)


@dataclass(frozen=True)
class ArrayName:
    """Where an array is."""

    file: Path | None
    """None stands for `channel.file`."""
    name: str
    """Empty for the only array in its file."""

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.name) if part)


@dataclass(frozen=True)
class Source:
    """A key's value, taken apart.

    >>> source = Source.parse("hops.mat:h_re + 1j*h_im[k, _, n, 25]")
    >>> [str(place) for place in source.places], source.subscripts
    (['hops.mat:h_re', 'hops.mat:h_im'], ('k', '_', 'n', '25'))
    """

    places: tuple[ArrayName, ...]
    """One array, or the real and the imaginary part."""
    subscripts: tuple[str, ...] | None = None

    @classmethod
    def parse(cls, text: str) -> "Source":
        """Any text parses, since an array in a .npz file may have any name."""
        head, subscripts = text.strip(), None
        if match := _SUBSCRIPTS.fullmatch(head):
            head, listed = match["head"], match["subscripts"].strip().lower()
            subscripts = tuple(word.strip() for word in listed.split(",")) if listed else ()
        first, *rest = (_place(part.strip()) for part in _PLUS_J.split(head, maxsplit=1))
        return cls((first, *(ArrayName(p.file or first.file, p.name) for p in rest)), subscripts)

    @property
    def files(self) -> list[Path]:
        return [place.file for place in self.places if place.file]

    def __str__(self) -> str:
        subscripts = "" if self.subscripts is None else f"[{','.join(self.subscripts)}]"
        return " + 1j*".join(map(str, self.places)) + subscripts


def anchored(text: str, folder: Path) -> str:
    """With its files' paths taken from `folder`."""
    source = Source.parse(text)
    places = tuple(ArrayName(p.file and folder / p.file, p.name) for p in source.places)
    return str(replace(source, places=places)) if source.files else text


def _place(text: str) -> ArrayName:
    if _A_FILE.fullmatch(text):
        file, name = text, ""
    elif match := _IN_A_FILE.fullmatch(text):
        file, name = match["file"].strip(), match["name"].strip()
    else:
        return ArrayName(None, text)
    return ArrayName(Path(os.path.expanduser(file.replace("\\", "/"))), name)  # noqa: PTH111
