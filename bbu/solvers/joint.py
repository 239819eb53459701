"""The `joint` scheme: anneal the codes and the precoder together, then take exact steps.

With the receiver gains eliminated, the objective depends on Y alone, and one changed code or label
changes Y cheaply. The schedule is one of mobilities, not of temperatures, so it suits any SNR.
"""

import math
from dataclasses import replace

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.annealing.anneal import Schedule, advance
from bbu.solvers.descent import BlockDescent
from bbu.solvers.kernels.clock import now_ns
from bbu.solvers.population import Population
from bbu.solvers.problem import Point, Problem
from bbu.solvers.result import Design, Record
from riscore.compiling.lanes import SINGLES
from riscore.scenario.settings.optimizer import MAX_RIS_STEP_ENTRIES, ris_step_entries

_CODE_SWEEPS = 4
_LABEL_MOVES = 4
"""In a round: the sweeps over the codes, and the moves for each entry of the precoder."""
_ROUNDS = 4500
"""At an effort of 1, on a flat channel. R blocks get 1/√R as many, each R times the work."""
_MAX_WORK = 1.2e9
"""At an effort of 1, large systems get only the rounds that this many products pay for."""
_NODES = 200_000
"""For each exact step, at an effort of 1."""
_ROUNDS_PER_ITERATION = 40
"""About what an iteration of block descent costs."""
_ANNEALING_SHARE = 0.7
"""Of the time until a deadline."""
_LEAST_ANNEALING_NS = 5_000_000
"""A deadline this near gives all of its time to annealing."""
_PARTS = 8
"""The history has an entry for each, if there is time."""
T = dict(
    first=1.0,
    last=0.0002,
    sweeps=4,
    moves=4,
    heat=1.0,
    replaced=2,
    gain=0.3,
    temp=0.3,
    admit=0.5,
    count=4,
)


def joint(
    problem: Problem, start: Point | None, rng: np.random.Generator, allowance: Allowance
) -> Design:
    record = Record()
    share = allowance.share(_ANNEALING_SHARE, _LEAST_ANNEALING_NS)
    best = _anneal(problem, start, rng, record, share)
    if start is not None and start.loss < best.loss:
        best = start
    if problem.objective != "min_rate" and not allowance.expired:
        best = _finish(problem, best, record, allowance)
    return record.conclude(problem, best, False)


def _round_work(problem: Problem) -> int:
    """The complex products that a replica spends on one round."""
    users, antennas = problem.users, problem.antennas
    paths = problem.groups * min(problem.members.shape[1], users)
    on_codes = paths * users * (_CODE_SWEEPS * users + 2 * antennas)
    return problem.blocks * (on_codes + 2 * _LABEL_MOVES * antennas * users**2)


def _rounds(problem: Problem) -> float:
    effort = problem.settings.effort / (1 if problem.objective == "mse" else 1.5)  # for logarithms
    return effort * min(_ROUNDS / math.sqrt(problem.blocks), _MAX_WORK / _round_work(problem))


def _anneal(
    problem: Problem,
    start: Point | None,
    rng: np.random.Generator,
    record: Record,
    allowance: Allowance,
) -> Point:
    population = Population(problem, rng)
    # A large surface starts hotter, or its many small moves would leave the labels frozen.
    first_mobility = min(max(math.sqrt(problem.groups) / 80, 0.1), 0.4)
    rounds = max(math.ceil(_rounds(problem)), 2)
    schedule = Schedule(
        rounds,
        now_ns(),
        allowance.stop_ns,
        first_mobility * T["first"],
        T["last"],
        T["sweeps"],
        T["moves"],
        float(T["heat"]),
        T["replaced"],
        T["gain"],
    )
    course = np.array([0.0, T["temp"] / math.sqrt(problem.groups), 0.0])
    hurried = allowance.left_ns < _LEAST_ANNEALING_NS
    parts = _PARTS if not hurried else 1 if start is None else 2
    for part in range(1, parts + 1):
        advance(
            population.system, population.replicas, population.dice, schedule, course, part / parts
        )
        if start is not None and part == parts // 2:  # any sooner, and it would melt
            population.admit(start, SINGLES // 4)
        if not hurried and part < parts and not allowance.expired:
            record.sinrs.append(population.best().sinr)
    best = population.best()
    record.sinrs.append(best.sinr)
    return best


def _finish(problem: Problem, point: Point, record: Record, allowance: Allowance) -> Point:
    """Block descent from the annealed design, for about as much work as that took, at most."""
    rounds, settings = _rounds(problem), problem.settings
    allowance = replace(
        allowance,
        nodes=min(allowance.nodes, math.ceil(settings.effort * _NODES)),
        levels=min(allowance.levels, int(math.cbrt(rounds * _round_work(problem) / 16))),
        iterations=min(allowance.iterations, math.ceil(rounds / _ROUNDS_PER_ITERATION)),
    )
    fits = ris_step_entries(problem.groups, problem.users, problem.blocks) <= MAX_RIS_STEP_ENTRIES
    scheme = BlockDescent("exact", "exact" if fits else "fixed")
    return scheme.descend(problem, point, None, record, allowance)
