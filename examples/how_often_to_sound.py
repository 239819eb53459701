"""Each sounding takes slots from data, and between soundings the design ages.

    python examples/how_often_to_sound.py --frames 200 --out runs/how-often

Each point is a run of the four processes on the preset `pilots`.
"""

import argparse
import sys

from matplotlib.figure import Figure

from riscore import InputError, RunError
from risemu import plotting
from risemu.presets import load_preset
from risemu.sweep import Sweep, run_sweep

DOPPLERS_HZ = [0.5, 2, 10]
EVERY = [1, 2, 4, 8, 16]


@plotting.styled()
def plot(sweep: Sweep, dopplers_hz: list[float]) -> Figure:
    figure, (axes,) = plotting.new_figure(size=(6, 4))
    frame_ms = 1e3 * sweep.scenario.frame.duration_s
    for index, doppler_hz in enumerate(dopplers_hz):
        points = [p for p in sweep.points if p.values["channel.doppler_hz"] == doppler_hz]
        periods_ms = [frame_ms * point.values["optimizer.every_frames"] for point in points]
        rates = [point.mean["net_rate"] for point in points]
        axes.plot(periods_ms, rates, label=f"{doppler_hz:g} Hz", **plotting.series(index))
    axes.set_xscale("log", base=2)
    axes.set_xticks(periods_ms, [f"{period:g}" for period in periods_ms])
    axes.set(xlabel="Time between soundings (ms)", ylabel="Net rate (bit/s/Hz)")
    axes.legend(title="Doppler shift")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=200, help="at each point (default: 200)")
    parser.add_argument("--doppler", type=float, nargs="+", default=DOPPLERS_HZ, metavar="HZ")
    parser.add_argument("--every", type=int, nargs="+", default=EVERY, metavar="FRAMES")
    parser.add_argument("--out", help="where results go (default: new, under runs/)")
    arguments = parser.parse_args()

    grid = {"channel.doppler_hz": arguments.doppler, "optimizer.every_frames": arguments.every}
    scenario = load_preset("pilots", {"optimizer.lead_frames": 0})
    sweep = run_sweep(scenario, grid, arguments.frames, arguments.out, emulate=True)
    plotting.save(plot(sweep, arguments.doppler), sweep.folder, "how_often_to_sound")
    for doppler_hz in arguments.doppler:
        points = (p for p in sweep.points if p.values["channel.doppler_hz"] == doppler_hz)
        best = max(points, key=lambda point: point.mean["net_rate"])
        print(
            f"At {doppler_hz:g} Hz the best optimizer.every_frames is "
            f"{best.values['optimizer.every_frames']}, with {best.mean['net_rate']:.2f} bit/s/Hz"
        )
    print(f"The plot is {sweep.folder / 'how_often_to_sound.png'}")


if __name__ == "__main__":
    try:
        main()
    except (InputError, RunError) as error:
        sys.exit(str(error))
