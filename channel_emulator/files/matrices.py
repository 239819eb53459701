"""Reading matrices and stacks of matrices, of up to three axes, without subscripts.

Every reading that fits the shapes is listed, and one is taken only if it has no rival. Nothing is
transposed unasked, because shapes cannot tell a transpose from a conjugate transpose.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from channel_emulator.files.layout import MATRIX_AXES, Layout, Link
from channel_emulator.files.naming import OWN_NAMES, Variable, exchanged
from riscore.scenario import Scenario

Axis = Literal["first", "last"]


@dataclass(frozen=True)
class _Reading:
    layout: Layout
    axis: Axis
    transposed: list[Variable]


def read_as_matrices(
    variables: list[Variable], scenario: Scenario, likely_axis: Axis | None
) -> list[Layout]:
    """The reading that the keys ask for, and its rivals. `likely_axis` is where a run has draws.

    If it has other sizes than the user set, it comes alone. If none fits, the list is empty.
    """
    channel = scenario.channel
    listed = [v for role, v in enumerate(variables) if v.is_listed(channel.transpose, role)]
    asked = list(_readings(variables, channel.draws_axis, listed))
    agreeing = [reading for reading in asked if not reading.layout.contradiction(scenario)]
    if not agreeing:
        return [reading.layout for reading in asked[:1]]
    found = [reading for reading in agreeing if reading.axis == likely_axis] or agreeing
    if not likely_axis:
        others = (x for x in _others(variables, scenario) if not x.layout.contradiction(scenario))
        found += [other for other in others if _is_rival(other, found[0], scenario)]
    return [reading.layout for reading in found]


def _readings(
    variables: list[Variable], axis: Axis | None, transposed: Sequence[Variable]
) -> Iterator[_Reading]:
    """The distinct readings that fit, with these variables transposed."""
    stacked = any(len(variable.shape) == 3 for variable in variables)
    axes: list[Axis] = [axis] if axis else ["last", "first"] if stacked else ["last"]
    seen = set()
    for end in axes:
        options = [_links(v, role, end, v in transposed) for role, v in enumerate(variables)]
        for links in itertools.product(*options):
            layout = Layout(links)
            meaning = layout.sizes if layout.draws == 1 else layout
            # Matrices alone hold draws only if channel.draws_axis says so, and then all do.
            counts = [link.length("d") for link in links if "d" in link.subscripts]
            possible = stacked or not counts or (axis and len(counts) == len(links))
            if possible and len(set(counts)) <= 1 and not layout.misfit() and meaning not in seen:
                seen.add(meaning)
                yield _Reading(layout, end, [v for v in variables if v in transposed])


def _links(variable: Variable, role: int, axis: Axis, transposed: bool) -> list[Link]:
    """The ways to take a variable as matrices."""
    matrix = MATRIX_AXES[role][:: -1 if transposed else 1]
    row, column = matrix[0], matrix[1]
    stack = "d{}" if axis == "first" else "{}d"
    by_axes = (
        [""],
        ([row], [column], [row, column])[role],
        [matrix, stack.format(row)],  # or a column for each draw, with its axis of length 1 dropped
        [stack.format(matrix)],
    )
    return [Link(variable, role, tuple(form)) for form in by_axes[len(variable.shape)]]


def _others(variables: list[Variable], scenario: Scenario) -> Iterator[_Reading]:
    """The readings that fit with any transposes, and with H and G exchanged."""
    channel = scenario.channel
    orders = filter(None, (variables, exchanged(variables, channel)))
    for count, order in itertools.product(range(len(variables) + 1), orders):
        for transposed in itertools.combinations(order, count):
            yield from _readings(order, channel.draws_axis, transposed)


def _is_rival(other: _Reading, reading: _Reading, scenario: Scenario) -> bool:
    """Whether the names leave room for another reading. H, G and D state their own axes."""
    more_elements = other.layout.sizes[0] - reading.layout.sizes[0]
    if other.layout.links[0].variable != reading.layout.links[0].variable:
        # With M = K, exchanged names always fit: as a tiny surface between two large arrays.
        return other.transposed == reading.transposed and more_elements > 0
    if scenario.channel.transpose is not None or not other.transposed:
        return False
    return more_elements >= 0 and all(
        link.variable.name != OWN_NAMES[link.role]
        and any(link.length(letter) > 1 for letter in MATRIX_AXES[link.role])
        for link in other.layout.links
        if link.variable in other.transposed
    )
