"""Numbers as engineers type them: 10M, 1ms, 30dBm. A key's name ends in its unit."""

import math
import re
from decimal import Decimal
from typing import Any, NamedTuple

from riscore.errors import InputError

NUMBER = r"[-+]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][-+]?\d{1,2})?"
UNIT = r"(?:[^\W\d_]|[%°])(?:[^\W\d_]|/){0,15}"
_QUANTITY = re.compile(rf"({NUMBER})\s*({UNIT})?")


class _Kind(NamedTuple):
    name: str
    examples: str
    factors: dict[str, str]
    """What each spelling multiplies by, as decimal text, so that 0.3ms is exactly 0.0003."""


def _prefixed(units: str, prefixes: dict[str, str]) -> dict[str, str]:
    return {prefix + unit: by for prefix, by in prefixes.items() for unit in units.split(",")}


_LARGE = {"": "1", "k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9", "g": "1e9", "T": "1e12"}
_SMALL = {"": "1", "m": "1e-3", "u": "1e-6", "µ": "1e-6", "μ": "1e-6", "n": "1e-9", "p": "1e-12"}
_WATTS = _prefixed("W,w", _SMALL | {"k": "1e3"})
_PLAIN = _Kind("a plain number", "200, 10k or 5%", _LARGE | {"%": "0.01"})
_KINDS = {
    "bps": _Kind(
        "a bit rate",
        "10M, 64kbit/s or 1Gbps",
        _prefixed(",bps,b/s,bit,bit/s,bits/s", _LARGE | {"m": "1e6"}),  # nobody means millibits
    ),
    "s": _Kind(
        "a time", "1ms, 500us or 2s", _prefixed("s,sec", _SMALL) | {"min": "60", "h": "3600"}
    ),
    "hz": _Kind("a frequency", "5Hz or 30kHz", _prefixed(",Hz,hz,HZ", _LARGE) | {"mHz": "1e-3"}),
    "dbm": _Kind("a power", "30dBm or 200mW", _prefixed("dBm,dbm,DBM", {"": "1"})),
    "db": _Kind("a ratio in decibels", "-20dB", _prefixed("dB,db,DB", {"": "1"})),
    "deg": _Kind("an angle", "30deg", {"deg": "1", "°": "1", "rad": repr(180 / math.pi)}),
    "m": _Kind("a distance", "20m or 1.5km", {"m": "1", "km": "1e3", "cm": "0.01", "mm": "1e-3"}),
    "mps": _Kind("a speed", "1.4m/s or 30km/h", {"m/s": "1", "km/h": repr(1 / 3.6)}),
    "dbfs": _Kind("a level", "-12dBFS", _prefixed("dBFS,dbfs,dB", {"": "1"})),
    "bytes": _Kind("a size", "1500B or 9kB", _prefixed(",B", _LARGE)),
    "wavelengths": _Kind("a length in wavelengths", "0.5", {"λ": "1"}),
}
_UNNAMED_UNITS = {"outages": "s"}


def parse_quantity(key: str, text: str) -> int | float:
    """The number that `text` stands for, in the unit of `key`. Raises InputError for another unit.

    >>> parse_quantity("fronthaul.rate_bps", "10M"), parse_quantity("ris_link.delay_s", "0.3 ms")
    (10000000.0, 0.0003)
    >>> parse_quantity("bs.power_dbm", "1W"), parse_quantity("run.frames", "2k")
    (30.0, 2000)
    """
    name = re.split("[._]", re.sub(r"(\.([xyz]|\d+))+$", "", key))[-1]
    kind = _KINDS.get(_UNNAMED_UNITS.get(name, name), _PLAIN)
    takes = f"{key} takes {kind.name}, such as {kind.examples}"
    if not (match := _QUANTITY.fullmatch(text.strip().replace("−", "-"))):
        raise InputError(f"{text!r:.80} is not a number: {takes}")
    number, unit = Decimal(match[1]), match[2]
    if unit is None:
        return int(number) if match[1].lstrip("+-").isdigit() else float(number)
    if name == "dbm" and unit in _WATTS and number > 0:
        return float(10 * (number * Decimal(_WATTS[unit])).log10() + 30)
    if name == "dbm" and unit.lower() == "dbw":
        return float(number + 30)
    if unit not in kind.factors:
        raise InputError(f"{key} = {text.strip()}: {_fault(name, unit)}. {takes}")
    number *= Decimal(kind.factors[unit])
    return int(number) if kind is _PLAIN and number == int(number) else float(number)


def read_quantities(key: str, value: Any) -> Any:
    """A numeric key's value, or nested lists of them, with each quantity turned into a number."""
    if isinstance(value, list):
        return [read_quantities(key, item) for item in value]
    match = isinstance(value, str) and _QUANTITY.fullmatch(value.strip().replace("−", "-"))
    return parse_quantity(key, value) if match else value


def _fault(name: str, unit: str) -> str:
    if name == "dbm" and unit in _WATTS:
        return "a power in watts must be above 0"
    if name == "bps" and "B" in unit:
        return f"{unit} counts bytes, not bits"
    if unit in _LARGE or unit in _SMALL or unit == "mhz":
        return f"{unit} is ambiguous here"
    others = (kind.name for kind in _KINDS.values() if unit in kind.factors)
    other = "a power" if unit in _WATTS else next(others, None)
    return f"{unit} is the unit of {other}" if other else f"{unit} is not a unit that it knows"
