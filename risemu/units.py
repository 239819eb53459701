"""Quantities as people read them."""

import math
from decimal import ROUND_CEILING, Context

_DIGITS = 4


def bit_rate(bps: float, *, round_up: bool = False) -> str:
    """Such as "2.31 Mbit/s". Round a least rate up, so that the printed figure is enough."""
    if round_up:
        bps = float(Context(_DIGITS, ROUND_CEILING).create_decimal_from_float(bps))
    return _scaled(bps, {"Tbit/s": 1e12, "Gbit/s": 1e9, "Mbit/s": 1e6, "kbit/s": 1e3, "bit/s": 1})


def duration(seconds: float) -> str:
    return _scaled(seconds, {"s": 1, "ms": 1e-3, "µs": 1e-6}) if seconds else "0 s"


def frequency(hertz: float) -> str:
    return _scaled(hertz, {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1})


def dbm(watts: float) -> str:
    return f"{10 * math.log10(watts) + 30:z.1f} dBm" if watts > 0 else "none"


def count(number: float) -> str:
    return f"{number:,.0f}" if number == int(number) else f"{number:,.2f}"


def percent(share: float) -> str:
    if 0 < share < 0.0005:
        return "<0.1%"
    return f"{share:.1%}" if share < 10 else f"{share:,.0%}"


def counted(number: float, noun: str) -> str:
    """Such as "1 frame" and "1,200 frames"."""
    return f"{count(number)} {noun}{'s' * (number != 1)}"


def _scaled(value: float, units: dict[str, float]) -> str:
    value = float(f"{value:.{_DIGITS}g}")  # first, so that 999.99 µs reads as 1 ms
    name = next((name for name, size in units.items() if value >= size), list(units)[-1])
    number = value / units[name]
    return f"{number:,.0f} {name}" if number >= 10**_DIGITS else f"{number:.{_DIGITS}g} {name}"
