"""The UEs' pilots on their way to the AAS. By reciprocity they meet the downlink's channel."""

import math

import numpy as np

from channel_emulator.channels.geometry import gaussian
from riscore.arrays import ComplexArray
from riscore.radio.patterns import pilot_sequences
from riscore.scenario import Scenario


def pilot_signals(
    scenario: Scenario, effective: ComplexArray, rng: np.random.Generator
) -> ComplexArray:
    """What the antennas receive, (P, R, M, pilot length), over channels of shape (P, R, K, M).

    Each UE sends ue.power_w in every pilot symbol, and each sample has noise of ue.noise_w.
    """
    sent = math.sqrt(scenario.ue.power_w) * pilot_sequences(scenario)
    by_antenna = effective.swapaxes(-1, -2)
    signals = gaussian(rng, *by_antenna.shape[:-1], sent.shape[1])
    signals *= math.sqrt(scenario.ue.noise_w)
    signals += (by_antenna.reshape(-1, len(sent)) @ sent).reshape(signals.shape)
    return signals
