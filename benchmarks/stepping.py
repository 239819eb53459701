"""Results on the virtual clock, from runs in this process."""

from collections.abc import Iterable, Mapping

import numpy as np

from riscore import Scenario
from risemu import Stepper


def mean_sum_mse(
    scenario: Scenario, keys: Mapping[str, object], seeds: Iterable[int], first: int
) -> float:
    """Over the seeds, and over each run's data slots from the frame `first` on."""
    means = []
    for seed in seeds:
        with Stepper(scenario.with_overrides(keys), seed=seed, samples=False) as stepper:
            steps = [stepper.step() for _ in range(stepper.scenario.run.frames)][first:]
        shares = [step.data_share for step in steps]
        means.append(np.average([step.mse.sum() for step in steps], weights=shares))
    return float(np.mean(means))
