"""The `joint` scheme: anneal the codes and the precoder together, then take exact steps.

With the receiver gains eliminated, the objective depends on Y alone, and one changed code or label
changes Y cheaply. The schedule is one of mobilities, not of temperatures, so it suits any SNR.
"""

import math
from dataclasses import replace

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.descent import BlockDescent
from bbu.solvers.kernels.anneal import CODE_SWEEPS, LABEL_MOVES, anneal
from bbu.solvers.population import Population
from bbu.solvers.problem import Point, Problem
from bbu.solvers.result import Design, Record
from riscore.arrays import RealArray
from riscore.compiling.lanes import SINGLES
from riscore.scenario.settings.optimizer import MAX_RIS_STEP_ENTRIES

_STAGES = 32
_LEAST_STAGE_NS = 200_000
"""A near deadline gets fewer stages, or the work between them would take all the time."""
_ROUNDS = 4500
"""At an effort of 1. A round's work is in proportion to the surface's size."""
_MAX_WORK = 1.2e9
"""At an effort of 1, large systems get only the rounds that this many products pay for."""
_NODES = 200_000
"""For each exact step, at an effort of 1."""
_ROUNDS_PER_ITERATION = 40
"""About what an iteration of block descent costs."""
_ANNEALING_SHARE = 0.7
"""Of the time until a deadline."""


def joint(
    problem: Problem, start: Point | None, rng: np.random.Generator, allowance: Allowance
) -> Design:
    record = Record()
    best = _anneal(problem, start, rng, record, allowance.share(_ANNEALING_SHARE))
    if start is not None and start.loss < best.loss:
        best = start
    best = _finish(problem, best, record, allowance)
    return record.conclude(problem, best, False)


def _mobilities(groups: int, stages: int) -> RealArray:
    """A large surface starts hotter, or its many small moves would leave the labels frozen."""
    return np.geomspace(np.clip(math.sqrt(groups) / 80, 0.1, 0.4), 0.0002, stages)


def _round_work(problem: Problem) -> int:
    """The complex products that a replica spends on one round."""
    users, antennas = problem.users, problem.antennas
    paths = problem.groups * min(len(problem.members[0]), users)
    on_codes = paths * users * (CODE_SWEEPS * users + 2 * antennas)
    return on_codes + 2 * LABEL_MOVES * antennas * users**2


def _rounds(problem: Problem) -> float:
    effort = problem.settings.effort / (1.5 if problem.for_rate else 1)  # for the logarithms
    return effort * min(_ROUNDS, _MAX_WORK / _round_work(problem))


def _anneal(
    problem: Problem,
    start: Point | None,
    rng: np.random.Generator,
    record: Record,
    allowance: Allowance,
) -> Point:
    population = Population(problem, rng)
    stages = min(_STAGES, max(allowance.left_ns // _LEAST_STAGE_NS, 2))
    rounds = done = math.ceil(_rounds(problem) / stages)
    temperature = 0.3 / math.sqrt(problem.groups)
    for stage, mobility in enumerate(_mobilities(problem.groups, stages)):
        if allowance.expired:
            break
        if start is not None and stage == stages // 2:  # any sooner, and it would melt
            population.admit(start, SINGLES // 4)
        temperature, done = anneal(
            population.system,
            population.replicas,
            population.dice,
            temperature,
            mobility,
            min(0.3, 1 / max(done, 1)),
            rounds,
            allowance.share(1 / (stages - stage)).stop_ns,
        )
        population.select(2)
        if stage % 4 == 3:
            record.sinrs.append(population.best().sinr)
    return population.best()


def _finish(problem: Problem, point: Point, record: Record, allowance: Allowance) -> Point:
    """Block descent from the annealed design, for about as much work as that took, at most."""
    rounds, settings = _rounds(problem), problem.settings
    allowance = replace(
        allowance,
        nodes=min(allowance.nodes, math.ceil(settings.effort * _NODES)),
        levels=min(allowance.levels, int(math.cbrt(rounds * _round_work(problem) / 16))),
        iterations=min(allowance.iterations, math.ceil(rounds / _ROUNDS_PER_ITERATION)),
    )
    fits = problem.groups * problem.users**2 <= MAX_RIS_STEP_ENTRIES
    scheme = BlockDescent("exact", "exact" if fits else "fixed")
    return scheme.descend(problem, point, None, record, allowance)
