"""Into the annealer's arrays and out again. Compiled, so that a near deadline goes on moves."""

import math

import numpy as np
from numpy.typing import NDArray

from bbu.solvers.annealing.anneal import lane_of_rank
from bbu.solvers.annealing.moves import random_bits
from bbu.solvers.annealing.replicas import Replicas, System
from riscore.arrays import ComplexArray, IntArray
from riscore.compiling import inner, kernel
from riscore.compiling.lanes import SINGLES, blank

_NEGLIGIBLE = 1e-9
"""Gains under this share of the rest count as 0, since float32 is slow on their products."""


@inner
def _power(gain: complex) -> float:
    return gain.real * gain.real + gain.imag * gain.imag


@inner
def _flushed(gain: complex) -> complex:
    return gain if _power(gain) > _NEGLIGIBLE**2 else 0j


@kernel
def fill_system(
    system: System, H: ComplexArray, G: ComplexArray, D: ComplexArray, radius: float, noise: float
) -> float:
    """Write the channels in units where each link receives about 1 from a random design.

    H is (R, paths, M), G is (R, K, paths) and D is (R, K, M). `radius` is the size of the largest
    state, and `noise` is N0 in units of Δ². Returns the share of a link's power that comes by way
    of the surface, on average.
    """
    (blocks, paths, antennas), users = H.shape, G.shape[1]
    lengths, noises, least = np.empty(paths), np.empty(len(system.noise)), np.inf
    shares = 0.0
    for r in range(blocks):
        for n in range(paths):
            length = 1e-300
            for m in range(antennas):
                length += _power(H[r, n, m])
            lengths[n] = math.sqrt(length)
            for m in range(antennas):
                system.H[n, r, m] = _flushed(H[r, n, m] * (1 / lengths[n]))
            lengths[n] *= radius
        for k in range(users):
            link, reflected, direct = k * blocks + r, 1e-200, 0.0
            for n in range(paths):
                reflected += _power(G[r, k, n] * lengths[n])
            for m in range(antennas):
                direct += _power(D[r, k, m])
            received = reflected + direct
            shares += reflected / received
            scale = math.sqrt(antennas / system.power_limit / received)
            for n in range(paths):
                system.G[n, link] = _flushed(G[r, k, n] * (lengths[n] * scale))
            for m in range(antennas):
                system.D[link, m] = _flushed(D[r, k, m] * scale)
            noises[link] = noise * scale * scale
            least = min(least, noises[link])
    for link in range(len(noises)):  # this far under the noise, only ratios matter
        system.noise[link] = min(max(noises[link] / max(least * _NEGLIGIBLE, 1.0), 1e-14), 1e20)
    return shares / len(noises)


@kernel
def random_replicas(system: System, seed: NDArray[np.uint64]) -> Replicas:
    """Random codes, and labels that are each as large as an equal share of P allows, or smaller."""
    (paths, blocks, antennas), users, links = system.H.shape, len(system.weights), len(system.D)
    groups, entries = paths // system.paths, -(-blocks // system.width) * users * antennas
    replicas = Replicas(
        blank(groups, SINGLES, np.float32),
        blank(entries, 2 * SINGLES, np.float32),
        blank(links * antennas, 2 * SINGLES, np.float32),
        blank(paths * links, 2 * SINGLES, np.float32),
        blank(links * users, 2 * SINGLES, np.float32),
        blank(links, SINGLES, np.float32),
        blank(users + 2 * links, 2 * SINGLES, np.float32),
        blank(groups, SINGLES, np.float32),
        blank(entries, 2 * SINGLES, np.float32),
        blank(2, SINGLES, np.float32),
        seed,
    )
    half = system.top_label % 1
    top = max(math.floor(math.sqrt(system.power_limit / (2 * antennas * users)) - half), 0) + half
    for lane in range(SINGLES):
        replicas.costs[0, lane] = replicas.costs[1, lane] = np.inf
        for row in range(groups):
            code = random_bits(seed) * system.state_count >> 31
            replicas.codes[row, lane] = replicas.best_codes[row, lane] = code
    for row in range(entries):
        for j in range(2 * SINGLES):
            label = (random_bits(seed) * int(2 * top + 1) >> 31) - top
            replicas.W[row, j] = replicas.best_W[row, j] = label
    return replicas


@kernel
def best_seen(system: System, replicas: Replicas, code_at: IntArray) -> tuple[IntArray, IntArray]:
    """The codes and the indices, (bands, M, K, 2), of the best design that any replica has seen."""
    users, antennas = len(system.weights), system.D.shape[1]
    lane = lane_of_rank(replicas.costs, 1, 0)
    codes = np.empty(len(replicas.codes), np.int64)
    indices = np.empty((len(replicas.W) // (users * antennas), antennas, users, 2), np.int64)
    for group in range(len(codes)):
        codes[group] = code_at[group, int(replicas.best_codes[group, lane])]
    for row in range(len(replicas.W)):
        vector, m = row // antennas, row % antennas
        for part in range(2):
            label = replicas.best_W[row, part * SINGLES + lane]
            indices[vector // users, m, vector % users, part] = int(label + system.top_label)
    return codes, indices
