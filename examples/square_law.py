"""Wu and Zhang (arXiv:1906.03165): the power grows as N², and b phase bits lose a fixed share."""

import numpy as np
import typer

from riscore import load_scenario
from risemu.sweep import run_sweep

ONE_LINK = {"bs.antennas": 1, "ue.count": 1, "fronthaul.levels": 256, "ue.noise_dbm": -120}
RAYLEIGH = {"channel.rician_factor": 0, "channel.correlated": False}
PHASES = {"ris.bits": [1, 2, 3, 1], "optimizer.quantize": [True, True, True, False]}


def aligned(seen):
    """Turn every element's path to the same phase. risemu rounds that to the surface's bits."""
    theta = np.exp(-1j * np.angle(seen.cascade[0, :, 0]))
    return seen.precoder(theta, "mrt"), theta


def main(draws: int = 200, out: str | None = None):
    scenario = load_scenario(overrides=ONE_LINK | RAYLEIGH)
    over = {"ris.elements": [16, 64, 256, 1024]} | PHASES
    sweep = run_sweep(scenario, over, draws, out, scheme=aligned, together=[[*PHASES]])
    sweep.plot(x="ris.elements", y="sinr_db_0", out=sweep.folder / "square_law.pdf")

    snr_db = [point.mean["sinr_db_0"] for point in sweep.points]
    *rounded_db, exact_db = snr_db[-4:]  # those of the largest surface
    print(f"Four times the elements gain {exact_db - snr_db[-5]:.2f} dB; theory: 12.04")
    for b, mean_db in enumerate(rounded_db, 1):
        theory_db = -20 * np.log10(np.sinc(1 / 2**b))
        print(f"b = {b} loses {exact_db - mean_db:.2f} dB; theory: {theory_db:.2f}")
    print(f"The figure is {sweep.folder / 'square_law.pdf'}")


if __name__ == "__main__":
    typer.run(main)
