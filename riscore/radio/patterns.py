"""What a sounding is made of: the surface's patterns, and the UEs' pilot sequences.

A pattern gives each group one of the two states that lie farthest apart. The patterns are the rows
of a table that depends on the sizes and the states alone, so every node derives the same one.
"""

import math
from functools import lru_cache

import numpy as np

from riscore.arrays import ComplexArray, IntArray
from riscore.errors import InputError
from riscore.radio.hadamard import Signs, nearly_orthogonal, random_signs, signs_of_product
from riscore.radio.modulation import pilots
from riscore.radio.schedule import pattern_count, pilot_length
from riscore.radio.surface import measured_states
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel
from riscore.seeding import generator

MAX_PATTERN_CODES = 6_000_000
"""The limit on patterns × groups. It admits a full sounding of 48 × 48 groups."""
MAX_PILOT_SAMPLES = 2**24
"""The limit on what the AAS's antennas receive in one sounding."""
MAX_ESTIMATED_ENTRIES = 2**23
"""The limit on groups × blocks × UEs × antennas."""
_LARGEST_TABLE = 4096
"""With more unknowns the limits admit so few patterns that random ones are nearly orthogonal."""


def check_sounding(scenario: Scenario) -> None:
    """Refuse a sounding that is too large, or that could tell nothing."""
    s, count = scenario, pattern_count(scenario)
    if not count:
        return
    groups, antennas, blocks = s.ris.groups, s.bs.antennas, s.carrier.blocks

    def check(size: int, limit: int, what: str, remedy: str) -> None:
        if size > limit:
            raise InputError(
                f'with csi.source = "pilots", a sounding has {size} {what}; the limit is {limit}: '
                f"{remedy}, or use larger groups (ris.group_rows, ris.group_columns)"
            )

    fewer = f"set csi.patterns to {MAX_PATTERN_CODES // groups} or fewer"
    check(count * groups, MAX_PATTERN_CODES, f"codes in {count} patterns of {groups} groups", fewer)
    lower = "lower csi.patterns, bs.antennas, frame.subcarriers or carrier.resource_blocks"
    check(count * blocks * antennas * pilot_length(s), MAX_PILOT_SAMPLES, "pilot samples", lower)
    lower = "lower bs.antennas, ue.count or carrier.resource_blocks"
    check(groups * math.prod(s.shapes.D), MAX_ESTIMATED_ENTRIES, "channel gains to estimate", lower)
    for panel in s.surfaces:
        states = measured_states(panel)
        if abs(states - states[0]).max() <= 1e-4 * abs(states).max():
            raise InputError(
                f"{panel.key('surface.states')} are all alike, so no pattern tells the elements "
                'apart: give states that differ, or set csi.source to "ideal"'
            )


def patterns(scenario: Scenario, frame: int) -> IntArray:
    """The codes, (patterns, groups), of the sounding that begins in this frame.

    With fewer patterns than unknowns, each sounding goes on in the table where the last one
    stopped, so that together they identify a channel that holds still.
    """
    s, count = scenario, pattern_count(scenario)
    groups, direct = s.ris.groups, s.may_have_direct_link
    unknowns, sounding = groups + direct, frame // s.at(frame).optimizer.every_frames
    plus, minus = np.empty((2, groups), np.uint8)
    offsets = []
    for panel in s.surfaces:
        (plus[panel.groups], minus[panel.groups]), offset = _farthest_states(panel)
        offsets.append(offset)
    if unknowns > _LARGEST_TABLE:
        signs = random_signs(generator(0, "patterns", sounding), count, groups)
    else:
        order = unknowns if count < unknowns else count // (count // unknowns)
        first = sounding * count % order if count < unknowns else 0
        signs = _table(order, groups, direct, max(offsets, key=abs))[
            (first + np.arange(count)) % order
        ]
    return np.where(signs > 0, plus, minus)


def pilot_sequences(scenario: Scenario) -> ComplexArray:
    """Orthogonal sequences of unit amplitude, (K, pilot length): the first rows of a DFT."""
    return pilots(scenario.ue.count, pilot_length(scenario)).conj()


def _farthest_states(panel: Panel) -> tuple[tuple[int, int], complex]:
    """The codes for +1 and −1, which reflect δ·(offset ± 1), and that offset, with Re ≥ 0."""
    states = measured_states(panel)
    distances = np.round(abs(states[:, None] - states) / abs(states).max(), 9)
    plus, minus = divmod(int(distances.argmax()), len(states))
    offset = complex(np.round((states[plus] + states[minus]) / (states[plus] - states[minus]), 9))
    return ((plus, minus), offset) if offset.real >= 0 else ((minus, plus), -offset)


@lru_cache(maxsize=4)
def _table(order: int, groups: int, direct: bool, offset: complex) -> Signs:
    """Signs, (order, groups). A small table can be unlucky, so it is the best of several."""
    rng = generator(0, "patterns")
    if order > 64:
        return _draw_table(order, groups, direct, rng)

    def noise(signs: Signs) -> float:
        A = np.hstack([signs + offset, np.ones((order, int(direct)))])
        return round(float(np.sum(np.maximum(np.linalg.svdvals(A), 1e-3) ** -2)), 6)

    return min((_draw_table(order, groups, direct, rng) for _ in range(512 // order)), key=noise)


def _draw_table(order: int, groups: int, direct: bool, rng: np.random.Generator) -> Signs:
    """Shuffled, so that a few rows favour no direction from the surface."""
    signs = nearly_orthogonal(order, rng)[rng.permutation(order)][:, rng.permutation(order)]
    if direct:  # it is the column that is +1 in every pattern
        return signs[:, 1 : groups + 1] * signs[:, :1] * random_signs(rng, groups)
    signs = signs[:, :groups] * random_signs(rng, order, 1)
    # With no column's sum negative, an offset adds to the patterns and cannot cancel them.
    return signs * signs_of_product(np.ones((1, order), np.int8), signs)
