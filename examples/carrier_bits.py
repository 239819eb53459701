"""Where should a carrier's fronthaul bits go: to narrower bands, or to more levels?

    python examples/carrier_bits.py --draws 10 --out runs/carrier-bits

It plots the sum rate on the preset `carrier_20mhz` against the bits of one update on the wire.
"""

import argparse
import sys

from matplotlib.figure import Figure

from riscore import InputError, RunError, Scenario
from risemu import plotting
from risemu.budget import bit_budget
from risemu.cli.sweep import progress_view
from risemu.presets import load_preset
from risemu.sweep import Sweep, run_sweep

BAND, LEVELS = "carrier.blocks_per_precoder", "fronthaul.levels"


def update_bits(sweep: Sweep) -> list[int]:
    """For each point: all bands' indices, their step sizes, and the packet around them."""
    budgets = (bit_budget(sweep.scenario.with_overrides(point.values)) for point in sweep.points)
    return [budget["links"]["fronthaul"]["configuration_bits"] for budget in budgets]


@plotting.styled()
def plot(sweep: Sweep, bits: list[int]) -> Figure:
    figure, (axes,) = plotting.new_figure(size=(7.5, 4.8))
    for index, levels in enumerate(dict.fromkeys(point.values[LEVELS] for point in sweep.points)):
        line = [
            (x, p) for x, p in zip(bits, sweep.points, strict=True) if p.values[LEVELS] == levels
        ]
        style = plotting.series(index)
        rates = [point.mean["sum_rate"] for _, point in line]
        axes.plot([x for x, _ in line], rates, label=f"L = {levels}", **style)
        for (x, point), rate in zip(line, rates, strict=True):
            look = {"color": style["color"], "fontsize": 8, "textcoords": "offset points"}
            axes.annotate(str(point.values[BAND]), (x, rate), (3, -12), **look)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlabel="Fronthaul bits an update", ylabel="Sum rate (bit/s/Hz)")
    axes.set(title=f"Means over {sweep.averaged}; labels give the resource blocks in a band")
    axes.margins(y=0.08)
    axes.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=10, help="at each point (default: 10)")
    parser.add_argument("--bands", type=int, nargs="+", default=[51, 17, 8, 4, 1], metavar="BLOCKS")
    parser.add_argument("--levels", type=int, nargs="+", default=[2, 4, 16], metavar="L")
    parser.add_argument("--scheme", default="joint", help="optimizer.scheme (default: joint)")
    parser.add_argument("--out", help="where results go (default: new, under runs/)")
    arguments = parser.parse_args()

    no_links = {"fronthaul.rate_bps": Scenario().fronthaul.rate_bps}  # the designs are offline
    scenario = load_preset("carrier_20mhz", no_links | {"optimizer.scheme": arguments.scheme})
    grid = {LEVELS: arguments.levels, BAND: arguments.bands}
    with progress_view() as show:
        sweep = run_sweep(scenario, grid, arguments.draws, arguments.out, on_progress=show)
    bits = update_bits(sweep)
    plotting.save(plot(sweep, bits), sweep.folder, "carrier_bits")
    for count, point in sorted(zip(bits, sweep.points, strict=True), key=lambda pair: pair[0]):
        choice = f"L = {point.values[LEVELS]:2}, bands of {point.values[BAND]:2} blocks"
        print(f"{count:5} bits: {choice}, {point.mean['sum_rate']:5.2f} bit/s/Hz")
    print(f"The plot is {sweep.folder / 'carrier_bits.png'}")


if __name__ == "__main__":
    try:
        main()
    except (InputError, RunError) as error:
        sys.exit(str(error))
