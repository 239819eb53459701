"""How many rounds does an iterative design need, and how does it fare against the baselines?"""

import numpy as np
import typer

from riscore import load_scenario
from risemu.sweep import run_sweep


def greedy(seen):
    """In each round, give every element in turn the state that suits the channel best."""

    def capacity(theta):
        gains = np.linalg.svdvals(seen.effective(theta)) ** 2
        return np.log2(1 + gains * seen.power_w / seen.noise_w / len(gains)).sum()

    theta = seen.rng.choice(seen.states, seen.scenario.ris.elements)
    for _ in range(seen.scenario.user["rounds"]):
        for element in np.eye(len(theta), dtype=bool):
            candidates = [np.where(element, state, theta) for state in seen.states]
            theta = max(candidates, key=capacity)
    return seen.precoder(theta, "wmmse"), theta


def main(draws: int = 50, out: str | None = None):
    schemes = [greedy, "joint", "sesd", "random_ris"]
    over = {"optimizer.scheme": schemes, "user.rounds": [0, 1, 2, 4]}
    sweep = run_sweep(load_scenario(overrides={"fronthaul.levels": 64}), over, draws, out)

    figure = sweep.folder / "iterative_design.pdf"
    sweep.plot(x="user.rounds", y="sum_rate", by="optimizer.scheme", out=figure)
    print(f"The figure is {figure}")


if __name__ == "__main__":
    typer.run(main)
