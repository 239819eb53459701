"""The true optimum of a tiny system, by trying every configuration with every precoder."""

import itertools

import numpy as np

from riscore import Scenario
from riscore.radio.alphabets import labels, nominal_step, phase_states
from riscore.radio.signal import Channels


def true_optimum(channels: Channels, scenario: Scenario) -> float:
    """The least sum MSE, or the greatest sum rate, at the nominal Δ and within P."""
    (elements, antennas), users = channels.H.shape, len(channels.G)
    levels, power_w = scenario.fronthaul.levels, scenario.bs.power_w
    values = labels(levels) * nominal_step(levels, power_w, antennas, users)
    parts = np.array(list(itertools.product(values, repeat=2 * antennas * users)))
    W = parts[(parts**2).sum(axis=1) <= power_w].view(complex).reshape(-1, antennas, users)
    least_mse, greatest_rate = np.inf, 0.0
    for theta in itertools.product(phase_states(scenario.ris.bits), repeat=elements):
        effective = channels.G * theta @ channels.H + channels.D
        powers = abs(np.tensordot(W, effective, (1, 1))) ** 2  # by precoder, stream and UE
        mse = 1 - powers.diagonal(axis1=1, axis2=2) / (powers.sum(axis=1) + scenario.ue.noise_w)
        least_mse = min(least_mse, mse.sum(axis=1).min())
        greatest_rate = max(greatest_rate, -np.log2(mse.prod(axis=1).min()))
    return greatest_rate if scenario.optimizer.objective == "rate" else least_mse
