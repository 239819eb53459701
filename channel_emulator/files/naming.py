"""Which of a file's variables are the channels."""

from channel_emulator.files.formats.variables import Contents, Numbers, list_variables
from riscore.errors import InputError
from riscore.scenario.settings.channel import Channel

OWN_NAMES = ("H", "G", "D")
KEYS = ("channel.bs_to_ris", "channel.ris_to_ue", "channel.bs_to_ue")

_RIS_TO_UE = ("hr", "hrk")
_BS_TO_UE = ("hd", "hdk")


def choose_variables(contents: Contents, channel: Channel) -> dict[str, Numbers]:
    """The variables for H, for G and, if there is a direct link, for D, in that order."""
    names = [*_reflected(contents, channel)]
    if channel.direct is not False:
        names += _direct(contents, channel, names)
    chosen = {}
    for key, name in zip(KEYS, names, strict=False):
        if name not in contents:
            raise InputError(f"{key} = {name!r}, but the file holds {list_variables(contents)}")
        if name in chosen:
            raise InputError(f"{key} = {name!r}, but that variable is already another channel")
        chosen[name] = _as_matrices(name, contents[name], key)
    known = contents if channel.direct is False else chosen  # A blocked link may stay listed.
    for key in ("transpose", "conjugate"):
        for name in getattr(channel, key) or ():
            if name not in known:
                raise InputError(
                    f"channel.{key} lists {name!r}, but the channels are {', '.join(chosen)}"
                )
    return chosen


def _reflected(contents: Contents, channel: Channel) -> tuple[str, str]:
    usual = [name for name in ("H", "G") if name in contents]
    firsts = [channel.bs_to_ris] if channel.bs_to_ris else usual
    seconds = [channel.ris_to_ue] if channel.ris_to_ue else usual + _spelt(contents, _RIS_TO_UE)
    if channel.bs_to_ris and channel.ris_to_ue:
        return firsts[0], seconds[0]
    pairs = [(first, second) for first in firsts for second in seconds if first != second]
    if pairs == [("H", "G"), ("G", "H")]:
        return "H", "G"
    if len(pairs) != 1:
        raise InputError(
            f"it holds {list_variables(contents)}; set {KEYS[0]} to the name of the channel from "
            f"base station to RIS, and {KEYS[1]} to that from RIS to UEs"
        )
    return pairs[0]


def _direct(contents: Contents, channel: Channel, taken: list[str]) -> list[str]:
    if channel.bs_to_ue:
        return [channel.bs_to_ue]
    usual = ["D", *_spelt(contents, _BS_TO_UE)]
    found = [name for name in usual if name in contents and name not in taken]
    if len(found) > 1:
        raise InputError(f"{' or '.join(found)} could be the direct link: set {KEYS[2]} to one")
    if channel.direct and not found:
        raise InputError(
            f"channel.direct = true, but it holds {list_variables(contents)}: "
            f"set {KEYS[2]} to the direct link's name, or set channel.direct = false"
        )
    return found


def _spelt(contents: Contents, spellings: tuple[str, ...]) -> list[str]:
    return [name for name in contents if name.lower().replace("_", "") in spellings]


def _as_matrices(name: str, variable: Numbers | str, key: str) -> Numbers:
    if isinstance(variable, str):
        problem = f"is {variable}, not an array of numbers"
    elif min(variable.shape, default=1) < 1:
        problem = f"{variable.shape} is empty"
    elif len(variable.shape) > 3:
        problem = f"{variable.shape} has more axes than rows, columns and draws"
    else:
        return variable
    blocked = ", and channel.direct = false leaves it out" if key == KEYS[2] else ""
    raise InputError(f"{name} {problem}; {key} chooses another variable{blocked}")
