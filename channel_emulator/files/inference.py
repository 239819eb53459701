"""Inferring which axis of each variable is which, or refusing with the subscripts that would fit.

Every layout that fits the shapes is ranked by its oddness, which counts its departures from what
people mostly save: rows before columns, draws first or last, more elements than antennas or UEs,
and the usual names. One in the documented order goes before all others. Nothing is transposed
unasked, because shapes cannot tell a transpose from a conjugate transpose.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from operator import attrgetter

from channel_emulator.files.formats.variables import MAX_CHANNEL_BYTES, Contents, Numbers
from channel_emulator.files.layout import MATRIX_AXES, FileLayout, LinkLayout, stated_link
from channel_emulator.files.naming import (
    KEYS,
    OWN_NAMES,
    Unnamed,
    Variable,
    candidates,
    choose_variables,
    is_frequencies,
    is_usual,
)
from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.settings.carrier import MAX_BLOCKS
from riscore.scenario.settings.radio import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS

_CLEAR_LEAD = 3
"""A layout that is a little odd is taken only if the next is odder by this much."""
_ABSURD = 13
"""A layout as odd as this is not even offered."""
_OFFERS = 4
_MOST_KEPT, _FEW_KEPT, _MOST_VARIABLES = 200, 12, 5
_LIMITS = {"n": MAX_ELEMENTS, "m": MAX_ANTENNAS, "k": MAX_USERS, "f": MAX_BLOCKS}
_MANY = {"m": 64, "k": 16}
_STACKS = {"first": "d{}", "last": "{}d"}
_by_oddness = attrgetter("oddness")


class LayoutInference:
    """`contents` is that of `channel.file`. A list of frequencies in it tells blocks from draws."""

    def __init__(self, scenario: Scenario, contents: Contents) -> None:
        self._scenario, self._channel, self._contents = scenario, scenario.channel, contents
        self._run_axis = _axis_of_a_run(contents)
        self._axis = scenario.channel.draws_axis or self._run_axis
        self._blocks = scenario.carrier.resource_blocks
        self._block_counts = {self._blocks} | {
            max(array.shape, default=1)
            for name, array in contents.items()
            if is_frequencies(name) and isinstance(array, Numbers)
        }
        self._links = cache(self._rated_links)

    def choose(self) -> tuple[FileLayout, list[FileLayout]]:
        """The layout, and any others that are likely enough for a warning."""
        try:
            variables = choose_variables(self._contents, self._channel)
        except Unnamed as error:
            raise _refusal(str(error), self._in_any_roles()) from None
        arrays = {array for variable in variables for array in variable.arrays}
        if (size := sum(array.size_bytes for array in arrays)) > MAX_CHANNEL_BYTES:
            raise InputError(
                f"{_shapes(variables)} unpack to {size} bytes, and the limit is "
                f"{MAX_CHANNEL_BYTES / 2**30:g} GiB: save fewer draws, or in single precision"
            )
        try:
            ranked = self._ranked(variables)
        except InputError as error:
            raise _refusal(str(error), self._ranked(_unstated(variables))) from None
        if ranked and all(variable.stated for variable in variables):
            return ranked[0], []
        likeliest = [] if self._axis else [layout for layout in ranked if not layout.oddness]
        by_blocks = len(likeliest) == 1 and likeliest[0].blocks and self._blocks
        if not by_blocks and (documented := self._documented(ranked)):
            best = documented[0]
            if best.contradiction(self._scenario):
                raise self._misfit(variables, ranked)
            if rivals := documented[1:] + self._rivals(best, ranked):
                alike = {x.meaning: replace(x, oddness=0) for x in (best, *rivals)}
                raise _ambiguity(variables, list(alike.values()))
            others = [layout for layout in likeliest if layout.meaning != best.meaning]
            return best, others or self._with_more_elements(best)
        # Matrices that are not as documented more often hold a mistake than another layout.
        too_odd = 2 if not by_blocks and all(map(_is_matrices, variables)) else _CLEAR_LEAD
        if not ranked or ranked[0].oddness >= too_odd:
            raise self._misfit(variables, ranked)
        best, *others = ranked
        lead = others[0].oddness - best.oddness if others else _CLEAR_LEAD
        turned = any(x.transposed != self._asked(x) for x in best.links if not x.variable.stated)
        if turned or lead < (_CLEAR_LEAD if best.oddness else 1):
            raise _ambiguity(variables, ranked)
        return best, []

    def _ranked(
        self, variables: Sequence[Variable], most: int = _MOST_KEPT, *, sized: bool = True
    ) -> list[FileLayout]:
        """The layouts of these variables as H, G and perhaps D. Stated subscripts are kept.

        Where sizes coincide there are thousands, so only the `most` likeliest are built on. Unless
        they are `sized`, they may have other sizes than the user set.
        """
        rows: list[tuple[LinkLayout, ...]] = [(link,) for link in self._links(variables[0], 0)]
        for role, variable in enumerate(variables[1:], 1):
            shared = "n" if role == 1 else "km"
            fitting = defaultdict(list)
            for link in self._links(variable, role):
                fitting[*map(link.length, shared)].append(link)
            longer = (
                (*row, link)
                for row in rows
                for link in fitting[*(max(x.length(s) for x in row) for s in shared)]
            )
            layouts = map(FileLayout, sorted(longer, key=_promise))
            possible = (x.links for x in layouts if self._is_possible(x, sized))
            rows = list(itertools.islice(possible, most))
        return sorted(
            (FileLayout(row, self._oddness(FileLayout(row))) for row in rows), key=_by_oddness
        )

    def _in_any_roles(self) -> list[FileLayout]:
        """The layouts with any of the file's variables for any link."""
        pool = candidates(self._contents)
        pool.sort(key=lambda v: not any(is_usual(v.stem, role) for role in range(3)))
        counts = (2,) if self._channel.direct is False else (3, 2)
        found = []
        for count in counts:
            for chosen in itertools.permutations(pool[:_MOST_VARIABLES], count):
                strange = sum(not is_usual(v.stem, role) for role, v in enumerate(chosen))
                strange += 3 * (count < min(max(counts), len(pool)))  # one is left out
                ranked = self._ranked(chosen, _FEW_KEPT)
                found += [replace(x, oddness=x.oddness + strange) for x in ranked]
        return sorted(found, key=_by_oddness)

    def _rated_links(self, variable: Variable, role: int) -> list[LinkLayout]:
        if variable.stated:
            return [stated_link(variable, role)]
        return list(map(self._rated, _possible_links(variable, role)))

    def _is_possible(self, layout: FileLayout, sized: bool) -> bool:
        if layout.misfit() or (sized and layout.contradiction(self._scenario)):
            return False
        return not layout.mixes_blocks or all(link.in_order for link in layout.links)

    def _oddness(self, layout: FileLayout) -> int:
        (N, M, K), links = layout.sizes, layout.links
        guessed = [link for link in links if not link.variable.stated]
        picked = {length for link in links for length in link.picked_lengths}
        oddness = sum(link.oddness for link in links) + 3 * (max(M, K) > N)
        oddness += _ABSURD * layout.mixes_blocks
        oddness += bool(layout.blocks) and layout.blocks not in self._block_counts
        oddness += sum(link.length("d") < layout.draws for link in guessed)
        oddness += 3 * any(link.length(letter) in picked for link in guessed for letter in "dk")
        return oddness + max(map(self._oddness_of_draws, guessed), default=0)

    def _oddness_of_draws(self, link: LinkLayout) -> int:
        order = [letter for letter in link.subscripts if letter not in "_c"]
        if "d" not in order:
            return 0
        if axis := self._channel.draws_axis:
            return 2 * (order[0 if axis == "first" else -1] != "d")
        # After that many axes, ray tracers put the frequencies.
        return len(link.subscripts) > 3 and link.subscripts[-1] == "d"

    def _rated(self, link: LinkLayout) -> LinkLayout:
        order = "".join(link.subscripts).replace("_", "")
        matrix = "".join(letter for letter in order if letter in MATRIX_AXES[link.role])
        oddness = 2 - len(matrix) + (len(matrix) == 2 and link.transposed != self._asked(link))
        oddness += 2 * (matrix not in order) + 2 * ("c" in order[1:-1])
        oddness += sum(link.length(letter) > many for letter, many in _MANY.items())
        oddness += _ABSURD * any(link.length(letter) > most for letter, most in _LIMITS.items())
        if "d" in (order := order.replace("c", "")):
            oddness += 3 * ("d" in order.removesuffix("f")[1:-1])
            oddness += "f" not in order and link.length("d") in self._block_counts
        forms = (form for axis in _STACKS for form in _forms(link, axis, self._asked(link)))
        in_order = _is_matrices(link.variable, 4) and bool(link.lettered(forms))
        return replace(link, oddness=oddness, in_order=in_order)

    def _asked(self, link: LinkLayout) -> bool:
        """Whether channel.transpose lists it."""
        return link.variable.is_listed(self._channel.transpose, link.role)

    def _documented(self, ranked: list[FileLayout], turnable: bool = False) -> list[FileLayout]:
        """Those in the documented order. A run's own files may be so in its way alone."""
        found = [pair for layout in ranked if (pair := self._in_order(layout, turnable))]
        return [layout for axis, layout in found if axis == self._axis] or [x for _, x in found]

    def _in_order(self, layout: FileLayout, turnable: bool) -> tuple[str, FileLayout] | None:
        """Where its draws are, and the layout with a letter for each axis, if that is documented.

        That is a matrix for each link, or equally many at one end. With `turnable`, a variable may
        also be transposed, unless its name is one of H, G and D, which state their axes.
        """
        variables, stated = [link.variable for link in layout.links], self._channel.draws_axis
        of_a_carrier = self._run_axis or (stated and self._blocks)
        by_block = of_a_carrier and all(len(v.shape) == 4 and not v.real for v in variables)
        if not all(_is_matrices(variable, 4 if by_block else 3) for variable in variables):
            return None
        for axis in [str(self._axis)] if stated or by_block else _STACKS:
            links = []
            for link in layout.links:
                free = turnable and link.variable.stem != OWN_NAMES[link.role]
                turns = [False, True] if free else [self._asked(link)]
                links += [link.lettered(f for t in turns for f in _forms(link, axis, t))]
            if len(lettered := tuple(filter(None, links))) < len(links):
                continue
            counts = [link.length("d") for link in lettered if "d" in link.subscripts]
            stacked = any(len(variable.shape) == 3 for variable in variables)
            # Matrices alone hold draws only if channel.draws_axis says so, and then all do.
            drawn = stacked or not counts or (stated and len(counts) == len(links))
            if by_block or (drawn and len(set(counts)) <= 1):
                return axis, replace(layout, links=lettered)
        return None

    def _rivals(self, best: FileLayout, ranked: list[FileLayout]) -> list[FileLayout]:
        """The layouts for which the names leave room: other transposes, and H and G exchanged."""
        variables, N = [link.variable for link in best.links], best.sizes[0]
        if self._run_axis or len(variables[0].shape) > 3:
            return []
        turned = self._documented(ranked, turnable=self._channel.transpose is None)
        rivals = [x for x in turned if x.sizes[0] >= N and x.meaning != best.meaning]
        # With M = K, exchanged names always fit: as a tiny surface between two large arrays.
        exchanged = [] if all(map(self._asked, best.links[:2])) else self._exchanged(variables)
        return rivals + [x for x in self._documented(exchanged) if x.sizes[0] > N]

    def _exchanged(self, variables: list[Variable]) -> list[FileLayout]:
        """With H and G in each other's place, as much published code has them."""
        first, second, *direct = variables
        named = self._channel.bs_to_ris or self._channel.ris_to_ue
        are_usual = (first.stem, second.stem) == OWN_NAMES[:2] and not named
        return self._ranked([second, first, *direct]) if are_usual else []

    def _with_more_elements(self, layout: FileLayout) -> list[FileLayout]:
        """Fewer elements than antennas or UEs suggest that the names mean something else."""
        channel, (N, *others) = self._channel, layout.sizes
        if channel.bs_to_ris or channel.ris_to_ue or self._run_axis or max(others) <= N:
            return []
        found = (x for x in self._in_any_roles() if len(x.links) == 3 and x.oddness < _ABSURD)
        return [x for x in found if x.sizes[0] > max(N, *x.sizes[1:])][:2]

    def _misfit(self, variables: list[Variable], ranked: list[FileLayout]) -> InputError:
        shapes, unsized = _shapes(variables), self._ranked(variables, sized=False)
        if not ranked or ranked[0].oddness >= _CLEAR_LEAD:
            ranked = self._ranked(_unstated(variables))
        ranked = sorted(ranked + self._exchanged(variables), key=_by_oddness)
        if all(variable.stated for variable in variables):
            meant = [FileLayout(tuple(map(stated_link, variables, range(3))))]
        else:
            meant = self._documented(unsized)
        if meant and (letter := meant[0].misfit()):
            having = (x for x in meant[0].links if letter in MATRIX_AXES[x.role] + "df")
            lengths = ", ".join(f"{link.length(letter)} in {link}" for link in having)
            return _refusal(f"{shapes} do not fit: {letter} is {lengths}", ranked)
        if meant and (wrong := meant[0].contradiction(self._scenario)):
            return _refusal(f"{shapes} make {meant[0]}, but {wrong}", ranked)
        if ranked and ranked[0].oddness < _CLEAR_LEAD:
            return _refusal(f"{shapes} do not fit together in the usual order", ranked)
        wanted = zip(variables, ["(N, M)", "(K, N)", "(K, M)"], strict=False)
        axis = self._channel.draws_axis and f"{self._channel.draws_axis} (channel.draws_axis)"
        blocked = ", and channel.direct = false leaves out the direct link" if variables[2:] else ""
        return _refusal(
            f"{shapes} do not fit together, or not with the sizes that you set. For N "
            "elements, M antennas and K UEs they must be "
            f"{', '.join(f'{v.name} {shape}' for v, shape in wanted)}, with equally many draws on "
            f"the {axis or 'first or last'} axis. {', '.join(KEYS[: len(variables)])} choose other "
            "variables, or state other axes as in H[d,n,m,0], where a number picks one index"
            + blocked,
            ranked,
        )


def _possible_links(variable: Variable, role: int) -> Iterator[LinkLayout]:
    long = [length for length in variable.shape if length > 1]
    for letters in itertools.permutations(MATRIX_AXES[role] + "dfc", len(long)):
        if "c" not in letters or (variable.real and long[letters.index("c")] == 2):
            each = iter(letters)
            words = tuple(next(each) if length > 1 else "_" for length in variable.shape)
            yield LinkLayout(variable, role, words)


def _promise(links: tuple[LinkLayout, ...]) -> tuple[bool, int]:
    return not all(link.in_order for link in links), sum(link.oddness for link in links)


def _forms(link: LinkLayout, axis: str, transposed: bool) -> Iterable[str]:
    """The documented subscripts for so many axes. An axis of length 1 may have been dropped."""
    matrix, stack = MATRIX_AXES[link.role][:: -1 if transposed else 1], _STACKS[axis]
    return (
        [""],
        (matrix[0], matrix[1], matrix)[link.role],
        [matrix, stack.format(matrix[0])],
        [stack.format(matrix)],
        [stack.format("f" + MATRIX_AXES[link.role])],
    )[len(link.subscripts)]


def _is_matrices(variable: Variable, axes: int = 3) -> bool:
    return len(variable.shape) <= axes and not (variable.stated or variable.arrays[0].cells)


def _unstated(variables: list[Variable]) -> list[Variable]:
    return [variable.stating(None) for variable in variables]


def _shapes(variables: list[Variable]) -> str:
    return ", ".join(f"{variable.name} {variable.shape}" for variable in variables)


def _ambiguity(variables: list[Variable], ranked: list[FileLayout]) -> InputError:
    several = any(x.oddness <= ranked[0].oddness + 1 for x in ranked[1:])
    why = "can be read in more than one way" if several else "do not show their axes clearly"
    return _refusal(f"{_shapes(variables)} {why}", ranked)


def _refusal(text: str, ranked: list[FileLayout]) -> InputError:
    offers = [x for x in ranked[:_OFFERS] if x.oddness < min(ranked[0].oddness + 2, _ABSURD)]
    if offers:
        text += ". Set " + "; or ".join(layout.as_keys() for layout in offers)
    if any(layout.blocks for layout in offers):
        text += ". A number in place of f picks one frequency"
    if any(link.transposed for layout in offers for link in layout.links):
        text += ". Where your formulas have a conjugate transpose, set channel.conjugate too"
    return InputError(text)


def _axis_of_a_run(contents: Contents) -> str | None:
    """Where the frames are, if this is a run's arrays.npz or a run exported as .mat."""
    frame = contents.get("frame")
    if not ({"W", "theta"} <= contents.keys() and isinstance(frame, Numbers)):
        return None
    if len(frame.shape) == 1:
        return "first"
    return "last" if "scenario" in contents else None
