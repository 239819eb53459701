"""Metropolis sweeps over the codes and over the precoder's labels, in all replicas at once.

A sweep's mobility is the share of its moves that were taken, each counted by its change in cost.
It rises from 0 to 1 with the temperature, and moves that change nothing do not disturb it.
"""

import numpy as np
from numpy.typing import NDArray

from bbu.solvers.annealing.replicas import (
    Pair,
    Replicas,
    System,
    add_link,
    add_product,
    add_user,
    get,
    no_links,
    no_users,
    noise_scale,
    power_of,
    put,
    square,
    state,
    sums_of,
    times,
)
from riscore.compiling import inner
from riscore.compiling.clock import now_ns
from riscore.compiling.lanes import SINGLES, Lanes, anywhere, load, spread, store, total, where

LABEL_MOVES = 4
"""In a sweep over the labels: the moves for each entry of the precoder."""
TABLE_PLACES = 1024
"""The places in a table of random numbers at which a vector can start."""
EXPONENTIAL, TURN, STRIDE, OTHER_STRIDE = range(4)
"""The table's rows: Exp(1), a step from code to code, and two steps from label to label."""


@inner
def random_bits(seed: NDArray[np.uint64]) -> np.int64:
    """31 random bits, from Knuth's linear congruential generator."""
    seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(seed[0] >> np.uint64(33))


@inner
def _tolerated(system: System, roll: np.int64, cost: Lanes, temperature: float) -> Lanes:
    """The cost under which a move is taken: cost·exp(temperature·Exp(1)), to second order."""
    rise = temperature * load(system.random, EXPONENTIAL, roll & (TABLE_PLACES - 1))
    return cost * (1 + rise * (1 + 0.5 * rise))


@inner
def _size(cost: Lanes, sums: Pair) -> Lanes:
    """How far a move to the cost sums[0] / sums[1] goes: |new − old| / (new + old)."""
    size = (sums[0] - cost * sums[1]) / (sums[0] + cost * sums[1])
    return where(size < 0, 0 - size, size)


@inner
def sweep_codes(system: System, replicas: Replicas, temperature: float) -> float:
    """Offer each group a neighbouring state. Returns the mobility."""
    Y, incident, paths = replicas.Y, replicas.incident, system.paths
    users, blocks = len(system.weights), system.H.shape[1]
    cost, taken, offered = load(replicas.costs, 0, 0), spread(0), spread(0)
    for group in range(len(replicas.codes)):
        roll, code = random_bits(replicas.seed), load(replicas.codes, group, 0)
        offer = code + load(system.random, TURN, (roll >> 10) & (TABLE_PLACES - 1))
        offer = where(offer < system.state_count, offer, offer - system.state_count)
        old, new = state(system, group, code), state(system, group, offer)
        change, sums, first = (new[0] - old[0], new[1] - old[1]), no_users(system), group * paths
        for k in range(users):
            own = no_links()
            for r in range(blocks):
                link = k * blocks + r
                reflected = times(change, system.G[first, link])
                wanted, disturbance = spread(0), load(replicas.noise, link, 0)
                for i in range(users):
                    z = get(incident, (first * blocks + r) * users + i)
                    y = add_product(get(Y, link * users + i), reflected, z)
                    for n in range(first + 1, first + paths):
                        z = get(incident, (n * blocks + r) * users + i)
                        y = add_product(y, times(change, system.G[n, link]), z)
                    if i == k:
                        wanted = square(y)
                    else:
                        disturbance += square(y)
                own = add_link(system, own, wanted, disturbance)
            sums = add_user(system, sums, k, own)
        take = sums[0] < _tolerated(system, roll, cost, temperature) * sums[1]
        size = _size(cost, sums)
        offered += size
        if anywhere(take):
            cost = where(take, sums[0] / sums[1], cost)
            taken += where(take, size, 0)
            store(replicas.codes, group, 0, where(take, offer, code))
            _reflect(
                system, replicas, group, (where(take, change[0], 0), where(take, change[1], 0))
            )
    store(replicas.costs, 0, 0, cost)
    return float(total(taken) + 1e-20) / float(total(offered) + 1e-20)


@inner
def _reflect(system: System, replicas: Replicas, group: int, change: Pair) -> None:
    """Add to Y what this change of the group's coefficient does."""
    Y, users, blocks = replicas.Y, len(system.weights), system.H.shape[1]
    for n in range(group * system.paths, (group + 1) * system.paths):
        for r in range(blocks):
            for k in range(users):
                link = k * blocks + r
                reflected = times(change, system.G[n, link])
                for i in range(users):
                    z = get(replicas.incident, (n * blocks + r) * users + i)
                    put(Y, link * users + i, add_product(get(Y, link * users + i), reflected, z))


@inner
def _shifted(label: Lanes, stride: Lanes, top: float) -> Lanes:
    """The label moved by the stride, or against it if that would leave the alphabet."""
    ahead = label + stride
    return where(ahead * ahead < top * top + 0.1, ahead, label - stride)


@inner
def sweep_labels(system: System, replicas: Replicas, temperature: float, stop_ns: int) -> None:
    """Offer each precoding vector of each band changes to one or two labels, several times.

    Row k of the scratch holds UE k's sums over the blocks of the other bands.
    """
    users, blocks, others = len(system.weights), system.H.shape[1], replicas.scratch
    sums = no_users(system)
    for k in range(users):
        put(others, k, sums_of(system, replicas, k, 0, blocks))
        sums = add_user(system, sums, k, get(others, k))
    store(replicas.costs, 0, 0, sums[0] / sums[1])
    for first in range(0, blocks, system.width):
        if first > 0 and now_ns() > stop_ns:
            break
        end = min(first + system.width, blocks)
        _count_band(system, replicas, first, end, -1.0)
        for stream in range(users):
            _sweep_stream(system, replicas, temperature, first, end, stream)
        _count_band(system, replicas, first, end, 1.0)


@inner
def _count_band(system: System, replicas: Replicas, first: int, end: int, sign: float) -> None:
    for k in range(len(system.weights)):
        rest, own = get(replicas.scratch, k), sums_of(system, replicas, k, first, end)
        left, right = rest[0] + sign * own[0], rest[1] + sign * own[1]
        put(replicas.scratch, k, (where(left < 0, 0, left), where(right < 0, 0, right)))


@inner
def _sweep_stream(
    system: System, replicas: Replicas, temperature: float, first: int, end: int, i: int
) -> None:
    """The moves on stream i's labels, in the band of these blocks."""
    Y, W, effective, scratch = replicas.Y, replicas.W, replicas.effective, replicas.scratch
    users, (_, blocks, antennas), band = len(system.weights), system.H.shape, first // system.width
    cost, power = load(replicas.costs, 0, 0), power_of(system, W, band)
    limit, trial = np.inf if system.free_step else system.power_limit, users + len(system.D)
    for k in range(users):  # what each link receives of the other streams
        for link in range(k * blocks + first, k * blocks + end):
            leak = spread(0)
            for j in range(users):
                if j != i and j != k:
                    leak += square(get(Y, link * users + j))
            put(scratch, users + link, (square(get(Y, link * users + k)), leak))
    for move in range(LABEL_MOVES * antennas):
        roll, other = random_bits(replicas.seed), random_bits(replicas.seed)
        a = move % (2 * antennas)
        b = a + 1 + ((other >> 10) * (2 * antennas - 1) >> 21)
        b -= 2 * antennas if b >= 2 * antennas else 0
        row, part_a, part_b = (band * users + i) * antennas, (a & 1) * SINGLES, (b & 1) * SINGLES
        old_a, old_b = load(W, row + (a >> 1), part_a), load(W, row + (b >> 1), part_b)
        stride_a = load(system.random, STRIDE, (roll >> 10) & (TABLE_PLACES - 1))
        stride_b = load(system.random, OTHER_STRIDE, other & (TABLE_PLACES - 1))
        new_a = _shifted(old_a, stride_a, system.top_label)
        new_b = _shifted(old_b, stride_b, system.top_label)
        new_power = power + (new_a * new_a - old_a * old_a) + (new_b * new_b - old_b * old_b)
        scale, sums = noise_scale(system, new_power), no_users(system)
        for k in range(users):
            own = get(scratch, k)
            for link in range(k * blocks + first, k * blocks + end):
                y = get(Y, link * users + i)
                y = _add_part(y, get(effective, link * antennas + (a >> 1)), new_a - old_a, a & 1)
                y = _add_part(y, get(effective, link * antennas + (b >> 1)), new_b - old_b, b & 1)
                put(scratch, trial + link, y)
                wanted, disturbance = get(scratch, users + link)
                disturbance += system.noise[link] * scale
                if k == i:
                    wanted = square(y)
                else:
                    disturbance += square(y)
                own = add_link(system, own, wanted, disturbance)
            sums = add_user(system, sums, k, own)
        tolerated = where(new_power < limit, _tolerated(system, roll, cost, temperature), -1)
        take = sums[0] < tolerated * sums[1]
        if anywhere(take):
            cost, power = where(take, sums[0] / sums[1], cost), where(take, new_power, power)
            store(W, row + (a >> 1), part_a, where(take, new_a, old_a))
            store(W, row + (b >> 1), part_b, where(take, new_b, old_b))
            for k in range(users):
                for link in range(k * blocks + first, k * blocks + end):
                    new, old = get(scratch, trial + link), get(Y, link * users + i)
                    chosen = where(take, new[0], old[0]), where(take, new[1], old[1])
                    put(Y, link * users + i, chosen)
                    store(replicas.noise, link, 0, system.noise[link] * noise_scale(system, power))
    store(replicas.costs, 0, 0, cost)


@inner
def _add_part(y: Pair, channel: Pair, change: Lanes, imaginary: int) -> Pair:
    """y + channel·change, or y + channel·j·change."""
    if imaginary:
        return y[0] - channel[1] * change, y[1] + channel[0] * change
    return y[0] + channel[0] * change, y[1] + channel[1] * change
