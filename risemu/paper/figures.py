"""Drawing the paper's figures. A scheme looks the same in both."""

from typing import Any

from matplotlib.figure import Figure

from riscore.scenario import Scenario
from risemu import plotting
from risemu.paper.draws import (
    BENCHMARKS,
    IN_THE_PAPER,
    METRICS,
    POWERS_DBM,
    PROPOSED,
    SCHEMES,
    Moments,
)
from risemu.sweep.plots import METRIC_LABELS, draw_curve
from risemu.sweep.store.folder import Sweep


@plotting.styled()
def sum_rate_figure(sweep: Sweep, at_end: Moments | None = None) -> Figure:
    """With `at_end`, a second panel has the benchmarks that round once, beside the same scheme."""
    figure, panels = plotting.new_figure(1, 2 if at_end else 1, size=(9.0, 5.0), sharey=True)
    for scheme in SCHEMES:
        points = [point for point in sweep.points if point.values["optimizer.scheme"] == scheme]
        mean, ci95 = [p.mean["sum_rate"] for p in points], [p.ci95["sum_rate"] for p in points]
        for axes in panels if scheme == PROPOSED else panels[:1]:
            draw_curve(axes, POWERS_DBM, mean, ci95, **_style(scheme))
    if at_end:
        for scheme, curve in zip(BENCHMARKS, at_end.columns(), strict=True):
            draw_curve(panels[1], POWERS_DBM, *curve.T[:2].tolist(), **_style(scheme))
    for axes, when in zip(panels, ("in every iteration", "once, at the end"), strict=False):
        axes.set(xlabel="Transmit power P (dBm)", title=f"The benchmarks round {when}")
    panels[0].set(ylabel=METRIC_LABELS["sum_rate"], ylim=(0, None))
    panels[0].legend(loc="upper left", title="Dashed: not in the paper", alignment="left")
    figure.suptitle(_caption(sweep.scenario, sweep.draws))
    return figure


@plotting.styled()
def convergence_figure(histories: Moments, scenario: Scenario) -> Figure:
    figure, panels = plotting.new_figure(1, len(METRICS), size=(9.0, 4.2))
    iterations = range(1, scenario.optimizer.max_iterations + 1)
    for column, (axes, metric) in enumerate(zip(panels, METRICS, strict=True)):
        for row, scheme in enumerate(IN_THE_PAPER):
            mean, ci95 = (of[row, :, column].tolist() for of in (histories.mean, histories.ci95))
            draw_curve(axes, iterations, mean, ci95, markersize=4, **_style(scheme))
        axes.set(xlabel="Iteration", ylabel=METRIC_LABELS[metric], xlim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(f"P = {scenario.bs.power_dbm:g} dBm, {_caption(scenario, histories.count)}")
    return figure


def _style(scheme: str) -> dict[str, Any]:
    line = "solid" if scheme in IN_THE_PAPER else "dashed"
    look = plotting.series(list(SCHEMES).index(scheme))
    return {"label": f"{scheme}: {SCHEMES[scheme]}", "linestyle": line, **look}


def _caption(s: Scenario, draws: int) -> str:
    return (
        f"M = {s.bs.antennas}, K = {s.ue.count}, N = {s.ris.elements}, L = {s.fronthaul.levels}, "
        f"b = {s.ris.bits}; means over {draws:,} draws, with 95 % intervals"
    )
