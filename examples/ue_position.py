"""Where does a surface help? A UE passes one that stands 50 m from the base station."""

import typer

from riscore import load_scenario
from risemu.presets import preset_file
from risemu.sweep import run_sweep

SCHEMES = {
    "wmmse": "Continuous phases",
    "joint": "One-bit phases",
    "random_ris": "Random phases",
    "no_ris": "No surface",
}
POSITION = "ue.positions_m.0.x"


def main(draws: int = 100, step_m: int = 5, out: str | None = None):
    keys = {"ue.positions_m": [[50, 8, 0]], "bs.power_dbm": 10, "optimizer.quantize": False}
    scenario = load_scenario(preset_file("textbook"), keys)
    over = {"optimizer.scheme": SCHEMES, POSITION: range(20, 71, step_m)}
    sweep = run_sweep(scenario, over, draws, out)

    labels = SCHEMES | {POSITION: "UE's position along the road (m)", "rate_0": "Rate (bit/s/Hz)"}
    figure = sweep.folder / "ue_position.pdf"
    sweep.plot(x=POSITION, y="rate_0", by="optimizer.scheme", labels=labels, out=figure)
    print(f"The figure is {figure}")


if __name__ == "__main__":
    typer.run(main)
