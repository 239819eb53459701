"""The surface: its groups, its states as designed for, and how it truly reflects."""

from functools import lru_cache

import numpy as np

from riscore.arrays import ComplexArray, IntArray
from riscore.radio.alphabets import phase_states
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.settings.hardware import Surface
from riscore.scenario.settings.radio import Ris
from riscore.seeding import generator


def group_of_element(ris: Ris) -> IntArray:
    """Each element's group, shape (N,). Groups, like elements, are numbered row by row."""
    row, column = np.divmod(np.arange(ris.elements), ris.columns)
    across = ris.columns // ris.group_columns
    groups: IntArray = row // ris.group_rows * across + column // ris.group_columns
    return groups


def group_cascade(ris: Ris, channels: Channels) -> ComplexArray:
    """Σ G[k,n]·H[n,m] over each group's elements: what pilots can measure, (..., groups, K, M)."""
    members = np.argsort(group_of_element(ris), kind="stable").reshape(ris.groups, -1)
    G, H = channels.G.swapaxes(-1, -2)[..., members, :], channels.H[..., members, :]
    return G.swapaxes(-1, -2) @ H if members.shape[1] > 1 else G.swapaxes(-1, -2) * H


def measured_states(scenario: Scenario) -> ComplexArray:
    """The reflection coefficient that each code gives a faultless element, shape (2^b,)."""
    return _states(scenario.surface, scenario.ris.bits)


def design_states(scenario: Scenario) -> ComplexArray:
    """The reflection coefficient that the BBU takes each code to give, shape (2^b,)."""
    if scenario.optimizer.states == "measured":
        return measured_states(scenario)
    return phase_states(scenario.ris.bits)


def true_reflection(scenario: Scenario, codes: IntArray) -> ComplexArray:
    """θ, shape (..., N), with phase errors and stuck elements, for codes of shape (..., groups).

    >>> keys = {"ris.rows": 1, "ris.columns": 3, "surface.stuck_elements": [[0, 0]]}
    >>> true_reflection(Scenario().with_overrides(keys), np.array([1, 1, 0])).real
    array([ 1., -1.,  1.])
    """
    return element_reflection(scenario, codes[..., group_of_element(scenario.ris)])


def element_reflection(scenario: Scenario, pattern: IntArray) -> ComplexArray:
    """The true θ for a pattern, which has a code for every element: both of shape (..., N)."""
    table = _true_states(scenario.surface, scenario.ris, scenario.run.seed)
    return table[np.arange(len(table)), pattern]


def settling_s(scenario: Scenario) -> float:
    """Nominal time from a configuration's arrival at the controller until it reflects."""
    return scenario.board.wire_s + scenario.surface.switching_s


def _states(surface: Surface, bits: int) -> ComplexArray:
    if surface.measured is None:
        return phase_states(bits)
    gain_db, phase_deg = np.transpose(surface.measured)
    states: ComplexArray = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    return states


@lru_cache(maxsize=8)
def _true_states(surface: Surface, ris: Ris, seed: int) -> ComplexArray:
    """What element n reflects when it is given code m, shape (N, 2^b).

    The draws do not depend on the faults' sizes, so a sweep over either only adds to the faults.
    """
    table = np.tile(_states(surface, ris.bits), (ris.elements, 1))
    if surface.phase_error_deg:
        errors = generator(seed, "phase_errors").standard_normal(table.shape)
        table *= np.exp(1j * np.radians(surface.phase_error_deg) * errors)
    rng = generator(seed, "stuck_elements")
    elements = rng.permutation(ris.elements)[: round(surface.stuck_fraction * ris.elements)]
    codes = rng.integers(2**ris.bits, size=ris.elements)[elements]
    stuck = dict(zip(elements.tolist(), codes.tolist(), strict=True)) | dict(surface.stuck_elements)
    for element, code in stuck.items():
        table[element] = table[element, code]
    return table
