"""Where should the next control bit go: to the precoder's levels L, or the surface's phases b?

    python examples/control_bits.py --draws 50 --out runs/control-bits

It plots the sum rate against the payload bits of one update, and rings the best trade-offs.
"""

import argparse
import sys
from typing import NamedTuple

from matplotlib.figure import Figure

from riscore import InputError, RunError, load_scenario
from risemu import plotting
from risemu.budget import budget
from risemu.cli.sweep import progress_view
from risemu.sweep import Sweep, run_sweep

GRID = {"ris.bits": [1, 2, 3], "fronthaul.levels": [2, 4, 8, 16, 32]}


class Choice(NamedTuple):
    control_bits: int
    sum_rate: float
    ci95: float
    b: int
    L: int


def choices_of(sweep: Sweep) -> list[Choice]:
    choices = []
    for point in sweep.points:
        bits = budget(sweep.scenario.with_overrides(point.values))
        rate = point.mean["sum_rate"], point.ci95["sum_rate"]
        choices.append(
            Choice(bits["precoder_bits"] + bits["ris_bits"], *rate, *point.values.values())
        )
    return choices


def best_trade_offs(choices: list[Choice]) -> list[Choice]:
    """Those whose mean rate no other choice reaches with as few bits."""
    best: list[Choice] = []
    for choice in sorted(choices, key=lambda c: (c.control_bits, -c.sum_rate)):
        if not best or choice.sum_rate > best[-1].sum_rate:
            best.append(choice)
    return best


@plotting.styled()
def plot(choices: list[Choice], title: str) -> Figure:
    figure, (axes,) = plotting.new_figure(size=(7.5, 4.8))
    for index, b in enumerate(GRID["ris.bits"]):
        bits, rate, ci95, _, levels = zip(*(c for c in choices if c.b == b), strict=True)
        style = plotting.series(index)
        axes.errorbar(bits, rate, ci95, capsize=2, elinewidth=0.8, label=f"b = {b}", **style)
        for x, y, L in zip(bits, rate, levels, strict=True):
            offset, side = ((8, -12), "left") if levels[-1] == L else ((-6, 8), "right")
            look = {"color": style["color"], "fontsize": 8, "ha": side}
            axes.annotate(f"L = {L}", (x, y), offset, textcoords="offset points", **look)
    bits, rate, *_ = zip(*best_trade_offs(choices), strict=True)
    axes.scatter(bits, rate, 170, facecolors="none", edgecolors="black", label="best trade-offs")
    axes.set(xlabel="Control bits per update: precoder and surface", ylabel="Sum rate (bit/s/Hz)")
    axes.set(title=title, xmargin=0.1)
    axes.legend(loc="upper left")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, help="channel draws at each point (default: 100)")
    parser.add_argument("--out", help="where results go (default: new, under runs/)")
    parser.add_argument("--scheme", default="joint", help="optimizer.scheme (default: joint)")
    arguments = parser.parse_args()

    scenario = load_scenario(overrides={"optimizer.scheme": arguments.scheme})
    with progress_view() as show:
        sweep = run_sweep(scenario, GRID, arguments.draws, arguments.out, on_progress=show)
    choices = choices_of(sweep)
    title = f"{arguments.scheme} at 30 dBm; means over {sweep.draws} draws, with 95 % intervals"
    plotting.save(plot(choices, title), sweep.folder, "control_bits")
    for c in best_trade_offs(choices):
        print(f"{c.control_bits:4} bits: L = {c.L:2}, b = {c.b}, {c.sum_rate:5.2f} bit/s/Hz")
    print(f"The plot is {sweep.folder / 'control_bits.png'}")


if __name__ == "__main__":
    try:
        main()
    except (InputError, RunError) as error:
        sys.exit(str(error))
