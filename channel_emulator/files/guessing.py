"""Every way to give subscripts to variables of any shape, from the most usual to the least.

A reading's oddness counts its departures from what people usually save: rows before columns, draws
first or last, more elements than antennas or UEs, and the usual names.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from channel_emulator.files.formats.variables import Contents, Numbers
from channel_emulator.files.layout import MATRIX_AXES, Layout, Link, stated_link
from channel_emulator.files.naming import Variable, candidates, is_frequencies, is_usual
from riscore.scenario import Scenario
from riscore.scenario.settings.carrier import MAX_BLOCKS
from riscore.scenario.settings.radio import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS

_MOST_ODD = 12
_MOST_KEPT, _FEW_KEPT = 200, 12
_MOST_VARIABLES = 5
_LIMITS = {"n": MAX_ELEMENTS, "m": MAX_ANTENNAS, "k": MAX_USERS, "f": MAX_BLOCKS}
_MANY = {"m": 64, "k": 16}

_Option = tuple[int, Link]
"""A way to read one variable, after its oddness."""


@dataclass(frozen=True)
class Guess:
    oddness: int
    layout: Layout


class Guesser:
    """`contents` is that of `channel.file`. A list of frequencies in it tells blocks from draws."""

    def __init__(self, scenario: Scenario, contents: Contents) -> None:
        self._scenario, self._contents = scenario, contents
        self._block_counts = {scenario.carrier.resource_blocks} | {
            max(array.shape, default=1)
            for name, array in contents.items()
            if is_frequencies(name) and isinstance(array, Numbers)
        }
        self._known: dict[tuple[Variable, int], list[_Option]] = {}

    def axes(self, variables: Sequence[Variable], most: int = _MOST_KEPT) -> list[Guess]:
        """The readings of these variables as H, G and perhaps D. Stated subscripts are kept.

        Where sizes coincide there are thousands, so only the `most` likeliest are built on.
        """
        rows: list[tuple[_Option, ...]] = [(option,) for option in self._links(variables[0], 0)]
        for role, variable in enumerate(variables[1:], 1):
            shared = "n" if role == 1 else "km"
            fitting = defaultdict(list)
            for option in self._links(variable, role):
                fitting[*map(option[1].length, shared)].append(option)
            longer = (
                (*row, option)
                for row in rows
                for option in fitting[*(max(x.length(s) for _, x in row) for s in shared)]
            )
            by_oddness = sorted(longer, key=lambda row: sum(oddness for oddness, _ in row))
            rows = list(itertools.islice(filter(self._guess, by_oddness), most))
        return sorted(filter(None, map(self._guess, rows)), key=lambda guess: guess.oddness)

    def roles(self) -> list[Guess]:
        """The readings with any of the file's variables in any role."""
        pool = candidates(self._contents)
        pool.sort(key=lambda v: not any(is_usual(v.name, role) for role in range(3)))
        counts = (2,) if self._scenario.channel.direct is False else (3, 2)
        found = []
        for count in counts:
            for chosen in itertools.permutations(pool[:_MOST_VARIABLES], count):
                strange = sum(not is_usual(v.name, role) for role, v in enumerate(chosen))
                strange += 3 * (count < min(max(counts), len(pool)))  # one is left out
                found += [
                    Guess(g.oddness + strange, g.layout) for g in self.axes(chosen, _FEW_KEPT)
                ]
        return sorted(found, key=lambda guess: guess.oddness)

    def _guess(self, options: Sequence[_Option]) -> Guess | None:
        layout = Layout(tuple(link for _, link in options))
        if layout.misfit() or layout.contradiction(self._scenario):
            return None
        (N, M, K), links = layout.sizes, layout.links
        guessed = [link for link in links if link.variable.source.subscripts is None]
        if any(link.length("f") != (layout.blocks or 1) for link in guessed):
            return None
        if any(x.length("f") > 1 for x in guessed) and any(x.length("f") == 1 for x in links):
            return None
        picked = {length for link in links for length in link.picked_lengths}
        oddness = sum(oddness for oddness, _ in options) + 3 * (max(M, K) > N)
        oddness += bool(layout.blocks) and layout.blocks not in self._block_counts
        oddness += sum(link.length("d") < layout.draws for link in guessed)
        oddness += 3 * any(link.length(letter) in picked for link in guessed for letter in "dk")
        oddness += max(map(self._oddness_of_draws, guessed), default=0)
        return Guess(oddness, layout) if oddness <= _MOST_ODD else None

    def _oddness_of_draws(self, link: Link) -> int:
        order = [letter for letter in link.subscripts if letter not in "_c"]
        if "d" not in order:
            return 0
        if axis := self._scenario.channel.draws_axis:
            return 2 * (order[0 if axis == "first" else -1] != "d")
        # After that many axes, ray tracers put the frequencies.
        return len(link.subscripts) > 3 and link.subscripts[-1] == "d"

    def _links(self, variable: Variable, role: int) -> list[_Option]:
        if variable.source.subscripts is not None:
            return [(0, stated_link(variable, role))]
        if (variable, role) not in self._known:
            links = _possible_links(variable, role)
            self._known[variable, role] = [(self._oddness(link), link) for link in links]
        return self._known[variable, role]

    def _oddness(self, link: Link) -> int:
        channel = self._scenario.channel
        order = "".join(link.subscripts).replace("_", "")
        matrix = "".join(letter for letter in order if letter in MATRIX_AXES[link.role])
        asked = link.variable.is_listed(channel.transpose, link.role)
        oddness = 2 - len(matrix) + (len(matrix) == 2 and link.transposed != asked)
        oddness += 2 * (matrix not in order) + 2 * ("c" in order[1:-1])
        oddness += sum(link.length(letter) > many for letter, many in _MANY.items())
        if "d" in (order := order.replace("c", "")):
            oddness += 3 * ("d" in order.removesuffix("f")[1:-1])
            oddness += "f" not in order and link.length("d") in self._block_counts
        return oddness


def _possible_links(variable: Variable, role: int) -> Iterator[Link]:
    long = [length for length in variable.shape if length > 1]
    for letters in itertools.permutations(MATRIX_AXES[role] + "dfc", len(long)):
        lengths = dict(zip(letters, long, strict=True))
        if "c" in lengths and not (variable.real and lengths["c"] == 2):
            continue
        if all(lengths.get(letter, 1) <= limit for letter, limit in _LIMITS.items()):
            each = iter(letters)
            yield Link(variable, role, tuple(next(each) if n > 1 else "_" for n in variable.shape))
