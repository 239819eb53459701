"""A finished design, and the record that a scheme keeps on the way to it."""

import logging
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from bbu.solvers.problem import Candidate, Problem
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.compiling.clock import now_ns
from riscore.radio.alphabets import QuantizedPrecoder
from riscore.radio.signal import Downlink, mse_at, rate_at

StepKind = Literal["precoder", "surface"]

log = logging.getLogger(__name__)
first_report_s = ContextVar("first_report_s", default=1.0)


@dataclass(frozen=True)
class Design:
    """A precoder and a configuration, with what they give on the channels they were made for.

    On a carrier, `W`, `indices` and `step` have a leading axis of bands, `beta` has one of blocks,
    and the sums are means over the blocks.

    >>> from bbu import design
    >>> from riscore import load_scenario
    >>> H, G = 1e-3 * np.exp(1j * np.arange(60).reshape(2, 5, 3, 2) ** 2)
    >>> made = design(H, G.mT, load_scenario(overrides={"carrier.blocks_per_precoder": 2}))
    >>> made.W.shape, made.theta.shape, made.beta.shape, made.step.shape, made.proved
    ((3, 2, 2), (3,), (5, 2), (3,), True)
    """

    W: ComplexArray
    """The precoder, (M, K), with ‖W‖² ≤ P in watts."""
    theta: ComplexArray
    """Each element's reflection coefficient, (N,)."""
    beta: ComplexArray
    """The receiver gains of least MSE, (K,)."""
    sum_mse: float
    """Without weights, whatever the objective."""
    sum_rate: float
    """In bit/s/Hz, without weights."""
    history: RealArray
    """The sum MSE after each iteration."""
    rate_history: RealArray
    """The sum rate after each iteration."""
    proved: bool
    """The scheme is a block descent with exact steps, and it proved each optimal for its block.

    That does not make the design as a whole optimal.
    """
    steps: int
    """The exact precoder and RIS steps that were begun."""
    unproved: int
    """Those of them that ran out of nodes or time."""
    indices: IntArray | None
    """W on the fronthaul, (M, K, 2): real part, then imaginary part. None if unquantized."""
    step: float | RealArray
    """Δ, a float32 value. 0 if unquantized."""
    codes: IntArray | None
    """One for each group of elements, panel after panel. None if unquantized, or without a RIS."""
    scaled_down: bool = False
    """Whether the rounded precoder exceeded P, and so goes with a smaller Δ."""


@dataclass
class DesignLog:
    """The SINRs after each iteration, the count of exact steps, and the time taken."""

    sinrs: list[RealArray] = field(default_factory=list)
    steps: int = 0
    unproved: int = 0
    cut_short: set[StepKind] = field(default_factory=set)
    """The kinds of step of which one has not finished."""
    began_ns: int = field(default_factory=now_ns)
    report_after_s: float = field(default_factory=first_report_s.get)

    def note(self, sinr: RealArray) -> None:
        """End an iteration."""
        self.sinrs.append(sinr)
        self.report()

    def report(self) -> None:
        """Let a design that takes seconds say so, at longer and longer intervals."""
        if (taken_s := (now_ns() - self.began_ns) / 1e9) >= self.report_after_s:
            self.report_after_s = 2 * taken_s
            so_far = ""
            if self.sinrs:
                so_far = f", and its sum MSE is {mse_at(self.sinrs[-1]).sum(axis=1).mean():.3g}"
            log.info("This design has taken %.0f s so far%s.", taken_s, so_far)

    def count(self, kind: StepKind, proved: bool) -> None:
        self.steps += 1
        if not proved:
            self.unproved += 1
            self.cut_short.add(kind)

    def conclude(self, problem: Problem, point: Candidate, proved: bool = False) -> Design:
        """The design of a candidate that is on the alphabets."""
        theta, precoder = point.coefficients[problem.surface.group_of], point.precoder
        smaller = not problem.free_step and 0 < min(precoder.steps.tolist()) < problem.step
        return self.describe(point.link, point.W, theta, precoder, point.codes, proved, smaller)

    def describe(
        self,
        link: Downlink,
        W: ComplexArray,
        theta: ComplexArray,
        precoder: QuantizedPrecoder | None = None,
        codes: IntArray | None = None,
        proved: bool = False,
        scaled_down: bool = False,
    ) -> Design:
        """With its axis of bands. Its figures end the history, which may not yet have them."""
        final = link.sinr
        recorded = any(last is final or np.array_equal(last, final) for last in self.sinrs[-1:])
        sinrs = np.array(self.sinrs if recorded else [*self.sinrs, final])
        history, rate_history = (f(sinrs).sum(axis=(1, 2)) / len(final) for f in (mse_at, rate_at))
        return Design(
            W=W,
            theta=theta,
            beta=link.receiver_gains,
            sum_mse=float(history[-1]),
            sum_rate=float(rate_history[-1]),
            history=history,
            rate_history=rate_history,
            proved=proved,
            steps=self.steps,
            unproved=self.unproved,
            indices=precoder.indices if precoder else None,
            step=precoder.steps if precoder else np.zeros(len(W)),
            codes=codes,
            scaled_down=scaled_down,
        )


def without_bands(made: Design) -> Design:
    """The design of a flat channel as its caller sees it."""
    indices = None if made.indices is None else made.indices[0]
    step = np.asarray(made.step).item()
    return replace(made, W=made.W[0], beta=made.beta[0], indices=indices, step=step)
