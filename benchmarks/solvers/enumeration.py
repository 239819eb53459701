"""The true optimum of a tiny system, by trying every configuration with every precoder."""

import itertools

import numpy as np

from riscore import Scenario
from riscore.arrays import ComplexArray, RealArray
from riscore.radio.alphabets import labels, nominal_step, phase_states
from riscore.radio.signal import Channels


def user_figures(
    channels: Channels, theta: ComplexArray, W: ComplexArray, scenario: Scenario
) -> RealArray:
    """Each UE's MSE, or its rate, in one block, for each precoder along the first axis of W."""
    effective = channels.G * theta @ channels.H + channels.D
    powers = abs(np.tensordot(W, effective, (1, 1))) ** 2  # by precoder, stream and UE
    mse = 1 - powers.diagonal(axis1=1, axis2=2) / (powers.sum(axis=1) + scenario.ue.noise_w)
    return np.asarray(mse if scenario.optimizer.objective == "mse" else -np.log2(mse))


def objective(figures: RealArray, scenario: Scenario) -> RealArray:
    """The scenario's objective, from the UEs' figures along the last axis."""
    weights = np.array(scenario.optimizer.weights or [1.0] * figures.shape[-1])
    if scenario.optimizer.objective == "min_rate":
        return np.asarray((figures[..., weights > 0] / weights[weights > 0]).min(axis=-1))
    return np.asarray(figures @ weights)


def blocks_of(channels: Channels) -> list[Channels]:
    if channels.H.ndim == 2:
        return [channels]
    return list(map(Channels, channels.H, channels.G, channels.D))


def true_optimum(channels: Channels, scenario: Scenario) -> float:
    """The best value of the objective, at the nominal Δ and within P."""
    blocks, band_of_block = blocks_of(channels), scenario.carrier.band_of_block
    (elements, antennas), users = blocks[0].H.shape, len(blocks[0].G)
    levels, power_w = scenario.fronthaul.levels, scenario.bs.power_w
    values = labels(levels) * nominal_step(levels, power_w, antennas, users)
    parts = np.array(list(itertools.product(values, repeat=2 * antennas * users)))
    W = parts[(parts**2).sum(axis=1) <= power_w].view(complex).reshape(-1, antennas, users)
    best = np.min if scenario.optimizer.objective == "mse" else np.max
    by_theta = []
    for theta in itertools.product(phase_states(scenario.ris.bits), repeat=elements):
        by_block = np.array([user_figures(b, np.array(theta), W, scenario) for b in blocks])
        sums = np.zeros((1, users))  # for every combination of the bands' precoders
        for band in range(scenario.carrier.bands):
            sums = (sums[:, None] + by_block[band_of_block == band].sum(axis=0)).reshape(-1, users)
        by_theta.append(best(objective(sums / len(blocks), scenario)))
    return float(best(by_theta))
