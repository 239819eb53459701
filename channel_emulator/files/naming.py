"""Which of the files' variables are the channels."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import cast

from channel_emulator.files.formats.storage import open_file
from channel_emulator.files.formats.variables import Contents, Numbers, list_variables
from riscore.errors import InputError, naming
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
_SUFFIXED = re.compile(r"(?P<stem>(?i:h_?[rd](?:_?k)?)|[HGD])(?:[_.\d].*|[A-Z][a-z]+)?")
_PART = r"(?P<part>real|imag|imaginary|re|im|abs|amp|amplitude|mag|magnitude|angle|phase)"
_PARTS = (
    re.compile(rf"(?P<whole>.+?)[_.]?{_PART}(?P<more>(?:[_.].*)?)", re.IGNORECASE),
    re.compile(rf"{_PART}[_.](?P<whole>.+)(?P<more>)", re.IGNORECASE),
)
"""Names of what is only a part of complex numbers, such as H_real, Hre and imag_H."""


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
    def stem(self) -> str:
        """The usual name within its own: H for H_all, and for H_re + 1j*H_im."""
        whole = _part_of(self.names[0])[0] if self.names[1:] else self.name
        return match["stem"] if (match := _SUFFIXED.fullmatch(whole)) else whole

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
        stem = [self.stem] if self.names[1:] else []
        return not {*self.names, *stem, KEYS[role].removeprefix("channel.")}.isdisjoint(names or ())


def choose_variables(contents: Contents, channel: Channel) -> list[Variable]:
    """The variables for H, for G and, if there is a direct link, for D, in that order."""
    try:
        texts = _by_name(contents, contents, channel)
    except Unnamed:
        pool = candidates(contents)
        counts = Counter(variable.stem for variable in pool)
        stems = {v.stem: v.name for v in pool if counts[v.stem] == 1}
        texts = [stems.get(text, text) for text in _by_name(stems, contents, channel)]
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
    """The variables that could be channels. A part of complex numbers is none by itself."""
    wholes: dict[tuple[str, bool], dict[str, str]] = defaultdict(dict)
    for name, array in contents.items():
        if isinstance(array, Numbers) and math.prod(array.shape) > 1 and not is_frequencies(name):
            whole, part = (name, "") if array.dtype.kind == "c" else _part_of(name)
            wholes[whole, bool(part)][part[:2]] = name
    found = []
    for parts in wholes.values():
        names = tuple(parts[part] for part in ("", "re", "im") if part in parts)
        arrays = tuple(cast(Numbers, contents[name]) for name in names)
        if "" in parts or (len(names) == 2 and arrays[0].shape == arrays[1].shape):
            found.append(Variable(Source(tuple(ArrayName(None, n) for n in names)), names, arrays))
    return found


def _part_of(name: str) -> tuple[str, str]:
    """The name of the whole, and which part this is. That is empty for a whole."""
    match = next(filter(None, (pattern.fullmatch(name) for pattern in _PARTS)), None)
    return (match["whole"] + match["more"], match["part"].lower()) if match else (name, "")


def is_frequencies(name: str) -> bool:
    return name.lower().startswith("freq")


def is_usual(name: str, role: int) -> bool:
    """Whether people give this name to that channel."""
    spellings = ("h", "g"), ("g", "h", *REFLECTED_SPELLINGS), ("d", *_DIRECT_SPELLINGS)
    return spelling(name) in spellings[role] or bool(_BY_ENDS[role].search(name))


def spelling(name: str) -> str:
    return name.lower().replace("_", "")


def naming_its_file(place: ArrayName) -> AbstractContextManager[None]:
    """A fault in `channel.file` needs no more words, but one in another file does."""
    return naming(f"in {place.file}") if place.file else nullcontext()


def _by_name(names: Collection[str], contents: Contents, channel: Channel) -> list[str]:
    """What the keys give, and for the other links the usual ones among `names`."""
    texts = _by_their_ends(names, channel) or [*_hops(names, contents, channel)]
    if channel.direct is False:
        return texts[:2]
    return texts if texts[2:] else texts + _direct(names, contents, channel, texts)


def _by_their_ends(names: Collection[str], channel: Channel) -> list[str]:
    if channel.bs_to_ris or channel.ris_to_ue or not {"H", "G"}.isdisjoint(names):
        return []
    first, second, direct = ([n for n in names if ends.search(n)] for ends in _BY_ENDS)
    if len(first) == len(second) == 1 and len(direct) <= 1:
        return first + second + ([] if channel.bs_to_ue else direct)
    return []


def _hops(names: Collection[str], contents: Contents, channel: Channel) -> tuple[str, str]:
    if channel.bs_to_ris and channel.ris_to_ue:
        return channel.bs_to_ris, channel.ris_to_ue
    taken = _names_taken([channel.bs_to_ris or channel.ris_to_ue or ""], channel)
    usual = [name for name in ("H", "G") if name in names and name not in taken]
    spelt = [name for name in names if spelling(name) in REFLECTED_SPELLINGS]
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


def _direct(
    names: Collection[str], contents: Contents, channel: Channel, hops: list[str]
) -> list[str]:
    if channel.bs_to_ue:
        return [channel.bs_to_ue]
    taken = _names_taken(hops, channel)
    usual = [name for name in names if name == "D" or spelling(name) in _DIRECT_SPELLINGS]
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
