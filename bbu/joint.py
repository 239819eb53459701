"""The `joint` scheme: anneal the codes and the precoder together, then take exact steps."""

import math

import numpy as np

from bbu.budget import Budget
from bbu.kernels.anneal import anneal
from bbu.kernels.lanes import SINGLES
from bbu.population import Population
from bbu.problem import Point, Problem
from bbu.result import Design, Record

_STAGES = 32
_ROUNDS = 6000
_CODE_SWEEPS = 4
_MOBILITY = 0.1, 0.0002
_DEFAULT_WORK = 64 * 3 * (4 * 3 + 4)


def joint(
    problem: Problem, start: Point | None, rng: np.random.Generator, budget: Budget
) -> Design:
    population, record = Population(problem, rng), Record()
    work = problem.groups * problem.users * (4 * problem.users + problem.antennas)
    rounds = _ROUNDS * problem.settings.effort * min(1, 64 * _DEFAULT_WORK / work)
    rounds = done = math.ceil(rounds / _STAGES)
    temperature = 0.3 / math.sqrt(problem.groups)
    for stage, mobility in enumerate(np.geomspace(*_MOBILITY, _STAGES)):
        share = budget.share(1 / (_STAGES - stage))
        if budget.expired:
            break
        if start is not None and stage == _STAGES // 2:
            population.admit(start, SINGLES // 4)
        temperature, _, _, done = anneal(
            population.system,
            population.replicas,
            population.dice,
            temperature,
            mobility,
            1.0,
            min(0.3, 1 / done),
            rounds,
            4 * problem.antennas,
            _CODE_SWEEPS,
            share.stop_ns,
        )
        population.select(2)
        if stage % 4 == 3:
            record.sinrs.append(population.best_in(population.ranking()[0]).sinr)
    best = population.best_in(population.ranking()[0])
    if start is not None and start.loss < best.loss:
        best = start
    return record.conclude(problem, best, False)
