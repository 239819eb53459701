"""Sum MSE and sum rate after each iteration of block descent, averaged over the draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from riscore.arrays import RealArray
from riscore.scenario import Scenario
from risemu.paper.moments import Moments
from risemu.paper.setting import IN_THE_PAPER
from risemu.sweep.jobs.designs import Trial
from risemu.sweep.pools.pool import Pool, in_order

METRICS = ("sum_mse", "sum_rate")


@dataclass(frozen=True)
class Histories:
    """A job: the paper's schemes on one draw. A design that has stopped keeps its last figures."""

    scenario: Scenario
    draw: int
    name = "the convergence figure"
    size_bytes = 0
    tidies_up = False

    def __call__(self) -> RealArray:
        """Shape (schemes, iterations, metrics)."""
        iterations = np.arange(self.scenario.optimizer.max_iterations)
        histories = []
        for scheme in IN_THE_PAPER:
            scenario = self.scenario.with_overrides({"optimizer.scheme": scheme})
            made, _ = Trial(scheme, scenario, self.draw).design()
            history = np.column_stack([made.history, made.rate_history])
            histories.append(history.take(iterations, axis=0, mode="clip"))
        return np.array(histories)


def converge(scenario: Scenario, draws: int, pool: Pool, on_draw: Callable[[int], None]) -> Moments:
    moments = Moments(len(IN_THE_PAPER), scenario.optimizer.max_iterations, len(METRICS))
    for histories in in_order(pool, (Histories(scenario, draw) for draw in range(draws))):
        moments.add(histories)
        on_draw(moments.count)
    return moments


def convergence_rows(moments: Moments) -> Iterator[list[object]]:
    yield ["scheme", "iteration", "draws", *(f"{m}{end}" for m in METRICS for end in ("", "_ci95"))]
    figures = np.stack([moments.mean, moments.ci95], axis=-1)
    for scheme, history in zip(IN_THE_PAPER, figures, strict=True):
        for iteration, row in enumerate(history, 1):
            yield [scheme, iteration, moments.count, *row.ravel().tolist()]
