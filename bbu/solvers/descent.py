"""Block descent over the precoder, the surface and the receiver gains: the paper's Algorithm 1."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.kernels.bisection import HOPELESS_NODES
from bbu.solvers.problem import Candidate, Problem
from bbu.solvers.result import Design, DesignLog, StepKind
from bbu.solvers.steps.precoder import regularised_inverse, search_precoder, unquantized_precoder
from bbu.solvers.steps.ris import free_phases, search_codes
from riscore.arrays import ComplexArray, IntArray, RealArray, squared_norms
from riscore.radio.alphabets import QuantizedPrecoder, quantize

_STEP_SHARES = 0.15, 0.04
"""Under a deadline, the share of the time left that one search may take: at first, and once a
search has not finished, when more iterations gain more than longer searches do."""
_LEAST_STEP_NS = 1_000_000
_NODES_AFTER_FAILING = {"precoder": HOPELESS_NODES, "surface": 1_000_000}
"""This trades proofs, which the design has lost anyway, for time. It hardly moves the MSE."""
_SETTLED_AT_ONCE = 3
"""So few iterations mean that the first took the whole way, which a free Δ would prevent."""
_FREE_STEP_THRIFT = 10
"""A free Δ has this many times fewer nodes. Its target for Y is often within reach, and the RIS
step is then a subset-sum problem, on which many nodes gain next to nothing."""
_STEP_FACTORS = (1.0, 0.8, 1.25)
"""The multiples of the present Δ that are tried when Δ is free."""


@dataclass(frozen=True)
class BlockDescent:
    """A scheme, by how it takes its two steps."""

    precoder: Literal["exact", "rounded"]
    surface: Literal["exact", "rounded", "fixed"]
    at_end: bool = False
    """What is rounded stays continuous until the descent has stopped."""

    def __call__(
        self,
        problem: Problem,
        start: Candidate | None,
        rng: np.random.Generator,
        allowance: Allowance,
    ) -> Design:
        record = DesignLog()
        if start is None or self.surface == "fixed":
            start = random_start(problem, rng)
        if self.at_end:
            point = self.descend(problem.with_fixed_step(), start, record, allowance)
            point = problem.candidate(point.codes, problem.fitted(point.precoder))
        elif problem.free_step and start.unquantized is not None:
            point = self._descend_freely(problem, start, record, allowance)
        else:
            point = self.descend(problem, start, record, allowance)
        return record.conclude(problem, point, record.steps > 0 and record.unproved == 0)

    def _descend_freely(
        self, problem: Problem, start: Candidate, record: DesignLog, allowance: Allowance
    ) -> Candidate:
        """With Δ free, from the better of two descents, so that the fixed Δ cannot do better.

        Freeing Δ from the start usually ends lower, but with few UEs it creeps and stalls. So that
        descent gets only as many iterations as the one with the fixed Δ took.
        """
        fixed = problem.with_fixed_step()
        point = self.descend(fixed, start, record, allowance.share(0.6))
        point, history, record.sinrs = problem.at_full_power(point), record.sinrs, []
        allowance = replace(allowance, nodes=max(allowance.nodes // _FREE_STEP_THRIFT, 1))
        if len(history) > _SETTLED_AT_ONCE:
            share = replace(allowance.share(0.6), iterations=len(history))
            rival = self.descend(problem, start, record, share)
            if rival.loss < point.loss:
                return self.descend(problem, rival, record, allowance)
        record.sinrs = history
        return self.descend(problem, point, record, allowance)

    def descend(
        self, problem: Problem, start: Candidate, record: DesignLog, allowance: Allowance
    ) -> Candidate:
        """Iterate from `start`, with the first gains taken from its `unquantized` if it has that.

        Rounding can cycle. The result is the last iterate, or the best if Δ is free or the time
        ran out.
        """
        best = point = replace(start, unquantized=None)
        unquantized = start.unquantized
        for _ in range(allowance.iterations):
            if allowance.expired:
                break
            previous, cold = point, unquantized is not None
            gains, targets = problem.receivers(unquantized or point.link, plain=cold)
            point = self._move_precoder(problem, point, gains, targets, cold, record, allowance)
            if problem.free_step:  # a new Δ leaves the gains at the wrong scale
                gains, targets = problem.receivers(point.link, plain=cold)
            record.report()
            if not allowance.expired:
                point = self._move_surface(problem, point, gains, targets, record, allowance)
            if not cold and self.monotone and point.loss > previous.loss:  # by rounding error
                point = previous
            record.note(point.link.sinr)
            best, unquantized = min(point, best, key=lambda p: p.loss), None
            if not cold and abs(point.loss - previous.loss) <= allowance.tolerance:
                break
        return best if problem.free_step or allowance.expired else point

    @property
    def monotone(self) -> bool:
        return "rounded" not in (self.precoder, self.surface)

    def _move_precoder(
        self,
        problem: Problem,
        point: Candidate,
        gains: ComplexArray,
        targets: RealArray,
        cold: bool,
        record: DesignLog,
        allowance: Allowance,
    ) -> Candidate:
        effective, power_w, free = point.link.effective, problem.power_w, problem.free_step
        B, wanted = problem.by_band(gains[..., None] * effective), problem.by_band(targets)
        if self.precoder == "rounded" and self.at_end:
            W = unquantized_precoder(B, wanted, power_w)
            return problem.scored(point.codes, problem.rounded(W), point.coefficients, W, effective)
        steps = point.precoder.steps if free else problem.steps
        found: list[QuantizedPrecoder] = []
        for step in [steps * factor for factor in _STEP_FACTORS] if free else [steps]:
            if self.precoder == "exact":
                share = _for_one_step("precoder", allowance, record)
                precoder, proved = search_precoder(B, wanted, power_w, step, problem.levels, share)
                record.count("precoder", proved)
            else:
                precoder = quantize(unquantized_precoder(B, wanted, power_w), step, problem.levels)
            found.append(problem.fitted(precoder))
            if allowance.expired:
                break
        if self.precoder == "exact" and not (cold and proved):
            found.insert(0, point.precoder)

        def costs(precoder: QuantizedPrecoder) -> RealArray:
            if not free:
                return squared_norms(B @ precoder.W - wanted)
            losses = problem.user_losses(problem.link(effective, precoder.W))
            return np.asarray(problem.by_band(losses).sum(axis=1))

        chosen = _best_of_each_band(found, costs)
        if chosen is point.precoder:
            return point
        return problem.scored(point.codes, chosen, point.coefficients, chosen.W, effective)

    def _move_surface(
        self,
        problem: Problem,
        point: Candidate,
        gains: ComplexArray,
        targets: RealArray,
        record: DesignLog,
        allowance: Allowance,
    ) -> Candidate:
        if self.surface == "fixed":
            return point
        columns, target = problem.ris_step(point.link.W, gains, targets)
        share, surface = _for_one_step("surface", allowance, record), problem.surface
        if self.surface == "exact":
            found = search_codes(columns, target, surface.states, point.codes, share)
            record.count("surface", found.proved)
            codes = found.codes
        else:
            radii = abs(surface.states).mean(axis=1)
            free = free_phases(columns, target, point.coefficients, radii, share)
            codes = surface.nearest_codes(free)
            if self.at_end:
                return problem.scored(codes, point.precoder, free, point.W)
        return problem.scored(codes, point.precoder, surface.coefficients(codes), point.W)


def random_start(problem: Problem, rng: np.random.Generator) -> Candidate:
    """Random codes and their regularised zero-forcing precoder: quantized, and as it is.

    As in the paper, the second is not scaled down to P. It is scaled up if it is under P,
    since gains that ask for a weak precoder could have it rounded to nothing.
    """
    codes: IntArray = rng.integers(problem.surface.states.shape[1], size=(problem.groups,))
    effective = problem.effective(problem.surface.coefficients(codes))
    firsts = np.arange(0, problem.blocks, problem.width)
    samples = np.minimum(firsts + problem.width // 2, problem.blocks - 1)  # one block for each band
    W = regularised_inverse(effective[samples], problem.users * problem.noise_w / problem.power_w)
    norms = np.sqrt(squared_norms(W) / problem.power_w)[:, None, None]
    full = W / np.where(norms > 0, norms, 1)
    precoder = quantize(full, problem.step, problem.levels).within(problem.power_w)
    point = problem.candidate(codes, precoder, effective)
    return replace(point, unquantized=problem.link(effective, np.where(norms > 1, W, full)))


def _best_of_each_band(
    found: list[QuantizedPrecoder], costs: Callable[[QuantizedPrecoder], RealArray]
) -> QuantizedPrecoder:
    """The first of least cost, band by band."""
    best, *others = found
    least = costs(best) if others else np.inf
    for other in others:
        cost = costs(other)
        best, least = best.replaced(cost < least, other), np.minimum(cost, least)
    return best


def _for_one_step(kind: StepKind, allowance: Allowance, record: DesignLog) -> Allowance:
    """Once a step has not finished, the design cannot be proved, and its like get few nodes."""
    if kind in record.cut_short:
        allowance = replace(allowance, nodes=min(allowance.nodes, _NODES_AFTER_FAILING[kind]))
    return allowance.share(_STEP_SHARES[record.unproved > 0], _LEAST_STEP_NS)
