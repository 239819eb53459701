"""The way in: `solve` runs a built-in scheme on one problem."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.blas import one_blas_thread
from bbu.solvers.descent import BlockDescent
from bbu.solvers.joint import joint
from bbu.solvers.problem import Candidate, Problem
from bbu.solvers.result import Design
from bbu.solvers.wmmse import on_a_random_surface, wmmse
from riscore import InputError
from riscore.compiling.clock import NEVER, now_ns
from riscore.radio.alphabets import quantize
from riscore.radio.signal import Channels
from riscore.scenario.settings.optimizer import Optimizer

DESCENTS = {
    "sesd": BlockDescent("exact", "exact"),
    "sesd_precoder": BlockDescent("exact", "rounded"),
    "sesd_ris": BlockDescent("rounded", "exact"),
    "no_sesd": BlockDescent("rounded", "rounded"),
    "random_ris": BlockDescent("exact", "fixed"),
}


def solve(
    problem: Problem,
    settings: Optimizer,
    rng: np.random.Generator,
    start: Design | None = None,
    began_ns: int | None = None,
) -> Design:
    """The design has its axis of bands, as `start` must. A deadline counts from `began_ns`."""
    settings.check_size(problem.groups, problem.users, problem.blocks)
    scheme = settings.scheme
    if scheme == "no_ris":
        settings = settings.model_copy(update={"scheme": "random_ris"})
        made = solve(_direct_link(problem), settings, rng, None, began_ns)
        return replace(made, theta=np.zeros_like(made.theta), codes=None)
    is_wmmse = scheme == "wmmse" or (scheme == "random_ris" and not settings.quantize)
    allowance = Allowance(
        settings.node_budget,
        iterations=settings.wmmse_iterations if is_wmmse else settings.max_iterations,
        tolerance=settings.tolerance,
        effort=settings.effort,
        stop_ns=_stop_ns(began_ns or now_ns(), settings.deadline_s),
    )
    if scheme == "continuous":
        from bbu.solvers.continuous import continuous  # SciPy's optimisers are slow to import

        with one_blas_thread:
            return continuous(problem, start, rng, allowance)
    is_brief = allowance.left_ns < 5_000_000 and problem.channels.H.size * problem.users < 4096
    with nullcontext() if is_brief else one_blas_thread:  # BLAS has no use for threads on so little
        if scheme == "wmmse":
            return wmmse(problem, start, rng, allowance, settings.quantize)
        if is_wmmse:
            return on_a_random_surface(problem, rng, allowance)
        point = None if start is None else _resume(problem, start)
        if scheme == "joint":
            return joint(problem, point, rng, allowance)
        descent = DESCENTS[scheme]
        if settings.rounding == "at_end" and not descent.monotone:
            descent = replace(descent, at_end=True)
        return descent(problem, point, rng, allowance)


def _direct_link(problem: Problem) -> Problem:
    H, G, D = problem.channels
    if not D.any():
        raise InputError(
            'optimizer.scheme = "no_ris" leaves only the direct link, and this channel has none: '
            "set channel.direct = true, or give a D that is not zero"
        )
    return replace(problem, channels=Channels(H, np.zeros_like(G), D))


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


def _resume(problem: Problem, start: Design) -> Candidate:
    """The nearest point to an earlier design, which may have had other alphabets or power."""
    codes = problem.surface.codes_for(start.theta)
    step = start.step if problem.free_step and np.all(start.step) else problem.step
    return problem.candidate(codes, quantize(start.W, step, problem.levels).within(problem.power_w))
