"""A run's figures. Each fills one column of the page, and stays legible at a phone's width.

Draw them within `plotting.styled`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from riscore.arrays import ComplexArray, RealArray
from riscore.radio.surface import settling_s
from riscore.scenario import Scenario
from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS, Carrier
from riscore.scenario.settings.radio import Ris
from risemu import plotting, units
from risemu.maps.plan import draw_plan
from risemu.report.page import spoken
from risemu.report.series import Convergence, FrameBins

MAX_CURVES = 5
"""With more UEs than this, they become the rows of a map."""
MAX_NUMBERED = 12
"""With more changes of settings than this, their marks have no numbers."""
LOWEST_SINR_DB = -20.0
"""A silent frame lies far below this, and would flatten every curve."""

_SIZE = (5.2, 3.2)
_MAX_STATES = 8
_CHANGE_COLOUR = "#6B4E9B"
_LEAST_SPAN_DB = 6.0
"""A narrower axis would make a measurement's noise look like a difference."""


def per_ue(bins: FrameBins, metric: str, *, measured: bool = True) -> Figure:
    """`metric` is "mse" or "sinr_db": by formula, and as measured."""
    names = [metric, f"{metric}_measured"] if measured else [metric]
    values = np.array([bins.ues[name] for name in names])
    label = "MSE" if metric == "mse" else "SINR (dB)"
    if metric == "sinr_db":
        values = np.maximum(values, LOWEST_SINR_DB)
    logarithmic = metric == "mse" and _spans_decades(values, 100)  # so a strip has two ticks
    if values.shape[-1] > MAX_CURVES:
        return _map_of_ues(bins, values, label, logarithmic)
    figure, strips = _over_time(bins, strips=values.shape[-1])
    size = 4.5 if len(bins.frames) <= 40 else 2.4
    for ue, axes in enumerate(strips):
        style, (formula, *marked) = plotting.series(ue), values[..., ue]
        _line(axes, bins.frames, formula, style["color"])
        for points in marked:
            axes.plot(bins.frames, points, linestyle="", markersize=size, **style)
        axes.yaxis.set_label_position("right")
        axes.set_ylabel(f"UE {ue}", color=style["color"], weight="bold", rotation=0, ha="left")
    figure.supylabel(label, fontsize="medium")
    if logarithmic:  # The strips share this axis.
        _logarithmic(axes, subs=(1,))
    elif metric == "mse":
        axes.set_ylim(0, 1.08 * np.nanmax(values))
    else:
        _least_span(axes)
    return figure


def over_frequency(sinr_db: RealArray, carrier: Carrier) -> Figure:
    """Each resource block's SINR, from shape (R, K)."""
    sinr_db = np.maximum(sinr_db, LOWEST_SINR_DB)
    blocks, users = sinr_db.shape
    block_mhz = BLOCK_SUBCARRIERS * carrier.spacing_hz / 1e6
    edges = (np.arange(blocks + 1) - blocks / 2) * block_mhz
    figure, (axes,) = plotting.new_figure(size=_SIZE)
    if users > MAX_CURVES:
        figure.colorbar(_ue_rows(axes, sinr_db, edges[0], edges[-1]), label="SINR (dB)")
    else:
        for ue, values in enumerate(sinr_db.T):
            style = plotting.series(ue)
            style.update(markersize=3.5, markevery=-(-blocks // 26))
            axes.plot(carrier.frequencies_hz / 1e6, values, label=f"UE {ue}", **style)
        axes.set(ylabel="SINR (dB)", xlim=(edges[0], edges[-1]))
        _least_span(axes)
        _legend(figure, axes)
    axes.set_xlabel("Frequency from the carrier’s middle (MHz)")
    return figure


def nmse(bins: FrameBins) -> Figure:
    figure, (axes,) = _over_time(bins)
    known = ~np.isnan(bins.nmse_db)
    axes.plot(bins.frames[known], bins.nmse_db[known], markersize=3.5, **plotting.series(0))
    axes.set_ylabel("NMSE (dB)")
    _least_span(axes)
    return figure


def delays(bins: FrameBins, scenario: Scenario, window_s: float) -> Figure:
    """When each link's messages could be used, against the time that a design has."""
    figure, (axes,) = _over_time(bins)
    axes.set_ylabel("Time until it could be used")
    settling = {panel.link: settling_s(panel) for panel in scenario.surfaces}
    usable_s = np.array([s + settling.get(name, 0) for name, s in bins.delays_s.items()])
    for place, name in enumerate(bins.delays_s):
        points, style = (bins.frames, usable_s[place]), plotting.series(place)
        axes.plot(*points, linestyle="", markersize=3.5, label=spoken(name), **style)
    label = f"deadline, {units.duration(window_s)}"
    axes.axhline(window_s, color=plotting.COLOURS[3], linestyle="--", label=label)
    shown = np.r_[usable_s[usable_s > 0], window_s]
    axes.set_ylim(min(shown.min() / 2, window_s / 12), 2 * shown.max())
    _logarithmic(axes)
    axes.yaxis.set_major_formatter(ticker.EngFormatter("s"))
    _legend(figure, axes, columns=3 if len(scenario.surfaces) > 1 else 4)
    return figure


def faults(bins: FrameBins) -> Figure:
    """The shares of messages and of slots that went wrong, for those kinds that did."""
    figure, (axes,) = _over_time(bins)
    axes.set_ylabel("Share")
    shares = {
        **{f"{spoken(name)}: late or dropped": s for name, s in bins.missed.items()},
        "silent data slots": bins.silent,
        "overdue slots": bins.overdue,
    }
    for place, (label, share) in enumerate(shares.items()):
        if (share > 0).any():
            style = plotting.series(place)
            axes.plot(bins.frames, share, linewidth=1, markersize=3, label=label, **style)
    axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    _legend(figure, axes, columns=2)
    return figure


def convergence(designs: Convergence) -> Figure:
    figure, (axes,) = plotting.new_figure(size=_SIZE)
    longest, blue = max(map(len, designs.histories)), plotting.COLOURS[0]
    for history in designs.histories:
        steps = np.arange(1, len(history) + 1)
        ends: dict[str, Any] = {"marker": "o", "markersize": 2.5, "markevery": [-1]}
        (one,) = axes.plot(steps, history, color="#A9B4BF", linewidth=0.7, **ends)
    one.set_label("one design")
    held = [np.pad(history, (0, longest - len(history)), "edge") for history in designs.histories]
    mean = np.mean(held, axis=0)
    marker = "o" if longest <= 12 else ""
    axes.plot(range(1, longest + 1), mean, color=blue, linewidth=2.2, marker=marker, label="mean")
    axes.set(xlabel="Iteration", ylabel="Sum MSE", xlim=(0.5, longest + 0.5))
    axes.xaxis.set_major_locator(_whole_numbers())
    if _spans_decades(np.array(held)):
        _logarithmic(axes)
    else:
        axes.set_ylim(0, 1.05 * np.max(held))
    _legend(figure, axes)
    return figure


def pattern(theta: ComplexArray, ris: Ris) -> Figure:
    """Each element's phase, with a key of states if it has few."""
    rows, columns = ris.rows, ris.columns
    figure, (axes,) = plotting.new_figure(size=_SIZE)
    degrees = (np.angle(theta, deg=True).round(1) % 360).reshape(rows, columns)
    states, codes = np.unique(degrees, return_inverse=True)
    cyclic = colormaps["twilight"]
    aspect: Any = "equal" if 1 / 8 <= rows / columns <= 8 else "auto"
    if len(states) <= _MAX_STATES:
        colours = ListedColormap(cyclic(states / 360))
        limits = Normalize(-0.5, len(states) - 0.5)
        image = axes.imshow(codes, colours, limits, aspect=aspect, interpolation="none")
        ticks = dict(enumerate(states))
    else:
        image = axes.imshow(degrees, cyclic, Normalize(0, 360), aspect=aspect, interpolation="none")
        ticks = {tick: tick for tick in range(0, 361, 90)}
    key = figure.colorbar(image, label="Phase")
    key.set_ticks(list(ticks), labels=[f"{phase:g}°" for phase in ticks.values()])
    axes.grid(visible=False)
    axes.set(xlabel="Column", ylabel="Row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(_whole_numbers())
    if max(rows, columns) <= 32:
        axes.hlines(np.arange(1, rows) - 0.5, -0.5, columns - 0.5, "white", linewidth=0.8)
        axes.vlines(np.arange(1, columns) - 0.5, -0.5, rows - 0.5, "white", linewidth=0.8)
    return figure


def plan(
    scenario: Scenario, frame: int, W: ComplexArray | None, theta: ComplexArray | None
) -> Figure:
    """A scene from above in one frame, with its beams if the precoder is known."""
    figure, (axes,) = plotting.new_figure(size=(_SIZE[0], 4.2))
    if image := draw_plan(axes, scenario, frame, W, theta):
        figure.colorbar(image, label="SNR of the strongest beam (dB)", shrink=0.75)
    return figure


def spectra(frequencies_hz: RealArray, ports_dbfs: Mapping[str, RealArray]) -> Figure:
    """The power in each bin of some of the radio's ports."""
    figure, (axes,) = plotting.new_figure(size=_SIZE)
    for place, (name, dbfs) in enumerate(ports_dbfs.items()):
        style = plotting.series(place)
        style.update(markersize=3.5, markevery=(3 * place % 32, 32))
        axes.plot(frequencies_hz / 1e6, dbfs, linewidth=1.1, label=name, **style)
    axes.set(xlabel="Frequency from the carrier’s middle (MHz)", ylabel="Power in a bin (dBFS)")
    axes.margins(x=0)
    _least_span(axes)
    _legend(figure, axes, columns=3)
    return figure


def _map_of_ues(bins: FrameBins, values: RealArray, label: str, logarithmic: bool) -> Figure:
    figure, panels = plotting.new_figure(len(values), size=(_SIZE[0], 4.2), sharex=True)
    norm = (LogNorm if logarithmic else Normalize)(np.nanmin(values), np.nanmax(values))
    end = len(bins.frames) * bins.width - 0.5
    colours = plotting.COLOUR_MAP + "_r" * (label == "MSE")  # so that bright is good in both
    for axes, grid, title in zip(panels, values, ("By formula", "Measured"), strict=False):
        image = _ue_rows(axes, grid, -0.5, end, cmap=colours, norm=norm)
        axes.set_title(title)
    _frame_axis(panels, bins)
    figure.colorbar(image, ax=panels, label=label, format="{x:g}" if logarithmic else None)
    return figure


def _ue_rows(axes: Axes, values: RealArray, left: float, right: float, **style: Any) -> AxesImage:
    """A map with a row for each UE, of values whose last axis is over the UEs."""
    axes.set_ylabel("UE")
    axes.grid(visible=False)
    axes.yaxis.set_major_locator(_whole_numbers())
    extent = (left, right, values.shape[-1] - 0.5, -0.5)
    return axes.imshow(values.T, aspect="auto", interpolation="none", extent=extent, **style)


def _over_time(bins: FrameBins, strips: int = 1) -> tuple[Figure, list[Axes]]:
    size = _SIZE[0], max(_SIZE[1], 0.6 + 1.05 * strips)
    figure, panels = plotting.new_figure(strips, size=size, sharex=True, sharey=True)
    end = bins.frames[-1] + bins.width / 2
    widths = [(first - 0.5, last - first + 1) for first, last in bins.gaps]
    for axes in panels if widths else ():
        axes.broken_barh(widths, (0, 1), color="#DDDDDD", transform=axes.get_xaxis_transform())
    panels[-1].set_xlim(-0.5 - end / 100, end * 1.01)
    _frame_axis(panels, bins)
    return figure, panels


def _line(axes: Axes, x: RealArray, y: RealArray, colour: str) -> None:
    """A curve, with a dash for any point that has no neighbour to join."""
    missing = np.isnan(np.pad(y, 1, constant_values=np.nan))
    lone = (missing[:-2] & missing[2:]).tolist()
    axes.plot(x, y, color=colour, linewidth=1.1, marker="_", markersize=14, markevery=lone)


def _least_span(axes: Axes) -> None:
    if (spare := _LEAST_SPAN_DB - np.ptp(limits := axes.get_ylim())) > 0:
        axes.set_ylim(limits[0] - spare / 2, limits[1] + spare / 2)


def _frame_axis(panels: list[Axes], bins: FrameBins) -> None:
    """Under the last of some panels. Each change of settings is a line through all of them."""
    panels[-1].set_xlabel("Frame")
    panels[-1].xaxis.set_major_locator(_whole_numbers())
    panels[-1].xaxis.set_major_formatter("{x:,.0f}")
    numbered = len(bins.changes) <= MAX_NUMBERED
    one_a_bin = {frame // bins.width: frame for frame in bins.changes}.values()
    marks = [frame - 0.5 for frame in (bins.changes if numbered else one_a_bin)]
    style: dict[str, Any] = {"color": _CHANGE_COLOUR, "linewidth": 1 if numbered else 0.5}
    for axes in panels if marks else ():
        axes.vlines(marks, 0, 1, linestyle=":", transform=axes.get_xaxis_transform(), **style)
    for number, mark in enumerate(marks if numbered else (), 1):
        above = panels[0].get_xaxis_transform()
        panels[0].text(mark, 1.02, str(number), color=_CHANGE_COLOUR, ha="center", transform=above)


def _whole_numbers() -> ticker.Locator:
    return ticker.MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])


def _spans_decades(values: RealArray, ratio: float = 30) -> bool:
    return bool(np.nanmax(values) > ratio * np.nanmin(values) > 0)


def _logarithmic(axes: Axes, subs: tuple[int, ...] = (1, 2, 5)) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=subs if high < 500 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def _legend(figure: Figure, axes: Axes, columns: int = MAX_CURVES) -> None:
    keys, _ = axes.get_legend_handles_labels()
    figure.legend(handles=keys, loc="outside upper center", ncols=columns, columnspacing=1.2)
