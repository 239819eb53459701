"""Drawing the paper's figures. A scheme looks the same in both."""

from typing import Any

from matplotlib.figure import Figure

from riscore.arrays import RealArray
from risemu import plotting
from risemu.paper.draws import BENCHMARKS, IN_THE_PAPER, METRICS, POWERS_DBM, PROPOSED, SCHEMES
from risemu.sweep.curves import label
from risemu.sweep.plots import draw_curve
from risemu.sweep.store.folder import Sweep


@plotting.styled()
def sum_rate_figure(sweep: Sweep, at_end: RealArray | None = None) -> Figure:
    """With `at_end`, a second panel has the benchmarks that round once, beside the same scheme."""
    figure, panels = plotting.new_figure(1, 1 if at_end is None else 2, (9.0, 5.0), sharey=True)
    for scheme in SCHEMES:
        points = [point for point in sweep.points if point.values["optimizer.scheme"] == scheme]
        mean, ci95 = [p.mean["sum_rate"] for p in points], [p.ci95["sum_rate"] for p in points]
        for axes in panels if scheme == PROPOSED else panels[:1]:
            draw_curve(axes, POWERS_DBM, mean, ci95, **_style(scheme))
    if at_end is not None:
        for scheme, curve in zip(BENCHMARKS, at_end[:, :, 0], strict=True):
            draw_curve(panels[1], POWERS_DBM, *curve.T, **_style(scheme))
    for axes, when in zip(panels, ("in every iteration", "once, at the end"), strict=False):
        axes.set(xlabel=label("bs.power_dbm"), title=f"The benchmarks round {when}")
    panels[0].set(ylabel=label("sum_rate"), ylim=(0, None))
    panels[0].legend(loc="upper left", title="Dashed: not in the paper", alignment="left")
    figure.suptitle(_caption(sweep))
    return figure


@plotting.styled()
def convergence_figure(sweep: Sweep, histories: RealArray, power_dbm: float) -> Figure:
    """`histories` has shape (schemes, iterations, metrics, 2): each mean, and its interval."""
    figure, panels = plotting.new_figure(1, len(METRICS), size=(9.0, 4.2))
    iterations = range(1, histories.shape[1] + 1)
    for column, (axes, metric) in enumerate(zip(panels, METRICS, strict=True)):
        for scheme, curve in zip(IN_THE_PAPER, histories[:, :, column], strict=True):
            draw_curve(axes, iterations, *curve.T, markersize=4, **_style(scheme))
        axes.set(xlabel="Iteration", ylabel=label(metric), xlim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(f"P = {power_dbm:g} dBm, {_caption(sweep)}")
    return figure


def _style(scheme: str) -> dict[str, Any]:
    line = "solid" if scheme in IN_THE_PAPER else "dashed"
    look = plotting.series(list(SCHEMES).index(scheme))
    return {"label": f"{scheme}: {SCHEMES[scheme]}", "linestyle": line, **look}


def _caption(sweep: Sweep) -> str:
    s = sweep.scenario
    return (
        f"M = {s.bs.antennas}, K = {s.ue.count}, N = {s.ris.elements}, L = {s.fronthaul.levels}, "
        f"b = {s.ris.bits}; means over {sweep.draws:,} draws, with 95 % intervals"
    )
