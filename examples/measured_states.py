"""What it is worth to design for a surface's measured states: OpenSourceRIS at 5.3 GHz.

    python examples/measured_states.py [--draws N]

There the two states are 109° apart, not 180°. Each channel draw is designed twice, for ideal
and for measured states, and both designs are scored on the real surface.
"""

import argparse

import numpy as np

from bbu import design
from channel_emulator.propagation import open_draws
from riscore import Scenario, generator
from riscore.radio import signal
from riscore.surface import true_reflection
from risemu.presets import load_preset

POWERS_DBM = (20, 30, 40)
CASES = {
    "ideal surface": {"surface.preset": None},
    "real, ideal design": {"optimizer.states": "ideal"},
    "real, measured design": {"optimizer.states": "measured"},
}


def sum_rates(scenario: Scenario, draws: int) -> np.ndarray:
    """The sum rate that each draw's design reaches on the scenario's true surface."""
    rates = []
    for index, channels in enumerate(map(open_draws(scenario), range(draws))):
        rng = generator(scenario.run.seed, "design", index)
        made = design(channels.H, channels.G, scenario, channels.D, rng)
        received = channels.effective(true_reflection(scenario, made.codes)) @ made.W
        rates.append(signal.rate(received, scenario.ue.noise_w).sum())
    return np.array(rates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--draws", type=int, default=100, help="channel draws (default: 100)")
    draws = parser.parse_args().draws
    if not 2 <= draws <= 1_000_000:
        parser.error("--draws must be from 2 to 1000000")

    print(f"Mean sum rate in bit/s/Hz over {draws} draws; ± is the gain's standard error")
    print("dBm", *(f"{name:>21}" for name in CASES), f"{'gain':>13}", sep="  ")
    for power_dbm in POWERS_DBM:
        base = load_preset("opensourceris", {"bs.power_dbm": power_dbm})
        rates = [sum_rates(base.with_overrides(keys), draws) for keys in CASES.values()]
        gains = rates[2] - rates[1]
        gain = f"{gains.mean():6.2f} ± {gains.std(ddof=1) / np.sqrt(draws):.2f}"
        print(f"{power_dbm:3}", *(f"{case.mean():21.2f}" for case in rates), gain, sep="  ")


if __name__ == "__main__":
    main()
