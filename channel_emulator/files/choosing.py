"""Settling on one reading of the files, or refusing with the subscripts that would fit."""

from dataclasses import dataclass, field

from channel_emulator.files.formats.variables import MAX_CHANNEL_BYTES, Contents, Numbers
from channel_emulator.files.guessing import Guess, Guesser
from channel_emulator.files.layout import MATRIX_AXES, Layout, Link, stated_link
from channel_emulator.files.matrices import Axis, read_as_matrices
from channel_emulator.files.naming import KEYS, Unnamed, Variable, choose_variables, exchanged
from riscore.errors import InputError
from riscore.scenario import Scenario

_OFFERS = 4
_CLEAR_LEAD = 3
"""In oddness. A reading that is a little odd is taken only if it is this far ahead of the next."""


@dataclass(frozen=True)
class Choice:
    layout: Layout
    rivals: list[Layout] = field(default_factory=list)
    """Other readings that are as likely."""


def choose_layout(contents: Contents, scenario: Scenario) -> Choice:
    """`contents` is that of `channel.file`."""
    guesser = Guesser(scenario, contents)
    try:
        variables = choose_variables(contents, scenario.channel)
    except Unnamed as error:
        raise _refusal(str(error), guesser.roles()) from None
    arrays = {array for variable in variables for array in variable.arrays}
    if (size := sum(array.size_bytes for array in arrays)) > MAX_CHANNEL_BYTES:
        raise InputError(
            f"{', '.join(variable.name for variable in variables)} unpack to {size} bytes, and the "
            f"limit is {MAX_CHANNEL_BYTES / 2**30:g} GiB: save fewer draws, or in single precision"
        )
    return _Chooser(variables, scenario, guesser, _axis_of_a_run(contents)).choose()


@dataclass(frozen=True)
class _Chooser:
    variables: list[Variable]
    scenario: Scenario
    guesser: Guesser
    run_axis: Axis | None

    def choose(self) -> Choice:
        variables = self.variables
        stating = [(v, role) for role, v in enumerate(variables) if v.source.subscripts is not None]
        try:
            stated = tuple(stated_link(*pair) for pair in stating)
        except InputError as error:
            raise _refusal(str(error), self._unstated()) from None
        if len(stated) == len(variables):
            return Choice(self._checked(Layout(stated)))
        axis = self.scenario.channel.draws_axis or self.run_axis
        if not stated and all(len(v.shape) <= 3 and not v.arrays[0].cells for v in variables):
            return self._as_matrices(axis)
        if not stated and axis and (layout := self._as_a_carriers_run(axis)):
            return Choice(layout)
        return self._by_guessing()

    def _as_matrices(self, axis: Axis | None) -> Choice:
        usual = (
            [] if axis else [g.layout for g in self.guesser.axes(self.variables) if not g.oddness]
        )
        if len(usual) == 1 and usual[0].blocks and not self.scenario.carrier.flat:
            return self._by_guessing()
        readings = read_as_matrices(self.variables, self.scenario, self.run_axis)
        if not readings:
            raise self._misfit()
        if readings[1:]:
            raise self._ambiguity([Guess(0, layout) for layout in readings])
        layout = self._checked(readings[0])
        rivals = [other for other in usual if other.meaning != layout.meaning]
        return Choice(layout, rivals or self._in_other_roles(layout))

    def _in_other_roles(self, layout: Layout) -> list[Layout]:
        """Fewer elements than antennas or UEs suggest that the names mean something else."""
        channel, (N, *others) = self.scenario.channel, layout.sizes
        if channel.bs_to_ris or channel.ris_to_ue or self.run_axis or max(others) <= N:
            return []
        found = (guess.layout for guess in self.guesser.roles())
        return [x for x in found if len(x.links) == 3 and x.sizes[0] > max(N, *x.sizes[1:])][:2]

    def _as_a_carriers_run(self, axis: Axis) -> Layout | None:
        """A run on a carrier saves its matrices for each block, and for each frame."""
        if any(len(v.shape) != 4 or v.arrays[0].cells or v.real for v in self.variables):
            return None
        stack = "df{}" if axis == "first" else "f{}d"
        forms = (tuple(stack.format(matrix)) for matrix in MATRIX_AXES)
        layout = Layout(tuple(map(Link, self.variables, range(3), forms)))
        of_a_carrier = self.run_axis or not self.scenario.carrier.flat
        return self._checked(layout) if of_a_carrier and not layout.misfit() else None

    def _by_guessing(self) -> Choice:
        guesses = self.guesser.axes(self.variables)
        if not guesses or guesses[0].oddness >= _CLEAR_LEAD:
            raise self._misfit()
        best, *others = guesses
        lead = others[0].oddness - best.oddness if others else _CLEAR_LEAD
        transposed = any(
            link.transposed != link.variable.is_listed(self.scenario.channel.transpose, link.role)
            for link in best.layout.links
            if link.variable.source.subscripts is None
        )
        if transposed or lead < (_CLEAR_LEAD if best.oddness else 1):
            raise self._ambiguity(guesses)
        return Choice(best.layout)

    def _checked(self, layout: Layout) -> Layout:
        if letter := layout.misfit():
            having = (x for x in layout.links if letter in MATRIX_AXES[x.role] + "df")
            lengths = ", ".join(f"{link.length(letter)} in {link}" for link in having)
            raise _refusal(f"{self._shapes} do not fit: {letter} is {lengths}", self._unstated())
        if wrong := layout.contradiction(self.scenario):
            advice = "leave sizes out, and they come from the file"
            problem = f"{self._shapes} make {layout}, but {wrong}: {advice}"
            raise _refusal(problem, self._unstated())
        return layout

    def _misfit(self) -> InputError:
        channel, variables = self.scenario.channel, self.variables
        guesses = self.guesser.axes(variables)
        if not guesses or guesses[0].oddness >= _CLEAR_LEAD:
            guesses = self._unstated()
        if swapped := exchanged(variables, channel):
            guesses = sorted(guesses + self.guesser.axes(swapped), key=lambda guess: guess.oddness)
        if guesses and guesses[0].oddness < _CLEAR_LEAD:
            return _refusal(f"{self._shapes} do not fit together in the usual order", guesses)
        wanted = zip(variables, ["(N, M)", "(K, N)", "(K, M)"], strict=False)
        axis = channel.draws_axis and f"{channel.draws_axis} (channel.draws_axis)"
        blocked = ", and channel.direct = false leaves out the direct link"
        return _refusal(
            f"{self._shapes} do not fit together, or not with the sizes that you set. For N "
            "elements, M antennas and K UEs they must be "
            f"{', '.join(f'{v.name} {shape}' for v, shape in wanted)}, with equally many draws on "
            f"the {axis or 'first or last'} axis. {', '.join(KEYS[: len(variables)])} choose other "
            "variables, or state other axes as in H[d,n,m,0], where a number picks one index"
            + blocked
            * (len(variables) == 3),
            guesses,
        )

    def _ambiguity(self, guesses: list[Guess]) -> InputError:
        why = "can be read in more than one way" if guesses[1:] else "are not in the usual order"
        return _refusal(f"{self._shapes} {why}", guesses)

    def _unstated(self) -> list[Guess]:
        return self.guesser.axes([variable.stating(None) for variable in self.variables])

    @property
    def _shapes(self) -> str:
        return ", ".join(f"{variable.name} {variable.shape}" for variable in self.variables)


def _refusal(problem: str, guesses: list[Guess]) -> InputError:
    layouts = [g.layout for g in guesses[:_OFFERS] if g.oddness <= guesses[0].oddness + 1]
    text = problem
    if layouts:
        text += ". Set " + "; or ".join(layout.as_keys() for layout in layouts)
    if any(layout.blocks for layout in layouts):
        text += ". A number in place of f picks one frequency"
    if any(link.transposed for layout in layouts for link in layout.links):
        text += ". Where your formulas have a conjugate transpose, set channel.conjugate too"
    return InputError(text)


def _axis_of_a_run(contents: Contents) -> Axis | None:
    """Where the frames are, if this is a run's arrays.npz or a run exported as .mat."""
    frame = contents.get("frame")
    if not ({"W", "theta"} <= contents.keys() and isinstance(frame, Numbers)):
        return None
    if len(frame.shape) == 1:
        return "first"
    return "last" if "scenario" in contents else None
