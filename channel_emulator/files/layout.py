"""Which axes of the variables are elements, antennas, UEs, draws and resource blocks."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from channel_emulator.files.naming import KEYS, Variable
from riscore.errors import InputError
from riscore.scenario import Scenario

MATRIX_AXES = ("nm", "kn", "km")
"""The rows and columns of H, G and D. A channel's place in this order is its role."""
_MEANINGS = {
    "n": "the element",
    "m": "the antenna",
    "k": "the UE",
    "d": "the draw",
    "f": "the resource block",
    "c": "a real and imaginary pair",
    "_": "an axis of length 1",
}


@dataclass(frozen=True)
class LinkLayout:
    """A variable with a subscript for each of its axes."""

    variable: Variable
    role: int
    subscripts: tuple[str, ...]
    oddness: int = 0
    in_order: bool = False
    """Whether its axes have the documented order."""

    @cached_property
    def lengths(self) -> dict[str, int]:
        return dict(zip(self.subscripts, self.variable.shape, strict=True))

    def length(self, letter: str) -> int:
        return self.lengths.get(letter, 1)

    @property
    def picked_lengths(self) -> set[int]:
        axes = zip(self.subscripts, self.variable.shape, strict=True)
        return {length for word, length in axes if word.isdecimal() and length > 1}

    @property
    def transposed(self) -> bool:
        """Whether its columns come before its rows."""
        axes = MATRIX_AXES[self.role]
        return [word for word in self.subscripts if word in axes] == [axes[1], axes[0]]

    def lettered(self, forms: Iterable[str]) -> "LinkLayout | None":
        """The same with the first of these subscripts that only name its axes of length 1."""
        for form in forms:
            if all(
                word in (letter, "_") for word, letter in zip(self.subscripts, form, strict=True)
            ):
                return replace(self, subscripts=tuple(form))
        return None

    def arranged(self, values: NDArray[Any]) -> NDArray[Any]:
        """A view with the axes c, d, f, rows and columns."""
        wanted = "cdf" + MATRIX_AXES[self.role]
        index = [slice(None) if s in wanted else 0 if s == "_" else int(s) for s in self.subscripts]
        kept = [word for word in self.subscripts if word in wanted]
        added = [letter for letter in wanted if letter not in kept]
        view = values[(*index, *[None] * len(added))]
        return view.transpose([(kept + added).index(letter) for letter in wanted])

    def __str__(self) -> str:
        return str(self.variable.stating(self.subscripts).source)


@dataclass(frozen=True)
class FileLayout:
    links: tuple[LinkLayout, ...]
    """H, G and perhaps D."""
    oddness: int = 0

    @property
    def sizes(self) -> tuple[int, int, int]:
        """N, M and K."""
        return self.links[0].length("n"), self.links[0].length("m"), self.links[1].length("k")

    @property
    def draws(self) -> int:
        return max(link.length("d") for link in self.links)

    @property
    def blocks(self) -> int | None:
        """None if no variable has an axis over frequency."""
        return max((link.lengths["f"] for link in self.links if "f" in link.lengths), default=None)

    @property
    def mixes_blocks(self) -> bool:
        """Whether only some links vary over the blocks, although the user did not state so."""
        varies = {link.length("f") > 1 for link in self.links}
        return len(varies) > 1 and not all(link.variable.stated for link in self.links)

    @property
    def meaning(self) -> tuple[Any, ...]:
        """Equal for two layouts that give the same channels."""
        return tuple(
            (link.variable.arrays, *(axis for axis in link.lengths.items() if axis[1] > 1))
            for link in self.links
        )

    def misfit(self) -> str:
        """A letter on whose length the variables differ. One draw, or one block, serves all."""
        for letter in "nmk":
            having = (link for link in self.links if letter in MATRIX_AXES[link.role])
            if len({link.length(letter) for link in having}) > 1:
                return letter
        return next((s for s in "df" if len({x.length(s) for x in self.links} - {1}) > 1), "")

    def contradiction(self, scenario: Scenario) -> str:
        """The sizes that the user set and this reading does not have, or nothing."""
        N, M, K = self.sizes
        bs, ue, ris = scenario.bs, scenario.ue, scenario.ris
        wrong = []
        if "antennas" in bs.model_fields_set and bs.antennas != M:
            wrong.append(f"bs.antennas = {bs.antennas}")
        if "count" in ue.model_fields_set and ue.count != K:
            wrong.append(f"ue.count = {ue.count}")
        sides = {s: getattr(ris, s) for s in ("rows", "columns") if s in ris.model_fields_set}
        if scenario.panels and ris.elements != N:
            each = (f"{p.key('ris.elements')} = {p.ris.elements}" for p in scenario.surfaces)
            return f"{' and '.join(each)}: give the panels the file's {N} elements in all"
        if len(sides) == 2 and ris.elements != N:
            both = f"ris.rows = {ris.rows} and ris.columns = {ris.columns}"
            wrong.append(f"ris.elements = {ris.elements} ({both})")
        elif not scenario.panels:
            wrong += [f"ris.{name} = {side}" for name, side in sides.items() if N % side]
        if self.blocks and scenario.carrier.resource_blocks not in (None, self.blocks):
            wrong.append(f"carrier.resource_blocks = {scenario.carrier.blocks}")
        return (
            f"{' and '.join(wrong)}: leave sizes out, and they come from the file" if wrong else ""
        )

    def as_keys(self) -> str:
        """The keys that state this reading, and what it gives."""
        quoted = (json.dumps(str(link), ensure_ascii=False) for link in self.links)
        keys = " and ".join(f"{key} = {text}" for key, text in zip(KEYS, quoted, strict=False))
        return f"{keys} for {self}"

    def __str__(self) -> str:
        N, M, K = self.sizes
        draws = "1 draw" if self.draws == 1 else f"{self.draws} draws"
        blocks = f" in {self.blocks} resource blocks" if self.blocks else ""
        return f"{draws} of N = {N} elements, M = {M} antennas and K = {K} UEs{blocks}"


def stated_link(variable: Variable, role: int) -> LinkLayout:
    """The link that the key's own subscripts give, checked against the variable's shape."""
    stated, shape = variable.source.subscripts or (), variable.shape
    try:
        _check_words(stated, role)
        words = _for_each_axis(stated, shape)
        for word, length in zip(words, (*shape, *[1] * len(words)), strict=False):
            _check_length(word, length, variable.real)
    except ValueError as error:
        raise InputError(f'{KEYS[role]} = "{variable.source}" for {shape}: {error}') from None
    return LinkLayout(variable, role, words[: len(shape)])


def _check_words(words: tuple[str, ...], role: int) -> None:
    letters = [*MATRIX_AXES[role], *"dfc_"]
    for word in words:
        if word not in letters and not word.isdecimal():
            legend = ", ".join(f"{letter} is {_MEANINGS[letter]}" for letter in letters)
            raise ValueError(
                f"{word!r} is no subscript here: {legend}, and a number picks an index"
            )
        if word.isalpha() and words.count(word) > 1:
            raise ValueError(f"{word} stands for more than one axis")


def _for_each_axis(words: tuple[str, ...], shape: tuple[int, ...]) -> tuple[str, ...]:
    """MATLAB adds and drops axes of length 1, so those need not be counted."""
    if math.prod(shape[len(words) :]) == 1:
        return words + ("_",) * (len(shape) - len(words))
    if len(words) != sum(length > 1 for length in shape):
        raise ValueError(f"{len(words)} subscripts cannot stand for {len(shape)} axes")
    each = iter(words)
    return tuple(next(each) if length > 1 else "_" for length in shape)


def _check_length(word: str, length: int, real: bool) -> None:
    if word == "_" and length != 1:
        raise ValueError(f"_ is {_MEANINGS['_']}, not of length {length}")
    if word == "c" and not (real and length == 2):
        raise ValueError("c needs real numbers, and an axis of length 2")
    if word.isdecimal() and int(word) >= length:
        raise ValueError(f"{word} is past the end of an axis of {length}, counted from 0")
