"""Annealing on a schedule of mobilities, with a thermostat that finds the temperature for each."""

import math
from typing import NamedTuple

from bbu.solvers.annealing.moves import sweep_codes, sweep_labels
from bbu.solvers.annealing.replicas import Replicas, System, refresh_effective, refresh_incident
from riscore.arrays import RealArray
from riscore.compiling import inner, kernel
from riscore.compiling.clock import now_ns
from riscore.compiling.lanes import SINGLES, Lanes, SingleArray, anywhere, load, store, where

CODE_SWEEPS = 2
"""The sweeps over the codes in a round."""
STAGES = 32
"""After each, copies of the best replicas replace the worst."""


class Cooling(NamedTuple):
    """Progress runs from 0 to 1, by rounds or by the clock: whichever is further."""

    rounds: int
    began_ns: int
    stop_ns: int
    first_temperature: float
    first_mobility: float
    last_mobility: float
    label_heat: float
    """The labels' temperature over that of the codes."""
    replaced: int
    """The replicas that a selection replaces."""


PROGRESS, TEMPERATURE, ROUNDS_DONE = range(3)
"""The course: what one call of `advance` leaves for the next. Its entries start at 0."""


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


@inner
def lane_of_rank(costs: SingleArray, row: int, rank: int) -> int:
    """The lane that this many others come before, by cost."""
    for lane in range(SINGLES):
        ahead, cost = 0, costs[row, lane]
        for other in range(SINGLES):
            ahead += costs[row, other] < cost or (costs[row, other] == cost and other < lane)
        if ahead == rank:
            return lane
    return 0


@inner
def _copy_lane(genes: SingleArray, source: int, target: int) -> None:
    for row in range(len(genes)):
        for j in range(0, genes.shape[1], SINGLES):
            genes[row, j + target] = genes[row, j + source]


@inner
def _select(replicas: Replicas, count: int) -> None:
    for rank in range(count):
        good = lane_of_rank(replicas.costs, 0, rank)
        bad = lane_of_rank(replicas.costs, 0, SINGLES - 1 - rank)
        _copy_lane(replicas.codes, good, bad)
        _copy_lane(replicas.W, good, bad)


@kernel
def advance(
    system: System, replicas: Replicas, schedule: Cooling, course: RealArray, until: float
) -> None:
    """Run rounds of moves on the labels and sweeps over the codes, until this much progress.

    After each, the temperature moves towards the one at which the codes have the mobility due.
    """
    progress, temperature = course[PROGRESS], course[TEMPERATURE] or schedule.first_temperature
    cooling = math.log(schedule.last_mobility / schedule.first_mobility)
    span_ns = schedule.stop_ns - schedule.began_ns
    last_ns = now_ns()
    while progress < until:
        if last_ns > schedule.stop_ns:
            progress = 1.0
            break
        refresh_effective(system, replicas)
        sweep_labels(system, replicas, temperature * schedule.label_heat, schedule.stop_ns)
        _keep_best(replicas)
        seen = 0.0
        for sweep in range(CODE_SWEEPS):
            if now_ns() > schedule.stop_ns:
                break
            if sweep == 0:
                refresh_incident(system, replicas)
            seen += sweep_codes(system, replicas, temperature) / CODE_SWEEPS
            _keep_best(replicas)
        course[ROUNDS_DONE] += 1
        before, now = progress, now_ns()
        elapsed_ns = now - schedule.began_ns + (now - last_ns) // 2  # to the next round's middle
        progress = max(course[ROUNDS_DONE] / schedule.rounds, elapsed_ns / max(span_ns, 1))
        last_ns = now
        mobility = schedule.first_mobility * math.exp(cooling * min(progress, 1.0))
        gain = min(0.3, STAGES * (progress - before))
        temperature *= math.exp(gain * max(1 - seen / mobility, -3.0))
        temperature = min(max(temperature, 1e-8), 1.0)
        if int(STAGES * progress) > int(STAGES * before):
            _select(replicas, schedule.replaced)
    course[PROGRESS], course[TEMPERATURE] = progress, temperature
