"""What the paper compares on each draw. Its other settings are our defaults."""

from dataclasses import dataclass

import numpy as np

from riscore.arrays import RealArray
from riscore.scenario import Scenario
from risemu.sweep.jobs import Trial
from risemu.sweep.store.folder import Sweep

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


def is_paper(sweep: Sweep) -> bool:
    """Whether `risemu paper` finished this sweep, and so left its own figures and tables."""
    grid = [("optimizer.scheme", list(SCHEMES)), ("bs.power_dbm", list(POWERS_DBM))]
    finished = sweep.complete and (sweep.folder / "convergence.csv").exists()
    return finished and list(sweep.over.items()) == grid
