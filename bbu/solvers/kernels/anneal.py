"""One stage of annealing, with a thermostat that finds its own temperature."""

import math

from bbu.solvers.kernels.clock import now_ns
from bbu.solvers.kernels.moves import Dice, sweep_codes, sweep_labels
from bbu.solvers.kernels.replicas import Replicas, System, refresh_effective, refresh_incident
from riscore.compiling import inner, kernel
from riscore.compiling.lanes import SINGLES, Lanes, SingleArray, anywhere, load, store, where

CODE_SWEEPS = 4
LABEL_MOVES = 4
"""In a round: the sweeps over the codes, and the moves for each entry of the precoder."""


@inner
def _copy_where(mask: Lanes, source: SingleArray, target: SingleArray) -> None:
    for row in range(len(source)):
        for j in range(0, source.shape[1], SINGLES):
            store(target, row, j, where(mask, load(source, row, j), load(target, row, j)))


@inner
def _keep_best(replicas: Replicas) -> None:
    cost, best = load(replicas.costs, 0, 0), load(replicas.costs, 1, 0)
    better = cost < best
    if anywhere(better):
        store(replicas.costs, 1, 0, where(better, cost, best))
        _copy_where(better, replicas.codes, replicas.best_codes)
        _copy_where(better, replicas.W, replicas.best_W)


@kernel
def anneal(
    system: System,
    replicas: Replicas,
    dice: Dice,
    temperature: float,
    mobility: float,
    gain: float,
    rounds: int,
    stop_ns: int,
) -> tuple[float, int]:
    """Run rounds of moves on the labels and sweeps over the codes.

    After each, the temperature moves by `gain` towards the one at which the codes have this
    mobility. Returns the temperature and the rounds that the time allowed.
    """
    users, antennas = system.D.shape
    done = 0
    while done < rounds and now_ns() < stop_ns:
        refresh_effective(system, replicas, users)
        sweep_labels(system, replicas, dice, temperature, users, LABEL_MOVES * antennas)
        _keep_best(replicas)
        refresh_incident(system, replicas, users)
        seen = 0.0
        for _ in range(CODE_SWEEPS):
            seen += sweep_codes(system, replicas, dice, temperature, users) / CODE_SWEEPS
            _keep_best(replicas)
        temperature *= math.exp(gain * max(1 - seen / mobility, -3.0))
        temperature = min(max(temperature, 1e-8), 1.0)
        done += 1
    return temperature, done
