"""The way in: `design` runs the scenario's scheme on one set of channels."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from contextvars import copy_context

import numpy as np
from numpy.typing import ArrayLike

from bbu.solvers.allowance import Allowance
from bbu.solvers.blas import one_blas_thread
from bbu.solvers.descent import BlockDescent
from bbu.solvers.inputs import complex_array
from bbu.solvers.joint import joint
from bbu.solvers.problem import Candidate, Problem
from bbu.solvers.result import Design, first_report_s
from bbu.solvers.steps.precoder import quantize
from bbu.solvers.steps.ris import nearest_codes, warm_up_search
from riscore import InputError, Scenario
from riscore.compiling.clock import NEVER, now_ns

_SCHEMES: dict[
    str, Callable[[Problem, Candidate | None, np.random.Generator, Allowance], Design]
] = {
    "sesd": BlockDescent("exact", "exact"),
    "sesd_precoder": BlockDescent("exact", "rounded"),
    "sesd_ris": BlockDescent("rounded", "exact"),
    "no_sesd": BlockDescent("rounded", "rounded"),
    "random_ris": BlockDescent("exact", "fixed"),
    "joint": joint,
}


def design(
    H: ArrayLike,
    G: ArrayLike,
    scenario: Scenario,
    D: ArrayLike | None,
    rng: np.random.Generator,
    *,
    start: Design | None = None,
) -> Design:
    """`bbu.design`, for the schemes that are built in."""
    began_ns = now_ns()
    if not isinstance(rng, np.random.Generator):
        raise InputError("rng must be a NumPy Generator, such as numpy.random.default_rng(1)")
    problem, settings = Problem(H, G, D, scenario), scenario.optimizer
    stop_ns = _stop_ns(began_ns, settings.deadline_s)
    if start is not None:
        _check_start(problem, start)
    allowance = Allowance(settings.node_budget, iterations=settings.max_iterations, stop_ns=stop_ns)
    if settings.scheme == "continuous":
        from bbu.solvers.continuous import continuous  # SciPy's optimisers are slow to import

        with one_blas_thread:
            return continuous(problem, start, rng, allowance)
    is_brief = allowance.left_ns < 5_000_000 and problem.channels.H.size * problem.users < 4096
    with nullcontext() if is_brief else one_blas_thread:  # BLAS has no use for threads on so little
        point = None if start is None else _resume(problem, start)
        return _SCHEMES[settings.scheme](problem, point, rng, allowance)


def warm_up(scenario: Scenario) -> None:
    """Compile or load what the scenario's scheme needs, so that its first design is on time."""
    small = {
        "ris.group_rows": 1,
        "ris.group_columns": 1,
        "optimizer.deadline_s": None,
        "optimizer.effort": 0.01,
        "optimizer.max_iterations": 1,
        "optimizer.node_budget": 1000,
        "optimizer.weights": None,
    }
    H, G = np.exp(1j * np.arange(12).reshape(2, 3, 2) ** 2)
    scenario = scenario.with_overrides(small)
    silent = copy_context()
    silent.run(first_report_s.set, math.inf)  # compiling is no progress of a design
    silent.run(design, H, G.T, scenario, None, np.random.default_rng(0))
    if scenario.optimizer.scheme in ("sesd", "sesd_ris", "joint"):
        warm_up_search(Problem(H, G.T, None, scenario).states)


def _stop_ns(began_ns: int, deadline_s: float | None) -> int:
    """When the search must stop, for the result to be described by the deadline.

    The time that checking the input took tells how long that will take, on this machine and with
    its caches as they are.
    """
    if deadline_s is None:
        return NEVER
    allowed_ns = int(deadline_s * 1e9)
    describing_ns = 100_000 + 3 * (now_ns() - began_ns) // 2
    kept_back_ns = min(max(describing_ns, allowed_ns // 33), allowed_ns // 3)
    return began_ns + allowed_ns - kept_back_ns


def _check_start(problem: Problem, start: Design) -> None:
    if not isinstance(start, Design):
        raise InputError("start must be a design, as design returns")
    bands = () if problem.flat else (problem.bands,)
    complex_array("start.W", start.W, *bands, problem.antennas, problem.users)
    complex_array("start.theta", start.theta, len(problem.group_of))


def _resume(problem: Problem, start: Design) -> Candidate:
    """The nearest point to an earlier design, which may have had other alphabets or power."""
    codes = nearest_codes(start.theta[problem.members[:, 0]], problem.states)
    step = start.step if problem.free_step and np.all(start.step) else problem.step
    precoder = quantize(start.W[None] if problem.flat else start.W, step, problem.levels)
    return problem.point(codes, precoder.within(problem.power_w))
