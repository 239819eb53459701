"""Quantities as people read them."""

import math


def bit_rate(bps: float, *, round_up: bool = False) -> str:
    """Such as "2.31 Mbit/s". Round a least rate up, so that the printed figure is enough."""
    if round_up and bps > 0:
        unit = 10 ** (math.floor(math.log10(bps)) - 3)
        bps = math.ceil(round(bps / unit, 6)) * unit
    return _scaled(bps, {"Tbit/s": 1e12, "Gbit/s": 1e9, "Mbit/s": 1e6, "kbit/s": 1e3, "bit/s": 1})


def duration(seconds: float) -> str:
    return _scaled(seconds, {"s": 1, "ms": 1e-3, "µs": 1e-6}) if seconds else "0 s"


def count(number: float) -> str:
    return f"{number:,.0f}" if number == int(number) else f"{number:,.2f}"


def _scaled(value: float, units: dict[str, float]) -> str:
    name = next((name for name, size in units.items() if value >= size), list(units)[-1])
    return f"{value / units[name]:.4g} {name}"
