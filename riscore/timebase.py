"""Emulated time is in whole picoseconds, so it never drifts."""

from fractions import Fraction
from functools import lru_cache

PICOSECONDS = 10**12


@lru_cache(maxsize=256)
def picoseconds(seconds: float) -> int:
    return round(Fraction(seconds) * PICOSECONDS)


def sending_time(bits: int, rate_bps: float) -> int:
    """The picoseconds that so many bits occupy a link."""
    numerator, denominator = rate_bps.as_integer_ratio()
    return bits * PICOSECONDS * denominator // numerator
