"""On a slow fronthaul and a moving channel, more levels L make the precoder finer, but later.

    python examples/finer_or_sooner.py --frames 100 --out runs/finer-or-sooner

Each point is a run of the four processes. A fast link shows what the levels alone are worth.
"""

import argparse
import sys

from matplotlib.figure import Figure

from riscore import InputError, RunError, load_scenario
from risemu import plotting, units
from risemu.budget import budget
from risemu.sweep import Sweep, run_sweep

SCENARIO = {
    "bs.antennas": 16,
    "ue.count": 4,
    "channel.doppler_hz": 5,
    "optimizer.scheme": "no_sesd",
    # Two symbols a slot, so that the data fits the slow link at every L.
    "frame.symbols": 1,
    "frame.subcarriers": 2,
}
RATES = [1e8, 4.2e5]
LEVELS = [2, 4, 8, 16, 32, 64, 256]


@plotting.styled()
def plot(sweep: Sweep) -> Figure:
    figure, (rates, delays) = plotting.new_figure(1, 2, size=(9.5, 4), sharex=True)
    for index, rate_bps in enumerate(RATES):
        points = [p for p in sweep.points if p.values["fronthaul.rate_bps"] == rate_bps]
        levels = [point.values["fronthaul.levels"] for point in points]
        links = [budget(sweep.scenario.with_overrides(p.values))["links"] for p in points]
        style = {"label": units.bit_rate(rate_bps), **plotting.series(index)}
        rates.plot(levels, [point.mean["sum_rate"] for point in points], **style)
        delays.plot(levels, [1e3 * link["fronthaul"]["configuration_s"] for link in links], **style)
    window_ms = 1e3 * sweep.scenario.frame.window_s
    delays.axhline(window_ms, color="black", linestyle=":", label="control window")
    rates.set(ylabel="Sum rate (bit/s/Hz)", title=f"What the UEs get, over {sweep.draws} frames")
    delays.set(ylabel="Time into the frame (ms)", title="When the precoder arrives")
    for axes in rates, delays:
        axes.set_xscale("log", base=2)
        axes.set_xticks(levels, map(str, levels))
        axes.set_xlabel("Levels L")
        axes.legend(title="Fronthaul")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=100, help="at each point (default: 100)")
    parser.add_argument("--levels", type=int, nargs="+", default=LEVELS, metavar="L")
    parser.add_argument("--out", help="where results go (default: new, under runs/)")
    arguments = parser.parse_args()

    grid = {"fronthaul.rate_bps": RATES, "fronthaul.levels": arguments.levels}
    scenario = load_scenario(overrides=SCENARIO)
    sweep = run_sweep(scenario, grid, arguments.frames, arguments.out, emulate=True)
    plotting.save(plot(sweep), sweep.folder, "finer_or_sooner")
    for rate_bps in RATES:
        points = (p for p in sweep.points if p.values["fronthaul.rate_bps"] == rate_bps)
        best = max(points, key=lambda point: point.mean["sum_rate"])
        print(
            f"At {units.bit_rate(rate_bps)} the best L is {best.values['fronthaul.levels']}, "
            f"with {best.mean['sum_rate']:.2f} bit/s/Hz"
        )
    print(f"The plot is {sweep.folder / 'finer_or_sooner.png'}")


if __name__ == "__main__":
    try:
        main()
    except (InputError, RunError) as error:
        sys.exit(str(error))
