"""Received constellations as SVG paths. One small drawing a UE lets the page wrap them freely."""

from dataclasses import dataclass

import numpy as np

from riscore.arrays import ComplexArray
from riscore.radio.modulation import constellation, decide
from risemu.folder.arrays import Snapshot

MAX_POINTS = 16_000
"""For all UEs together."""
REACH = 2.0
"""A drawing spans −REACH to REACH in I and in Q, which is −200 to 200 in its own units."""

_DOT = "h0"
"""A line of no length, which round caps turn into a dot."""
_CROSS = "m-8 0h16m-8-8v16"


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
    most = MAX_POINTS // len(snapshot.sent)
    ideal = _path(constellation(symbol_bits), _CROSS)
    made = []
    for sent, got in zip(snapshot.sent[:, -most:], snapshot.equalised[:, -most:], strict=True):
        wrong = decide(got, symbol_bits) != decide(sent, symbol_bits)
        inside = np.maximum(abs(got.real), abs(got.imag)) <= REACH
        paths = _path(got[inside & ~wrong], _DOT), _path(got[inside & wrong], _DOT), ideal
        made.append(Cloud(*paths, len(got), int(wrong.sum()), int((~inside).sum())))
    return made


def _path(points: ComplexArray, mark: str) -> str:
    scaled = (points * 200 / REACH).tolist()
    return "".join(f"M{round(z.real)} {round(-z.imag)}{mark}" for z in scaled)  # y points down
