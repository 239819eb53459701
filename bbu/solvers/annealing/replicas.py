"""Sixteen designs side by side, one in each lane, and what they make of the channel.

Everything is float32, scaled so that Y is about 1. A complex vector fills a row of a matrix: the
real parts from column 0, and the imaginary parts from column 16. A *link* is one UE in one block,
numbered k·R + r.

A replica's cost is a ratio of two sums, which changes by similar factors at any SNR:
Σ weight·MSE / Σ weight·(1 − MSE), or 1 / Σ weight·rate, or 1 / min(rate / weight). Each UE's links
add up to a pair of sums, and the UEs' pairs are then combined.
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
"""Two vectors, such as the real and the imaginary parts of a complex one."""

MSE, RATE, MIN_RATE = range(3)


class System(NamedTuple):
    """The problem, which all replicas share. A group of elements is a run of `paths` rows."""

    H: NDArray[np.complex64]
    """(groups·paths, R, M)."""
    G: NDArray[np.complex64]
    """(groups·paths, links)."""
    D: NDArray[np.complex64]
    """(links, M)."""
    noise: SingleArray
    """(links,)."""
    states: SingleArray
    """A complex vector for each group: lane s is its state s, in order of phase."""
    state_count: int
    paths: int
    width: int
    """The blocks of a band."""
    weights: SingleArray
    objective: int
    top_label: float
    """(L − 1)/2."""
    power_limit: float
    """On each band's ‖W‖², in units of Δ²."""
    free_step: bool
    random: SingleArray
    """Random numbers drawn beforehand. A vector of them is read from a random place in a row."""


class Replicas(NamedTuple):
    codes: SingleArray
    """(groups, 16)."""
    W: SingleArray
    """Row (b·K + k)·M + m is the label of band b's W[m,k]."""
    effective: SingleArray
    """Row link·M + m is that link's G·diag(θ)·H + D."""
    incident: SingleArray
    """Row (n·R + r)·K + i is block r's (H·W)[n,i]."""
    Y: SingleArray
    """Row link·K + i is what that link receives of stream i."""
    noise: SingleArray
    """(links, 16). With Δ free, labels are sent at full power, as if the noise grew with ‖W‖²."""
    scratch: SingleArray
    """Rows for the moves on labels: one for each UE, and two for each link."""
    best_codes: SingleArray
    best_W: SingleArray
    costs: SingleArray
    """Row 0 is the present cost, and row 1 that of the best design seen in each lane."""
    seed: NDArray[np.uint64]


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
def state(system: System, group: int, codes: Lanes) -> Pair:
    """Each lane's state. Without AVX-512, a few choices are much quicker than a lookup."""
    table = system.states
    if system.state_count > 8:
        return lookup(load(table, group, 0), codes), lookup(load(table, group, SINGLES), codes)
    real, imaginary = spread(table[group, 0]), spread(table[group, SINGLES])
    for s in range(1, system.state_count):
        earlier = codes < s
        real = where(earlier, real, table[group, s])
        imaginary = where(earlier, imaginary, table[group, SINGLES + s])
    return real, imaginary


@inner
def power_of(system: System, W: SingleArray, band: int) -> Lanes:
    power, entries = spread(0), len(system.weights) * system.H.shape[2]
    for row in range(band * entries, (band + 1) * entries):
        power += square(get(W, row))
    return power


@inner
def noise_scale(system: System, power: Lanes) -> Lanes:
    return (power + 1e-6) * (1 / system.power_limit) if system.free_step else spread(1)


@inner
def refresh_effective(system: System, replicas: Replicas) -> None:
    """Compute the effective channel, Y and the noise anew, which clears their rounding errors."""
    (_, blocks, antennas), users = system.H.shape, len(system.weights)
    effective = replicas.effective
    for link in range(len(system.D)):
        for m in range(antennas):
            direct = system.D[link, m]
            put(effective, link * antennas + m, (spread(direct.real), spread(direct.imag)))
    for group in range(len(replicas.codes)):
        theta = state(system, group, load(replicas.codes, group, 0))
        for n in range(group * system.paths, (group + 1) * system.paths):
            for r in range(blocks):
                for k in range(users):
                    link = k * blocks + r
                    reflected = times(theta, system.G[n, link])
                    for m in range(antennas):
                        row, h = link * antennas + m, system.H[n, r, m]
                        summed = add_product(get(effective, row), reflected, (h.real, h.imag))
                        put(effective, row, summed)
    for r in range(blocks):
        band = r // system.width
        scale = noise_scale(system, power_of(system, replicas.W, band))
        for k in range(users):
            link = k * blocks + r
            store(replicas.noise, link, 0, system.noise[link] * scale)
            for i in range(users):
                y = spread(0), spread(0)
                for m in range(antennas):
                    w = get(replicas.W, (band * users + i) * antennas + m)
                    y = add_product(y, get(effective, link * antennas + m), w)
                put(replicas.Y, link * users + i, y)


@inner
def refresh_incident(system: System, replicas: Replicas) -> None:
    (paths, blocks, antennas), users = system.H.shape, len(system.weights)
    for r in range(blocks):
        first = r // system.width * users
        for n in range(paths):
            for i in range(users):
                z = spread(0), spread(0)
                for m in range(antennas):
                    h = system.H[n, r, m].real, system.H[n, r, m].imag
                    z = add_product(z, get(replicas.W, (first + i) * antennas + m), h)
                put(replicas.incident, (n * blocks + r) * users + i, z)


@inner
def log1p(x: Lanes) -> Lanes:
    """ln(1 + x) for x ≥ 0, by the series of 2·artanh((m − 1)/(m + 1)) for the mantissa m."""
    mantissa, exponent = split_exponent((1 + x) * math.sqrt(2))
    excess = where(exponent < 1, x, mantissa * math.sqrt(0.5) - 1)
    s = excess / (2 + excess)
    return exponent * math.log(2) + s * (2 + s * s * (2 / 3 + s * s * (2 / 5 + s * s * (2 / 7))))


@inner
def no_links() -> Pair:
    return spread(0), spread(0)


@inner
def add_link(system: System, sums: Pair, wanted: Lanes, disturbance: Lanes) -> Pair:
    if system.objective == MSE:
        share = 1 / (wanted + disturbance)
        return sums[0] + share * disturbance, sums[1] + share * wanted
    return sums[0], sums[1] + log1p(wanted / disturbance)


@inner
def no_users(system: System) -> Pair:
    return spread(system.objective != MSE), spread(1e-30 if system.objective <= RATE else 1e30)


@inner
def add_user(system: System, sums: Pair, k: int, own: Pair) -> Pair:
    weight = system.weights[k]
    if system.objective <= RATE:
        return sums[0] + weight * own[0], sums[1] + weight * own[1]
    served = (own[1] + 1e-30) * (1 / weight)
    return sums[0], where(served < sums[1], served, sums[1])


@inner
def sums_of(system: System, replicas: Replicas, k: int, first: int, end: int) -> Pair:
    """UE k's sums over a range of blocks."""
    own, users, blocks = no_links(), len(system.weights), system.H.shape[1]
    for link in range(k * blocks + first, k * blocks + end):
        disturbance = load(replicas.noise, link, 0)
        for i in range(users):
            if i != k:
                disturbance += square(get(replicas.Y, link * users + i))
        own = add_link(system, own, square(get(replicas.Y, link * users + k)), disturbance)
    return own
