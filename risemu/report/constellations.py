"""Received constellations as SVG paths. One small drawing a UE lets the page wrap them freely."""

from dataclasses import dataclass

import numpy as np

from riscore.arrays import ComplexArray
from riscore.modulation import constellation, decide
from risemu.report.arrays import Snapshot

MAX_POINTS = 16_000
"""For all UEs together."""
REACH = 2.0
"""A drawing spans −REACH to REACH in I and in Q, which is −200 to 200 in its own units."""


@dataclass(frozen=True)
class Cloud:
    """One UE's equalised symbols."""

    right: str
    wrong: str
    """Those that were taken for another symbol."""
    ideal: str
    symbols: int
    errors: int
    outside: int


def clouds(snapshot: Snapshot, symbol_bits: int) -> list[Cloud]:
    most, ideal = MAX_POINTS // len(snapshot.sent), _dots(constellation(symbol_bits))
    made = []
    for sent, got in zip(snapshot.sent[:, -most:], snapshot.equalised[:, -most:], strict=True):
        wrong = decide(got, symbol_bits) != decide(sent, symbol_bits)
        inside = np.maximum(abs(got.real), abs(got.imag)) <= REACH
        paths = _dots(got[inside & ~wrong]), _dots(got[inside & wrong]), ideal
        made.append(Cloud(*paths, len(got), int(wrong.sum()), int((~inside).sum())))
    return made


def _dots(points: ComplexArray) -> str:
    """Lines of no length, which round caps turn into dots. SVG's y points down."""
    return "".join(f"M{round(z.real)} {round(-z.imag)}h0" for z in (points * 200 / REACH).tolist())
