"""Which axes of the variables are elements, antennas, UEs and draws.

Every reading that fits the shapes is listed, and one is taken only if it has no rival. Nothing is
transposed unasked, because shapes cannot tell a transpose from a conjugate transpose.
"""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from channel_emulator.files.naming import KEYS, OWN_NAMES
from riscore.errors import InputError
from riscore.scenario import Scenario

Shapes = Mapping[str, tuple[int, ...]]
"""The shapes of the variables for H, G and perhaps D, by name and in that order."""
Axis = Literal["first", "last"]


@dataclass(frozen=True)
class Matrices:
    """How one variable gives a matrix for each draw."""

    name: str
    stored: tuple[int, int]
    """One matrix's shape in the file."""
    draws: int | None
    """None for a lone matrix, which serves every draw."""
    transposed: bool

    @property
    def shape(self) -> tuple[int, int]:
        return self.stored[::-1] if self.transposed else self.stored


@dataclass(frozen=True)
class Layout:
    parts: tuple[Matrices, ...]
    """H, G and perhaps D."""
    axis: Axis

    @property
    def sizes(self) -> tuple[int, int, int]:
        """N, M and K."""
        return (*self.parts[0].shape, self.parts[1].shape[0])

    @property
    def draws(self) -> int:
        return max(part.draws or 1 for part in self.parts)

    @property
    def transposed(self) -> list[str]:
        return [part.name for part in self.parts if part.transposed]

    def fits(self) -> bool:
        N, M, K = self.sizes
        wanted = zip(self.parts, [(N, M), (K, N), (K, M)], strict=False)
        counts = {part.draws for part in self.parts} - {None}
        return len(counts) <= 1 and all(part.shape == shape for part, shape in wanted)

    def __str__(self) -> str:
        N, M, K = self.sizes
        draws = "1 draw" if self.draws == 1 else f"{self.draws} draws"
        return f"{draws} of N = {N} elements, M = {M} antennas and K = {K} UEs"


def choose_layout(shapes: Shapes, scenario: Scenario, likely_axis: Axis | None) -> Layout:
    """The one reading of the shapes. `likely_axis` is what the file's other variables show."""
    channel = scenario.channel
    stated = list(_layouts(shapes, channel.draws_axis, channel.transpose or ()))
    others = [x for x in _alternatives(shapes, scenario) if not _contradiction(x, scenario)]
    listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    if not stated:
        raise InputError(f"{listed} do not fit together. {_advice(shapes, others, scenario)}")
    agreeing = [layout for layout in stated if not _contradiction(layout, scenario)]
    if not agreeing:
        advice = f". Or else set {_choices(others, shapes, scenario)}" if others else ""
        raise InputError(
            f"{listed} make {stated[0]}, but {_contradiction(stated[0], scenario)}: "
            f"leave sizes out, and they come from the file{advice}"
        )
    readings = [layout for layout in agreeing if layout.axis == likely_axis] or agreeing
    if not likely_axis:
        readings += [other for other in others if _is_rival(other, readings[0], scenario)]
    if len(readings) > 1:
        raise InputError(
            f"{listed} can be read in more than one way. Set {_choices(readings, shapes, scenario)}"
        )
    return readings[0]


def _layouts(shapes: Shapes, axis: Axis | None, transposed: Sequence[str]) -> Iterator[Layout]:
    """The distinct readings that fit, with these variables transposed."""
    stacked = any(len(shape) == 3 for shape in shapes.values())
    axes: list[Axis] = [axis] if axis else ["last", "first"] if stacked else ["last"]
    seen = set()
    for end in axes:
        options = [
            [Matrices(name, *form, name in transposed) for form in _forms(shape, end, role)]
            for role, (name, shape) in zip(OWN_NAMES, shapes.items(), strict=False)
        ]
        for parts in itertools.product(*options):
            layout = Layout(parts, end)
            meaning = layout.sizes if layout.draws == 1 else layout
            # Matrices alone hold draws only if channel.draws_axis says so, and then all do.
            varying = [part.draws is not None for part in parts]
            possible = stacked or not any(varying) or (axis and all(varying))
            if possible and layout.fits() and meaning not in seen:
                seen.add(meaning)
                yield layout


def _forms(
    shape: tuple[int, ...], axis: Axis, role: str
) -> list[tuple[tuple[int, int], int | None]]:
    """The ways to take a shape as a matrix's shape and a number of draws."""
    match shape:
        case (a, b, c):
            return [((b, c), a)] if axis == "first" else [((a, b), c)]
        case (a, b):  # A lone matrix, or a column for each draw with its axis of length 1 dropped.
            return [((a, b), None), ((b, 1), a) if axis == "first" else ((a, 1), b)]
        case (a,):
            vectors = {"H": [(a, 1)], "G": [(1, a)], "D": [(a, 1), (1, a)]}
            return [(vector, None) for vector in vectors[role]]
    return [((1, 1), None)]


def _alternatives(shapes: Shapes, scenario: Scenario) -> Iterator[Layout]:
    """The readings that fit with any transposes, and with H and G exchanged if no key says."""
    channel, names = scenario.channel, list(shapes)
    orders = [names]
    if names[:2] == ["H", "G"] and not (channel.bs_to_ris or channel.ris_to_ue):
        orders.append(["G", "H", *names[2:]])
    for count, order in itertools.product(range(len(names) + 1), orders):
        for transposed in itertools.combinations(order, count):
            yield from _layouts({n: shapes[n] for n in order}, channel.draws_axis, transposed)


def _is_rival(other: Layout, reading: Layout, scenario: Scenario) -> bool:
    """Whether the names leave room for another reading. H, G and D state their own axes."""
    names = [part.name for part in reading.parts]
    if other.parts[0].name != names[0]:
        # With M = K, exchanged names always fit: as a tiny surface between two large arrays.
        return other.transposed == reading.transposed and other.sizes[0] > reading.sizes[0]
    if scenario.channel.transpose is not None or not other.transposed:
        return False
    own = {name for name, role in zip(names, OWN_NAMES, strict=False) if name == role}
    turned = [part for part in other.parts if part.transposed]
    return other.sizes[0] >= reading.sizes[0] and all(
        part.name not in own and part.stored != (1, 1) for part in turned
    )


def _contradiction(layout: Layout, scenario: Scenario) -> str:
    """The sizes that the user set and this reading does not have, or nothing."""
    N, M, K = layout.sizes
    bs, ue, ris = scenario.bs, scenario.ue, scenario.ris
    wrong = []
    if "antennas" in bs.model_fields_set and bs.antennas != M:
        wrong.append(f"bs.antennas = {bs.antennas}")
    if "count" in ue.model_fields_set and ue.count != K:
        wrong.append(f"ue.count = {ue.count}")
    sides = {s: getattr(ris, s) for s in ("rows", "columns") if s in ris.model_fields_set}
    if any(N % side for side in sides.values()) or (len(sides) == 2 and ris.elements != N):
        wrong += [f"ris.{name} = {side}" for name, side in sides.items()]
    return " and ".join(wrong)


def _advice(shapes: Shapes, others: list[Layout], scenario: Scenario) -> str:
    if others:
        return f"Set {_choices(others, shapes, scenario)}"
    channel = scenario.channel
    wanted = zip(shapes, ["(N, M)", "(K, N)", "(K, M)"], strict=False)
    axis = f"{channel.draws_axis} (channel.draws_axis)" if channel.draws_axis else "first or last"
    return (
        f"For N elements, M antennas and K UEs they must be "
        f"{', '.join(f'{name} {shape}' for name, shape in wanted)}, with equally many draws on the "
        f"{axis} axis. {', '.join(KEYS[: len(shapes)])} choose other variables"
        + (", and channel.direct = false leaves out the direct link" if len(shapes) == 3 else "")
    )


def _choices(layouts: list[Layout], shapes: Shapes, scenario: Scenario) -> str:
    """For each reading, the keys that tell it from the others and from what is set now."""
    layouts = layouts[:4]
    columns: dict[str, Sequence[object]] = {}
    if any(layout.parts[0].name != next(iter(shapes)) for layout in layouts):
        columns |= {KEYS[i]: [layout.parts[i].name for layout in layouts] for i in (0, 1)}
    if any(set(x.transposed) != set(scenario.channel.transpose or ()) for x in layouts):
        columns["channel.transpose"] = [layout.transposed for layout in layouts]
    if len({layout.axis for layout in layouts}) > 1:
        columns["channel.draws_axis"] = [layout.axis for layout in layouts]
    if len(set(map(str, zip(*columns.values(), strict=True)))) < len(layouts):
        columns["bs.antennas"] = [layout.sizes[1] for layout in layouts]
        columns["ue.count"] = [layout.sizes[2] for layout in layouts]
    choices = [
        " and ".join(f"{key} = {json.dumps(values[i])}" for key, values in columns.items())
        + f" for {layout}"
        for i, layout in enumerate(layouts)
    ]
    conjugate = ". Where your formulas have a conjugate transpose, set channel.conjugate too"
    return "; or ".join(choices) + (conjugate if "channel.transpose" in columns else "")
