"""What the BBU and the RIS controller both know of the surface: its groups and its states."""

import numpy as np

from riscore.alphabets import phase_states
from riscore.arrays import ComplexArray, IntArray
from riscore.scenario import Scenario
from riscore.settings.radio import Ris


def group_of_element(ris: Ris) -> IntArray:
    """Each element's group, shape (N,). Groups, like elements, are numbered row by row."""
    row, column = np.divmod(np.arange(ris.elements), ris.columns)
    across = ris.columns // ris.group_columns
    groups: IntArray = row // ris.group_rows * across + column // ris.group_columns
    return groups


def measured_states(scenario: Scenario) -> ComplexArray:
    """The reflection coefficient that each code really gives, shape (2^b,)."""
    return phase_states(scenario.ris.bits)


def design_states(scenario: Scenario) -> ComplexArray:
    """The reflection coefficient that the BBU takes each code to give, shape (2^b,)."""
    if scenario.optimizer.states == "measured":
        return measured_states(scenario)
    return phase_states(scenario.ris.bits)


def settling_s(scenario: Scenario) -> float:
    """Time from a configuration's arrival at the controller until it reflects."""
    return scenario.surface.switching_s
