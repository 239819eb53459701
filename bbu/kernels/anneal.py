"""One stage of annealing, with a thermostat that finds its own temperature."""

import math

from bbu.kernels.clock import now_ns
from bbu.kernels.compiler import inner, kernel
from bbu.kernels.lanes import SINGLES, Lanes, SingleArray, anywhere, load, store, where
from bbu.kernels.moves import Dice, sweep_codes, sweep_labels
from bbu.kernels.replicas import Replicas, System, refresh_effective, refresh_incident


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
    focus: float,
    gain: float,
    rounds: int,
    label_moves: int,
    code_sweeps: int,
    stop_ns: int,
) -> tuple[float, float, float, int]:
    """Run rounds of moves on the labels and sweeps over the codes. Returns the temperature."""
    users = len(system.D)
    labels = codes = 0.0
    for done in range(1, rounds + 1):
        refresh_effective(system, replicas, users)
        by_labels = sweep_labels(system, replicas, dice, temperature, users, label_moves)
        _keep_best(replicas)
        refresh_incident(system, replicas, users)
        by_codes = 0.0
        for _ in range(code_sweeps):
            by_codes += sweep_codes(system, replicas, dice, temperature, users) / code_sweeps
            _keep_best(replicas)
        labels += by_labels
        codes += by_codes
        seen = focus * by_codes + (1 - focus) * by_labels
        temperature *= math.exp(gain * max(1 - seen / mobility, -3.0))
        temperature = min(max(temperature, 1e-8), 1.0)
        if now_ns() > stop_ns:
            break
    return temperature, labels / done, codes / done, done
