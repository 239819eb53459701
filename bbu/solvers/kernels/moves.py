"""Metropolis sweeps over the codes and over the precoder's labels, in all replicas at once.

A sweep's mobility is the share of its moves that were taken, each counted by its change in cost.
It rises from 0 to 1 with the temperature, and moves that change nothing do not disturb it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bbu.solvers.kernels.replicas import (
    Pair,
    Replicas,
    System,
    add_product,
    add_user,
    cost_of,
    get,
    no_users,
    noise_scale,
    power_of,
    put,
    square,
    state,
    times,
)
from riscore.compiling import inner
from riscore.compiling.lanes import (
    SINGLES,
    Lanes,
    SingleArray,
    anywhere,
    load,
    spread,
    store,
    total,
    where,
)

DICE = 1024
"""The places in a table of random numbers at which a vector can start."""


class Dice(NamedTuple):
    """Random numbers drawn beforehand. A vector of them is read from a random place in a row."""

    table: SingleArray
    seed: NDArray[np.uint64]


EXPONENTIAL, TURN, STRIDE, OTHER_STRIDE = range(4)
"""The table's rows: Exp(1), a step from code to code, and two steps from label to label."""


@inner
def _roll(dice: Dice) -> np.int64:
    """31 random bits, from Knuth's linear congruential generator."""
    dice.seed[0] = dice.seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(dice.seed[0] >> np.uint64(33))


@inner
def _tolerated(dice: Dice, roll: np.int64, cost: Lanes, temperature: float) -> Lanes:
    """The cost under which a move is taken: cost·exp(temperature·Exp(1)), to second order."""
    rise = temperature * load(dice.table, EXPONENTIAL, roll & (DICE - 1))
    return cost * (1 + rise * (1 + 0.5 * rise))


@inner
def _size(cost: Lanes, sums: Pair) -> Lanes:
    """How far a move to the cost sums[0] / sums[1] goes: |new − old| / (new + old)."""
    size = (sums[0] - cost * sums[1]) / (sums[0] + cost * sums[1])
    return where(size < 0, 0 - size, size)


@inner
def sweep_codes(
    system: System, replicas: Replicas, dice: Dice, temperature: float, users: int
) -> float:
    """Offer each group a neighbouring state. Returns the mobility."""
    Y, trial, paths = replicas.Y, users * users, system.paths
    noise = noise_scale(system, power_of(replicas.W))
    cost, taken, offered = cost_of(system, Y, noise, users), spread(0), spread(0)
    for group in range(len(replicas.codes)):
        roll, code = _roll(dice), load(replicas.codes, group, 0)
        offer = code + load(dice.table, TURN, (roll >> 10) & (DICE - 1))
        offer = where(offer < system.state_count, offer, offer - system.state_count)
        old, new = state(system, code), state(system, offer)
        change, sums, first = (new[0] - old[0], new[1] - old[1]), no_users(), group * paths
        for k in range(users):
            reflected = times(change, system.G[first, k])
            wanted, disturbance = spread(0), system.noise[k] * noise
            for i in range(users):
                y = get(Y, k * users + i)
                y = add_product(y, reflected, get(replicas.incident, first * users + i))
                for n in range(first + 1, first + paths):
                    z = get(replicas.incident, n * users + i)
                    y = add_product(y, times(change, system.G[n, k]), z)
                put(Y, trial + k * users + i, y)
                if i == k:
                    wanted = square(y)
                else:
                    disturbance += square(y)
            sums = add_user(system, k, wanted, disturbance, sums)
        take = sums[0] < _tolerated(dice, roll, cost, temperature) * sums[1]
        size = _size(cost, sums)
        offered += size
        if anywhere(take):
            cost = where(take, sums[0] / sums[1], cost)
            taken += where(take, size, 0)
            store(replicas.codes, group, 0, where(take, offer, code))
            for row in range(trial):
                put(Y, row, _choose(take, get(Y, trial + row), get(Y, row)))
    store(replicas.costs, 0, 0, cost)
    return float(total(taken) + 1e-20) / float(total(offered) + 1e-20)


@inner
def _choose(mask: Lanes, chosen: Pair, other: Pair) -> Pair:
    return where(mask, chosen[0], other[0]), where(mask, chosen[1], other[1])


@inner
def _shifted(label: Lanes, stride: Lanes, top: float) -> Lanes:
    """The label moved by the stride, or against it if that would leave the alphabet."""
    ahead = label + stride
    return where(ahead * ahead < top * top + 0.1, ahead, label - stride)


@inner
def sweep_labels(
    system: System, replicas: Replicas, dice: Dice, temperature: float, users: int, moves: int
) -> None:
    """Offer each UE's precoding vector changes to one or two labels, `moves` times."""
    Y, W, effective, trial = replicas.Y, replicas.W, replicas.effective, users * users
    antennas, power = system.H.shape[1], power_of(replicas.W)
    limit = np.inf if system.free_step else system.power_limit
    cost = cost_of(system, Y, noise_scale(system, power), users)
    for i in range(users):
        for k in range(users):  # what UE k receives of the other streams
            wanted, leak = square(get(Y, k * users + k)), spread(0)
            for j in range(users):
                if j != i and j != k:
                    leak += square(get(Y, k * users + j))
            put(Y, trial + k, (wanted, leak))
        for move in range(moves):
            roll, other = _roll(dice), _roll(dice)
            a = move % (2 * antennas)
            b = a + 1 + ((other >> 10) * (2 * antennas - 1) >> 21)
            b -= 2 * antennas if b >= 2 * antennas else 0
            row_a, row_b = i * antennas + (a >> 1), i * antennas + (b >> 1)
            part_a, part_b = (a & 1) * SINGLES, (b & 1) * SINGLES
            old_a, old_b = load(W, row_a, part_a), load(W, row_b, part_b)
            stride_a = load(dice.table, STRIDE, (roll >> 10) & (DICE - 1))
            stride_b = load(dice.table, OTHER_STRIDE, other & (DICE - 1))
            new_a = _shifted(old_a, stride_a, system.top_label)
            new_b = _shifted(old_b, stride_b, system.top_label)
            new_power = power + (new_a * new_a - old_a * old_a) + (new_b * new_b - old_b * old_b)
            noise, sums = noise_scale(system, new_power), no_users()
            for k in range(users):
                y = get(Y, k * users + i)
                y = _add_part(y, get(effective, k * antennas + (a >> 1)), new_a - old_a, a & 1)
                y = _add_part(y, get(effective, k * antennas + (b >> 1)), new_b - old_b, b & 1)
                put(Y, trial + users + k, y)
                wanted, disturbance = get(Y, trial + k)
                disturbance += system.noise[k] * noise
                if k == i:
                    wanted = square(y)
                else:
                    disturbance += square(y)
                sums = add_user(system, k, wanted, disturbance, sums)
            tolerated = where(new_power < limit, _tolerated(dice, roll, cost, temperature), -1)
            take = sums[0] < tolerated * sums[1]
            if anywhere(take):
                cost, power = where(take, sums[0] / sums[1], cost), where(take, new_power, power)
                store(W, row_a, part_a, where(take, new_a, old_a))
                store(W, row_b, part_b, where(take, new_b, old_b))
                for k in range(users):
                    row = k * users + i
                    put(Y, row, _choose(take, get(Y, trial + users + k), get(Y, row)))
    store(replicas.costs, 0, 0, cost)


@inner
def _add_part(y: Pair, channel: Pair, change: Lanes, imaginary: int) -> Pair:
    """y + channel·change, or y + channel·j·change."""
    if imaginary:
        return y[0] - channel[1] * change, y[1] + channel[0] * change
    return y[0] + channel[0] * change, y[1] + channel[1] * change
