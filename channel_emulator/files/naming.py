"""Which of the files' variables are the channels."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from channel_emulator.files.formats.storage import open_file
from channel_emulator.files.formats.variables import Contents, Numbers, list_variables
from riscore.errors import InputError
from riscore.scenario.settings.channel import Channel
from riscore.scenario.sources import SOURCE_KEYS, ArrayName, Source

KEYS = SOURCE_KEYS
OWN_NAMES = ("H", "G", "D")
REFLECTED_SPELLINGS = ("hr", "hrk")
_DIRECT_SPELLINGS = ("hd", "hdk")
_BY_ENDS = tuple(
    re.compile(rf"{start}_?(?:to|2)?_?{end}", re.IGNORECASE)
    for start, end in (("bs", "ris"), ("ris", "ue"), ("bs", "ue"))
)
"""Names that give a link's two ends, such as bs_ris_cfr."""


class Unnamed(InputError):
    """Neither the keys nor the usual names say which variables are the two hops."""


@dataclass(frozen=True)
class Variable:
    """The array that a channel is in, or the two that hold its real and imaginary parts."""

    source: Source
    names: tuple[str, ...]
    arrays: tuple[Numbers, ...]

    @property
    def name(self) -> str:
        return " + 1j*".join(self.names)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arrays[0].shape

    @property
    def real(self) -> bool:
        return len(self.arrays) == 1 and self.arrays[0].dtype.kind != "c"

    @property
    def stated(self) -> bool:
        """Whether its key gives its subscripts."""
        return self.source.subscripts is not None

    def stating(self, subscripts: tuple[str, ...] | None) -> "Variable":
        return replace(self, source=replace(self.source, subscripts=subscripts))

    def is_listed(self, names: tuple[str, ...] | None, role: int) -> bool:
        """Two files may use one name, so a list may also hold the key's: ris_to_ue."""
        return not {*self.names, KEYS[role].removeprefix("channel.")}.isdisjoint(names or ())


def choose_variables(contents: Contents, channel: Channel) -> list[Variable]:
    """The variables for H, for G and, if there is a direct link, for D, in that order."""
    texts = _by_their_ends(contents, channel) or [*_hops(contents, channel)]
    if channel.direct is False:
        del texts[2:]
    elif len(texts) == 2:
        texts += _direct(contents, channel, texts)
    chosen: list[Variable] = []
    for key, text in zip(KEYS, texts, strict=False):
        variable = _variable(key, text, contents)
        if any(variable.source == other.source for other in chosen):
            raise InputError(f"{key} = {text!r}, but that variable is already another channel")
        chosen.append(variable)
    for key in ("transpose", "conjugate"):
        for name in getattr(channel, key) or ():
            blocked = channel.direct is False and name in (*contents, "bs_to_ue")
            if not (blocked or any(v.is_listed((name,), role) for role, v in enumerate(chosen))):
                names = ", ".join(variable.name for variable in chosen)
                raise InputError(f"channel.{key} lists {name!r}, but the channels are {names}")
    return chosen


def candidates(contents: Contents) -> list[Variable]:
    """The variables that could be channels."""
    return [
        Variable(Source((ArrayName(None, name),)), (name,), (array,))
        for name, array in contents.items()
        if isinstance(array, Numbers) and math.prod(array.shape) > 1 and not is_frequencies(name)
    ]


def is_frequencies(name: str) -> bool:
    return name.lower().startswith("freq")


def is_usual(name: str, role: int) -> bool:
    """Whether people give this name to that channel."""
    spellings = ("h", "g"), ("g", "h", *REFLECTED_SPELLINGS), ("d", *_DIRECT_SPELLINGS)
    return spelling(name) in spellings[role] or bool(_BY_ENDS[role].search(name))


def spelling(name: str) -> str:
    return name.lower().replace("_", "")


@contextmanager
def naming_its_file(place: ArrayName) -> Iterator[None]:
    """A fault in `channel.file` needs no more words, but one in another file does."""
    try:
        yield
    except InputError as error:
        raise InputError(f"in {place.file}: {error}" if place.file else str(error)) from None


def _by_their_ends(contents: Contents, channel: Channel) -> list[str]:
    if channel.bs_to_ris or channel.ris_to_ue or not {"H", "G"}.isdisjoint(contents):
        return []
    first, second, direct = ([n for n in contents if ends.search(n)] for ends in _BY_ENDS)
    if len(first) == len(second) == 1 and len(direct) <= 1:
        return first + second + ([] if channel.bs_to_ue else direct)
    return []


def _hops(contents: Contents, channel: Channel) -> tuple[str, str]:
    if channel.bs_to_ris and channel.ris_to_ue:
        return channel.bs_to_ris, channel.ris_to_ue
    taken = _names_taken([channel.bs_to_ris or channel.ris_to_ue or ""], channel)
    usual = [name for name in ("H", "G") if name in contents and name not in taken]
    spelt = [name for name in contents if spelling(name) in REFLECTED_SPELLINGS]
    firsts = [channel.bs_to_ris] if channel.bs_to_ris else usual
    seconds = [channel.ris_to_ue] if channel.ris_to_ue else usual + spelt
    pairs = [(first, second) for first in firsts for second in seconds if first != second]
    if pairs == [("H", "G"), ("G", "H")]:
        return "H", "G"
    if len(pairs) != 1:
        raise Unnamed(
            f"it holds {list_variables(contents)}; set {KEYS[0]} to the name of the channel from "
            f"base station to RIS, and {KEYS[1]} to that from RIS to UEs, as FILE:NAME if it is in "
            "another file"
        )
    return pairs[0]


def _direct(contents: Contents, channel: Channel, hops: list[str]) -> list[str]:
    if channel.bs_to_ue:
        return [channel.bs_to_ue]
    taken = _names_taken(hops, channel)
    usual = [name for name in contents if name == "D" or spelling(name) in _DIRECT_SPELLINGS]
    found = [name for name in usual if name not in taken]
    if len(found) > 1:
        raise InputError(f"{' or '.join(found)} could be the direct link: set {KEYS[2]} to one")
    if channel.direct and not found:
        raise InputError(
            f"channel.direct = true, but it holds {list_variables(contents)}: "
            f"set {KEYS[2]} to the direct link's name, or set channel.direct = false"
        )
    return found


def _names_taken(texts: list[str], channel: Channel) -> set[str]:
    """Those in `channel.file`."""
    places = (place for text in texts for place in Source.parse(text).places)
    here = (place for place in places if place.file in (None, channel.file))
    return {place.name or (place.file.stem if place.file else "") for place in here}


def _variable(key: str, text: str, contents: Contents) -> Variable:
    source = Source((ArrayName(None, text),)) if text in contents else Source.parse(text)
    names, arrays = [], []
    for place in source.places:
        with naming_its_file(place):
            held = open_file(place.file).contents if place.file else contents
            name = place.name or (next(iter(held)) if len(held) == 1 else "")
            if name not in held:
                raise InputError(f"{key} = {text!r}, but the file holds {list_variables(held)}")
            names.append(name)
            arrays.append(_as_numbers(name, held[name], key))
    alike = len({array.shape for array in arrays}) == 1
    if arrays[1:] and not (alike and all(array.dtype.kind != "c" for array in arrays)):
        found = " and ".join(f"{array.shape} {array.dtype.name}" for array in arrays)
        raise InputError(f"{key} = {text!r} needs two real arrays of one shape, not {found}")
    return Variable(source, tuple(names), tuple(arrays))


def _as_numbers(name: str, variable: Numbers | str, key: str) -> Numbers:
    if isinstance(variable, str):
        problem = f"is {variable}, not an array of numbers"
    elif min(variable.shape, default=1) < 1:
        problem = f"{variable.shape} is empty"
    else:
        return variable
    blocked = ", and channel.direct = false leaves it out" if key == KEYS[2] else ""
    raise InputError(f"{name} {problem}; {key} chooses another variable{blocked}")
