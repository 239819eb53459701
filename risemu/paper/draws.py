"""What the paper compares, on each draw and as means. Its other settings are our defaults."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from riscore.arrays import RealArray
from riscore.scenario import Scenario
from risemu.sweep.jobs.designs import Trial
from risemu.sweep.store.folder import Sweep
from risemu.sweep.store.intervals import student_t95

SCHEMES = {
    "sesd": "SESD for both (proposed)",
    "sesd_precoder": "SESD for the precoder only",
    "sesd_ris": "SESD for the RIS only",
    "no_sesd": "No SESD",
    "joint": "Joint search",
    "continuous": "Unquantized",
}
"""Each scheme's name in the figures."""
IN_THE_PAPER = ("sesd", "sesd_precoder", "sesd_ris", "no_sesd")
PROPOSED, *BENCHMARKS = IN_THE_PAPER
POWERS_DBM = (10, 15, 20, 25, 30, 35, 40)
METRICS = ("sum_mse", "sum_rate")


@dataclass(frozen=True)
class PaperDraw:
    """A job: the paper's schemes on one draw."""

    scenario: Scenario
    powers_dbm: tuple[int, ...]
    draw: int
    name = "the paper's figures"
    size_bytes = 0
    tidies_up = False

    def __call__(self) -> tuple[RealArray, RealArray]:
        """The histories, and the benchmarks' sum rates if they round at the end.

        Their shapes are (schemes, iterations, metrics) and (benchmarks, powers).
        """
        at_end = [[self._at_end(name, power) for power in self.powers_dbm] for name in BENCHMARKS]
        return np.array([self._history(scheme) for scheme in IN_THE_PAPER]), np.array(at_end)

    def _history(self, scheme: str) -> RealArray:
        """A design that has stopped keeps its last figures."""
        scenario = self.scenario.with_overrides({"optimizer.scheme": scheme})
        made = Trial(scheme, scenario, self.draw).design()
        history = np.column_stack([made.history, made.rate_history])
        return history.take(range(scenario.optimizer.max_iterations), axis=0, mode="clip")

    def _at_end(self, scheme: str, power_dbm: int) -> float:
        keys = {"optimizer.scheme": scheme, "optimizer.rounding": "at_end"}
        scenario = self.scenario.with_overrides(keys | {"bs.power_dbm": power_dbm})
        return Trial(scheme, scenario, self.draw).design().sum_rate


class Moments:
    """Welford's running mean and variance of independent samples of one shape."""

    def __init__(self, *shape: int) -> None:
        self.count = 0
        self._mean = np.zeros(shape)
        self._squares = np.zeros(shape)

    def add(self, sample: ArrayLike) -> None:
        self.count += 1
        deviation = np.asarray(sample, np.float64) - self._mean
        self._mean += deviation / self.count
        self._squares += deviation**2 * (1 - 1 / self.count)

    @property
    def mean(self) -> RealArray:
        """NaN without a sample."""
        return self._mean.copy() if self.count else np.full_like(self._mean, np.nan)

    @property
    def ci95(self) -> RealArray:
        """Half the width of the mean's 95 % interval, t(0.975, n − 1)·s/√n. NaN if n < 2."""
        if (n := self.count) < 2:
            return np.full_like(self._mean, np.nan)
        return student_t95(n) * np.sqrt(self._squares / (n * (n - 1)))

    def columns(self) -> RealArray:
        """Along the last axis, each mean is followed by its interval."""
        return np.stack([self.mean, self.ci95], axis=-1).reshape(*self._mean.shape[:-1], -1)


def convergence_rows(histories: Moments) -> Iterator[list[object]]:
    yield ["scheme", "iteration", "draws", *with_intervals(*METRICS)]
    for scheme, history in zip(IN_THE_PAPER, histories.columns(), strict=True):
        for iteration, row in enumerate(history.tolist(), 1):
            yield [scheme, iteration, histories.count, *row]


def with_intervals(*names: str) -> list[str]:
    return [f"{name}{end}" for name in names for end in ("", "_ci95")]


def is_paper(sweep: Sweep) -> bool:
    """Whether `risemu paper` finished this sweep, and so left its own figures and tables."""
    grid = [("optimizer.scheme", list(SCHEMES)), ("bs.power_dbm", list(POWERS_DBM))]
    finished = sweep.complete and (sweep.folder / "convergence.csv").exists()
    return finished and list(sweep.over.items()) == grid
