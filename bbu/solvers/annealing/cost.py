"""What a replica costs: a ratio of two sums, which changes by similar factors at any SNR.

The cost is Σ weight·MSE / Σ weight·(1 − MSE), or 1 / Σ weight·rate, or 1 / min(rate / weight).
Each UE's links add up to a pair of sums, and the UEs' pairs are then combined.
"""

import math

from bbu.solvers.annealing.replicas import MSE, RATE, Pair, Replicas, System, get, square
from riscore.compiling import inner
from riscore.compiling.lanes import Lanes, load, split_exponent, spread, where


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
