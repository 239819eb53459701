"""Sixteen designs side by side, one in each lane, and what each of them costs.

Everything is float32, scaled so that Y is about 1. A complex vector fills a row of a matrix: the
real parts from column 0, and the imaginary parts from column 16.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riscore.compiling import inner
from riscore.compiling.lanes import (
    SINGLES,
    Lanes,
    SingleArray,
    load,
    lookup,
    split_exponent,
    spread,
    store,
    where,
)

Pair = tuple[Lanes, Lanes]
"""A complex vector: its real and imaginary parts."""


class System(NamedTuple):
    """The problem, which all replicas share. A group of elements is a run of `paths` rows."""

    H: NDArray[np.complex64]
    """(groups·paths, M)."""
    G: NDArray[np.complex64]
    """(groups·paths, K)."""
    D: NDArray[np.complex64]
    paths: int
    states: SingleArray
    """One complex vector: lane s is state s, in order of phase."""
    state_count: int
    noise: SingleArray
    weights: SingleArray
    for_rate: bool
    top_label: float
    """(L − 1)/2."""
    power_limit: float
    """On ‖W‖², in units of Δ²."""
    free_step: bool


class Replicas(NamedTuple):
    codes: SingleArray
    """(groups, 16)."""
    W: SingleArray
    """Row k·M + m is the label of W[m,k]."""
    effective: SingleArray
    """Row k·M + m is (G·diag(θ)·H + D)[k,m]."""
    incident: SingleArray
    """Row n·K + i is (H·W)[n,i]."""
    Y: SingleArray
    """Row k·K + i is Y[k,i]. K² more rows hold the Y of a move on trial."""
    best_codes: SingleArray
    best_W: SingleArray
    costs: SingleArray
    """Row 0 is the present cost, and row 1 that of the best design seen in each lane."""


@inner
def get(matrix: SingleArray, row: int) -> Pair:
    return load(matrix, row, 0), load(matrix, row, SINGLES)


@inner
def put(matrix: SingleArray, row: int, value: Pair) -> None:
    store(matrix, row, 0, value[0])
    store(matrix, row, SINGLES, value[1])


@inner
def add_product(c: Pair, a: Pair, b: Pair) -> Pair:
    """c + a·b."""
    return c[0] + a[0] * b[0] - a[1] * b[1], c[1] + a[0] * b[1] + a[1] * b[0]


@inner
def times(a: Pair, b: np.complex64) -> Pair:
    return a[0] * b.real - a[1] * b.imag, a[0] * b.imag + a[1] * b.real


@inner
def square(a: Pair) -> Lanes:
    return a[0] * a[0] + a[1] * a[1]


@inner
def state(system: System, codes: Lanes) -> Pair:
    real, imaginary = get(system.states, 0)
    return lookup(real, codes), lookup(imaginary, codes)


@inner
def log1p(x: Lanes) -> Lanes:
    """ln(1 + x) for x ≥ 0, by the series of 2·artanh((m − 1)/(m + 1)) for the mantissa m."""
    mantissa, exponent = split_exponent((1 + x) * math.sqrt(2))
    excess = where(exponent < 1, x, mantissa * math.sqrt(0.5) - 1)
    s = excess / (2 + excess)
    return exponent * math.log(2) + s * (2 + s * s * (2 / 3 + s * s * (2 / 5 + s * s * (2 / 7))))


@inner
def add_user(system: System, k: int, wanted: Lanes, disturbance: Lanes, sums: Pair) -> Pair:
    """Add UE k to the two sums whose ratio is the cost.

    The cost is Σ weight·MSE / Σ weight·(1 − MSE), or 1 / Σ weight·rate. Unlike the sum MSE itself,
    it changes by similar factors at any SNR.
    """
    if system.for_rate:
        return spread(1), sums[1] + system.weights[k] * log1p(wanted / disturbance)
    share = system.weights[k] / (wanted + disturbance)
    return sums[0] + share * disturbance, sums[1] + share * wanted


@inner
def no_users() -> Pair:
    return spread(0), spread(1e-30)


@inner
def noise_scale(system: System, power: Lanes) -> Lanes:
    """With Δ free, any labels are sent at full power, as if the noise grew with their ‖W‖²."""
    if system.free_step:
        return (power + 1e-6) * (1 / system.power_limit)
    return spread(1)


@inner
def power_of(W: SingleArray) -> Lanes:
    power = spread(0)
    for row in range(len(W)):
        power += square(get(W, row))
    return power


@inner
def cost_of(system: System, Y: SingleArray, noise: Lanes, users: int) -> Lanes:
    sums = no_users()
    for k in range(users):
        disturbance = system.noise[k] * noise
        for i in range(users):
            if i != k:
                disturbance += square(get(Y, k * users + i))
        sums = add_user(system, k, square(get(Y, k * users + k)), disturbance, sums)
    return sums[0] / sums[1]


@inner
def refresh_effective(system: System, replicas: Replicas, users: int) -> None:
    """Compute the effective channel and Y anew, which also clears their rounding errors."""
    effective, antennas = replicas.effective, system.H.shape[1]
    for k in range(users):
        for m in range(antennas):
            direct = system.D[k, m]
            put(effective, k * antennas + m, (spread(direct.real), spread(direct.imag)))
    for group in range(len(replicas.codes)):
        theta = state(system, load(replicas.codes, group, 0))
        for n in range(group * system.paths, (group + 1) * system.paths):
            for k in range(users):
                reflected = times(theta, system.G[n, k])
                for m in range(antennas):
                    row, h = k * antennas + m, (system.H[n, m].real, system.H[n, m].imag)
                    put(effective, row, add_product(get(effective, row), reflected, h))
    for k in range(users):
        for i in range(users):
            y = spread(0), spread(0)
            for m in range(antennas):
                w = get(replicas.W, i * antennas + m)
                y = add_product(y, get(effective, k * antennas + m), w)
            put(replicas.Y, k * users + i, y)


@inner
def refresh_incident(system: System, replicas: Replicas, users: int) -> None:
    antennas = system.H.shape[1]
    for n in range(len(system.H)):
        for i in range(users):
            z = spread(0), spread(0)
            for m in range(antennas):
                h = system.H[n, m].real, system.H[n, m].imag
                z = add_product(z, get(replicas.W, i * antennas + m), h)
            put(replicas.incident, n * users + i, z)
