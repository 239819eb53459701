"""The surfaces: their groups, their states as designed for, and how they truly reflect.

Several panels are joined into one row of N elements, and one row of groups. A code has the same
number of bits everywhere, but what it reflects may differ from panel to panel.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.alphabets import phase_states
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel
from riscore.scenario.settings.hardware import State, Surface
from riscore.scenario.settings.radio import Ris
from riscore.seeding import generator


@dataclass(frozen=True, eq=False)
class GroupedSurface:
    """All panels as one surface without faults, whose variables are a code for each group.

    >>> keys = {"ris.rows": 1, "ris.columns": 2, "panels.a.ris.group_columns": 2, "panels.b": {}}
    >>> surface = design_surface(Scenario().with_overrides(keys))
    >>> surface.group_of, surface.theta(np.array([1, 0, 1])).real
    (array([0, 0, 1, 2]), array([-1., -1.,  1., -1.]))
    """

    members: tuple[IntArray, ...]
    """For each panel, the elements of each of its groups: (groups, size)."""
    states: ComplexArray
    """What each group reflects for each code, (groups, 2^b)."""

    @property
    def groups(self) -> int:
        return len(self.states)

    @cached_property
    def sizes(self) -> IntArray:
        """The elements in each group, (groups,)."""
        return np.concatenate([np.full(len(part), part.shape[1]) for part in self.members])

    @cached_property
    def group_of(self) -> IntArray:
        """Each element's group, (N,)."""
        by_group = np.concatenate(self.members, axis=None)
        return np.arange(self.groups).repeat(self.sizes)[by_group.argsort()]

    @cached_property
    def radii(self) -> RealArray:
        """The most that each group can reflect, (groups,)."""
        radii: RealArray = abs(self.states).max(axis=1)
        return radii

    def coefficients(self, codes: IntArray) -> ComplexArray:
        """What each group reflects. Both have the shape (..., groups)."""
        return self.states.take(codes + self._rows)

    def theta(self, codes: IntArray) -> ComplexArray:
        """What each element reflects, (..., N), for codes of shape (..., groups)."""
        return self.coefficients(codes).take(self.group_of, axis=-1)

    def nearest_codes(self, coefficients: ComplexArray) -> IntArray:
        """The reverse of `coefficients`, (groups,)."""
        codes: IntArray = abs(coefficients[:, None] - self.states).argmin(axis=1)
        return codes

    def codes_for(self, theta: ComplexArray) -> IntArray:
        """The reverse of `theta`: each group's code that is nearest to its elements' mean."""
        return self.nearest_codes(self.means(theta))

    def sums(self, values: NDArray[Any]) -> NDArray[Any]:
        """Of each group's elements: (groups,) from (N,)."""
        return np.concatenate([values[part].sum(axis=1) for part in self.members])

    def means(self, values: ComplexArray) -> ComplexArray:
        means: ComplexArray = self.sums(values) / self.sizes
        return means

    def cascade(self, G: ComplexArray, H: ComplexArray) -> ComplexArray:
        """Σ G[k,n]·H[n,m] over each group's elements, (..., groups, K, M)."""
        hops = ((G.mT[..., part, :].mT, H[..., part, :]) for part in self.members)
        return np.concatenate([g @ h if h.shape[-2] > 1 else g * h for g, h in hops], axis=-3)

    @cached_property
    def _rows(self) -> IntArray:
        return np.arange(0, self.states.size, self.states.shape[1])


def measured_surface(scenario: Scenario) -> GroupedSurface:
    """With the states that a faultless element really has."""
    return _joined(tuple((panel.ris, panel.surface.measured) for panel in scenario.surfaces))


def design_surface(scenario: Scenario) -> GroupedSurface:
    """With the states that the BBU designs for."""
    if scenario.optimizer.states == "measured":
        return measured_surface(scenario)
    return _ideal(scenario.ris)


def group_of_element(ris: Ris) -> IntArray:
    """Each element's group, shape (N,). Groups, like elements, are numbered row by row."""
    return _ideal(ris).group_of


def measured_states(panel: Panel) -> ComplexArray:
    """The reflection coefficient that each code gives a faultless element, shape (2^b,)."""
    return _states(panel.surface.measured, panel.ris.bits)


def true_reflection(scenario: Scenario, codes: IntArray) -> ComplexArray:
    """θ, shape (..., N), with phase errors and stuck elements, for codes of shape (..., groups).

    >>> keys = {"ris.rows": 1, "ris.columns": 3, "surface.stuck_elements": [[0, 0]]}
    >>> true_reflection(Scenario().with_overrides(keys), np.array([1, 1, 0])).real
    array([ 1., -1.,  1.])
    """
    table = np.concatenate([true_states(panel, scenario.run.seed) for panel in scenario.surfaces])
    return table[np.arange(len(table)), codes[..., group_of_element(scenario.ris)]]


def true_states(panel: Panel, seed: int) -> ComplexArray:
    """What the panel's element n reflects when it is given code m, shape (elements, 2^b)."""
    return _true_states(panel.name, panel.surface, panel.ris, seed)


def settling_s(panel: Panel) -> float:
    """Nominal time from a configuration's arrival at the controller until it reflects."""
    return panel.board.wire_s + panel.surface.switching_s


def _ideal(ris: Ris) -> GroupedSurface:
    return _joined(tuple((part, None) for part in ris.parts))


@lru_cache(maxsize=64)
def _joined(panels: tuple[tuple[Ris, tuple[State, ...] | None], ...]) -> GroupedSurface:
    members, states, first = [], [], 0
    for ris, measured in panels:
        across = ris.columns // ris.group_columns
        grid = np.arange(ris.elements).reshape(-1, ris.group_rows, across, ris.group_columns)
        members.append(first + grid.swapaxes(1, 2).reshape(ris.groups, -1))
        states.append(np.tile(_states(measured, ris.bits), (ris.groups, 1)))
        first += ris.elements
    return GroupedSurface(tuple(members), np.concatenate(states))


def _states(measured: tuple[State, ...] | None, bits: int) -> ComplexArray:
    if measured is None:
        return phase_states(bits)
    gain_db, phase_deg = np.transpose(measured)
    states: ComplexArray = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    return states


@lru_cache(maxsize=64)
def _true_states(name: str, surface: Surface, ris: Ris, seed: int) -> ComplexArray:
    """The draws do not depend on the faults' sizes, so a sweep over either only adds faults."""
    table = np.tile(_states(surface.measured, ris.bits), (ris.elements, 1))
    if surface.phase_error_deg:
        errors = generator(seed, f"phase_errors{name}").standard_normal(table.shape)
        table *= np.exp(1j * np.radians(surface.phase_error_deg) * errors)
    rng = generator(seed, f"stuck_elements{name}")
    elements = rng.permutation(ris.elements)[: round(surface.stuck_fraction * ris.elements)]
    codes = rng.integers(2**ris.bits, size=ris.elements)[elements]
    stuck = dict(zip(elements.tolist(), codes.tolist(), strict=True)) | dict(surface.stuck_elements)
    for element, code in stuck.items():
        table[element] = table[element, code]
    return table
