"""The `joint` scheme: anneal the codes and the precoder together, then take exact steps.

With the receiver gains eliminated, the objective depends on Y alone, and one changed code or label
changes Y cheaply. The schedule is one of mobilities, not of temperatures, so it suits any SNR.
"""

import math
from dataclasses import replace

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.annealing.anneal import CODE_SWEEPS, Cooling
from bbu.solvers.annealing.moves import LABEL_MOVES
from bbu.solvers.descent import BlockDescent, random_start
from bbu.solvers.population import Population
from bbu.solvers.problem import Candidate, Problem
from bbu.solvers.result import Design, DesignLog
from riscore.compiling.clock import NEVER, now_ns
from riscore.compiling.lanes import SINGLES
from riscore.scenario.settings.optimizer import MAX_RIS_STEP_ENTRIES, ris_step_entries

_ROUNDS = 6000
"""At an effort of 1, on a flat channel. R blocks get 1/R^0.6 as many, each R times the work."""
_MAX_WORK = 1.2e9
"""At an effort of 1, large systems get only the rounds that this many products pay for."""
_NODES = 200_000
"""For each exact step, at an effort of 1."""
_ROUNDS_PER_ITERATION = 40
"""About what an iteration of block descent costs."""
_ANNEALING_SHARE = 0.7
"""Of the time until a deadline."""
_HURRY_NS = 25_000_000
"""A deadline this near gives all of its time to annealing, and keeps no history."""
_MARKS = tuple(eighth / 8 for eighth in range(9))
"""The shares of the schedule at which the history gains an entry."""
_LARGE_WORK = 25_000
"""A system is large if a round takes more products than this in each block."""
_FIRST_ITERATIONS = 20
_PRODUCT_NS = 6
"""About what one product takes, in all replicas."""
_FEW_ROUNDS = 150
"""Under this many, the labels are kept warmer for longer, and selection is harsher."""
_LEAST_SHARE = 1e-3
"""A surface that carries less of the power than this needs no hotter labels still."""
_HARDLY_ANY_ROUNDS = 8
"""Under this many, all replicas begin from the warm start."""


def joint(
    problem: Problem, start: Candidate | None, rng: np.random.Generator, allowance: Allowance
) -> Design:
    record = DesignLog()
    if problem.free_step and start is None and allowance.stop_ns == NEVER:
        # From the fixed step's result, so that it can do no worse.
        fixed = _search(problem.with_fixed_step(), None, rng, record, allowance)
        start = problem.at_full_power(fixed)
    return record.conclude(problem, _search(problem, start, rng, record, allowance))


def _search(
    problem: Problem,
    start: Candidate | None,
    rng: np.random.Generator,
    record: DesignLog,
    allowance: Allowance,
) -> Candidate:
    hurried, for_sums = allowance.left_ns < _HURRY_NS, problem.objective != "min_rate"
    admit_at = 0.5  # any sooner, and it would melt
    if start is None and for_sums and _round_work(problem) > _LARGE_WORK * problem.blocks:
        start, admit_at = _first_descent(problem, rng, record, allowance.share(0.4)), 7 / 8
    share = allowance.share(_ANNEALING_SHARE, _HURRY_NS)
    best = _anneal(problem, start, admit_at, rng, None if hurried else record, share)
    return _descend(problem, best, record, allowance) if for_sums and not hurried else best


def _round_work(problem: Problem) -> int:
    """The complex products that a replica spends on one round."""
    users, antennas = problem.users, problem.antennas
    paths = problem.groups * problem.paths
    on_codes = paths * users * (CODE_SWEEPS * users + 2 * antennas)
    return problem.blocks * (on_codes + 2 * LABEL_MOVES * antennas * users**2)


def _rounds(problem: Problem, effort: float) -> float:
    effort /= 1 if problem.objective == "mse" else 1.5  # for logarithms
    return effort * min(_ROUNDS / problem.blocks**0.6, _MAX_WORK / _round_work(problem))


def _schedule(
    problem: Problem, reflected_share: float, rounds: int, stop_ns: int, *, short: bool
) -> Cooling:
    """A large surface starts hotter, or its many small moves would leave the labels frozen.

    The more labels there are for each code, the less one of them moves the cost, and the colder
    they must be kept. Beside a strong direct link it is the codes that move it little, so there
    the labels are kept hotter. The constants were fitted to draws of the built-in channel model.
    """
    boost = 1 / max(reflected_share, _LEAST_SHARE)
    crowding = max(5 * problem.antennas * problem.users / problem.groups, 1)
    return Cooling(
        rounds=rounds,
        began_ns=now_ns(),
        stop_ns=stop_ns,
        first_temperature=(0.15 if short else 0.3) / math.sqrt(problem.groups * boost),
        first_mobility=min(max(math.sqrt(problem.groups) / 80, 0.1), 0.4),
        last_mobility=(0.001 if short else 0.0002) / problem.blocks,
        label_heat=(2 if short else 1) * boost * (crowding * problem.bands) ** -1.25,
        replaced=5 if short else 2,
    )


def _anneal(
    problem: Problem,
    start: Candidate | None,
    admit_at: float,
    rng: np.random.Generator,
    record: DesignLog | None,
    allowance: Allowance,
) -> Candidate:
    """The best design seen. `start` joins the replicas at this share of the schedule."""
    population = Population(problem, rng)
    rounds = max(math.ceil(_rounds(problem, allowance.effort)), 2)
    expected = min(rounds, allowance.left_ns / (_PRODUCT_NS * _round_work(problem)))
    short = expected < _FEW_ROUNDS
    schedule = _schedule(
        problem, population.reflected_share, rounds, allowance.stop_ns, short=short
    )
    admit_at = 0.0 if expected < _HARDLY_ANY_ROUNDS else admit_at

    def best() -> Candidate:
        seen = population.best()
        return start if start is not None and start.loss < seen.loss else seen

    for mark in _MARKS if record else (admit_at, 1.0) if start else (1.0,):
        if population.anneal(schedule, mark) and record and mark:
            record.note(best().link.sinr)
        if start is not None and mark == admit_at:
            population.admit(start, SINGLES // 4 if mark else SINGLES)
    return best()


def _first_descent(
    problem: Problem, rng: np.random.Generator, record: DesignLog, allowance: Allowance
) -> Candidate:
    """A rival to annealing, which moves one variable at a time and so is slow on large systems."""
    fixed = problem.with_fixed_step()
    point = _descend(fixed, random_start(fixed, rng), record, allowance)
    return problem.at_full_power(point) if problem.free_step else point


def _descend(
    problem: Problem, start: Candidate, record: DesignLog, allowance: Allowance
) -> Candidate:
    """Block descent, for about as much work as the annealing takes, at most."""
    rounds = _rounds(problem, allowance.effort)
    affordable = math.ceil(rounds / _ROUNDS_PER_ITERATION)
    if start.unquantized is not None:  # from cold, the first iterations gain the most
        affordable = min(_FIRST_ITERATIONS, math.ceil(rounds / 4) + 1)
    allowance = replace(
        allowance,
        nodes=min(allowance.nodes, math.ceil(allowance.effort * _NODES)),
        levels=min(allowance.levels, int(math.cbrt(rounds * _round_work(problem) / 16))),
        iterations=min(allowance.iterations, affordable),
    )
    fits = ris_step_entries(problem.groups, problem.users, problem.blocks) <= MAX_RIS_STEP_ENTRIES
    scheme = BlockDescent("exact", "exact" if fits else "fixed")
    return scheme.descend(problem, start, record, allowance)
