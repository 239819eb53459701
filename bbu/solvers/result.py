"""A finished design, and the record that a scheme keeps on the way to it."""

from dataclasses import dataclass, field

import numpy as np

from bbu.solvers.problem import Point, Problem
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio import signal


@dataclass(frozen=True)
class Design:
    """A precoder and a configuration, with what they give on the channels they were made for.

    On a carrier, `W`, `indices` and `step` have a leading axis of bands, `beta` has one of blocks,
    and the sums are means over the blocks.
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
    """One for each group of elements. None if unquantized."""
    scaled_down: bool = False
    """Whether the rounded precoder exceeded P, and so goes with a smaller Δ."""


@dataclass
class Record:
    """The SINRs after each iteration, and the count of exact steps."""

    sinrs: list[RealArray] = field(default_factory=list)
    steps: int = 0
    unproved: int = 0

    def count(self, proved: bool) -> None:
        self.steps += 1
        self.unproved += not proved

    def conclude(self, problem: Problem, point: Point, proved: bool) -> Design:
        theta = problem.states[point.codes[problem.group_of]]
        return self.describe(problem, point.precoder.W, theta, point, proved)

    def describe(
        self,
        problem: Problem,
        W: ComplexArray,
        theta: ComplexArray,
        point: Point | None = None,
        proved: bool = False,
    ) -> Design:
        """The design. Its figures end the history, which may not yet have reached them."""
        Y = point.Y if point else problem.channels.effective(theta) @ problem.by_block(W)
        final = point.sinr if point else signal.sinr(Y, problem.noise_w)
        recorded = bool(self.sinrs) and np.array_equal(self.sinrs[-1], final)
        gains = 1 + np.array(self.sinrs if recorded else [*self.sinrs, final])
        history = (1 / gains).sum(axis=(1, 2)) / problem.blocks
        rate_history = np.log2(gains).sum(axis=(1, 2)) / problem.blocks
        steps = point.precoder.step if point else np.zeros(problem.bands)
        shown = 0 if problem.flat else slice(None)
        return Design(
            W=W[shown],
            theta=theta,
            beta=signal.receiver_gains(Y, problem.noise_w)[shown],
            sum_mse=float(history[-1]),
            sum_rate=float(rate_history[-1]),
            history=history,
            rate_history=rate_history,
            proved=proved,
            steps=self.steps,
            unproved=self.unproved,
            indices=point.precoder.indices[shown] if point else None,
            step=float(steps[0]) if problem.flat else steps,
            codes=point.codes if point else None,
            scaled_down=not problem.free_step and 0 < min(steps.tolist()) < problem.step,
        )
