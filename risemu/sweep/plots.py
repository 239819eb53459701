"""A sweep's figures: one key along the axis, curves for another, and panels for the rest."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from risemu import plotting
from risemu.plotting import files_of as files_of
from risemu.sweep.store.averaging import SweepPoint
from risemu.sweep.store.columns import LINK_METRICS, NMSE, UPLINK_METRICS
from risemu.sweep.store.folder import PLOTTED, Sweep
from risemu.sweep.store.names import short_names

MAX_CURVES = 16
MAX_PANELS = 12
METRIC_LABELS = {
    "sum_rate": "Sum rate (bit/s/Hz)",
    "sum_mse": "Sum MSE",
    "min_rate": "Rate of the weakest UE (bit/s/Hz)",
    "net_rate": "Net rate (bit/s/Hz)",
    NMSE: "NMSE of the cascade (dB)",
    **dict.fromkeys((*LINK_METRICS, *UPLINK_METRICS), "Messages a frame"),
}
_KEY_LABELS = {
    "bs.antennas": "Antennas M",
    "bs.power_dbm": "Transmit power P (dBm)",
    "channel.doppler_hz": "Doppler frequency (Hz)",
    "channel.model": "Channel",
    "csi.error_db": "CSI error (dB)",
    "fronthaul.levels": "Levels L",
    "fronthaul.rate_bps": "Fronthaul rate (bit/s)",
    "optimizer.scheme": "Scheme",
    "ris.bits": "Phase bits b",
    "ris_link.rate_bps": "RIS link rate (bit/s)",
    "ue.count": "UEs K",
}
"""The keys that are swept most often, in words. Any other goes by its name."""
_MAX_TICKS = 12
_MAX_LABEL = 40
_CARD = (4.4, 3.1)
"""Inches: small, so that its text stays legible on a screen 400 px wide."""
_CARD_CHARACTERS = 48

Curves = dict[str, list[SweepPoint]]


def figures(sweep: Sweep, metrics: Sequence[str] = PLOTTED) -> dict[str, Figure]:
    """A figure for each of these metrics, by its name."""
    return {metric: _figure(sweep, metric) for metric in metrics}


@plotting.styled()
def cards(sweep: Sweep, metric: str) -> list[Figure]:
    """A metric's panels as small figures on one scale, which a page can set side by side."""
    others = _roles(sweep)[1:]
    made = []
    for title, curves in _panels(sweep)[0].items():
        columns = max(1, min(len(curves), _CARD_CHARACTERS // (max(map(len, curves)) + 6)))
        legend_rows = 1.5 + math.ceil(len(curves) / columns) if others else 0
        height = _CARD[1] + 0.19 * (legend_rows + len(title.splitlines()))
        figure, (axes,) = plotting.new_figure(size=(_CARD[0], height))
        _draw_panel(axes, sweep, title, curves, metric)
        if others:
            _add_legend(figure, others[0], curves, loc="outside lower center", ncols=columns)
        made.append(figure)
    lows, highs = zip(*(figure.axes[0].get_ylim() for figure in made), strict=True)
    for figure in made:
        figure.axes[0].set_ylim(min(lows), max(highs))
    return made


def leaves_some_out(sweep: Sweep) -> bool:
    return _panels(sweep)[1]


def draw_curve(
    axes: Axes, x: Sequence[float], mean: Sequence[float], ci95: Sequence[float], **style: Any
) -> None:
    """A mean within the band of its interval."""
    axes.plot(x, mean, markevery=math.ceil(len(x) / 25), **style)
    low, high = np.subtract(mean, ci95), np.add(mean, ci95)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.16, linewidth=0)


@plotting.styled()
def _figure(sweep: Sweep, metric: str) -> Figure:
    shown, left_out = _panels(sweep)
    columns = 2 if len(shown) == 4 else min(3, len(shown))
    rows = math.ceil(len(shown) / columns)
    size = (7.0, 4.4) if len(shown) == 1 else (1.4 + 3.2 * columns, 1.0 + 2.8 * rows)
    figure, grid = plotting.new_figure(rows, columns, size, sharey=True)
    for place, (axes, (title, curves)) in enumerate(zip(grid, shown.items(), strict=False)):
        _draw_panel(axes, sweep, title, curves, metric)
        if place % columns:
            axes.set_ylabel("")
    for unused in grid[len(shown) :]:
        unused.remove()
    if others := _roles(sweep)[1:]:
        _add_legend(figure, others[0], curves, loc="outside right center")
    figure.suptitle(_caption(sweep) + "\nOnly some curves are shown: see summary.csv" * left_out)
    return figure


def _panels(sweep: Sweep) -> tuple[dict[str, Curves], bool]:
    """The curves of each panel that is shown, by its title, and whether any are left out."""
    others = _roles(sweep)[1:]
    panels: dict[str, Curves] = defaultdict(lambda: defaultdict(list))
    names = {key: _names(key, sweep.over[key]) for key in others}
    for point in sweep.points:
        curve, *panel = [names[key][repr(point.values[key])] for key in others] or [""]
        title = "\n".join(f"{key} = {name}" for key, name in zip(others[1:], panel, strict=True))
        panels[title][curve].append(point)
    shown = {
        title: {name: panels[title][name] for name in _spread(list(panels[title]), MAX_CURVES)}
        for title in _spread(list(panels), MAX_PANELS)
    }
    return shown, len(panels) > MAX_PANELS or len(panels[title]) > MAX_CURVES


def _draw_panel(axes: Axes, sweep: Sweep, title: str, curves: Curves, metric: str) -> None:
    along = _roles(sweep)[0]
    draw = _draw_numeric if _is_numeric(sweep.over[along]) else _draw_choices
    draw(axes, along, curves, metric)
    axes.set(title=title, xlabel=_KEY_LABELS.get(along, along))
    axes.set_ylabel(METRIC_LABELS.get(metric, metric))


def _add_legend(figure: Figure, key: str, curves: Curves, **place: Any) -> None:
    handles, _ = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, curves, title=_KEY_LABELS.get(key, key), **place)


def _roles(sweep: Sweep) -> list[str]:
    """The keys that vary: first the numeric one with most values, then the others in order."""
    varying = [key for key, values in sweep.over.items() if len(values) > 1] or [*sweep.over][:1]
    along = max(varying, key=lambda key: _is_numeric(sweep.over[key]) * len(sweep.over[key]))
    return [along, *(key for key in varying if key != along)]


def _draw_numeric(axes: Axes, key: str, curves: Curves, metric: str) -> None:
    for index, (name, points) in enumerate(curves.items()):
        points = sorted(points, key=lambda point: point.values[key])
        x = [float(point.values[key]) for point in points]
        mean, ci95 = [p.mean[metric] for p in points], [p.ci95[metric] for p in points]
        draw_curve(axes, x, mean, ci95, label=f"curve {name}", **plotting.series(index))
    in_decibels = key.endswith(("_db", "_dbm"))
    if x[0] > 0 and not in_decibels and _unevenness(np.log(x)) < _unevenness(x) / 2:
        axes.set_xscale("log")
        axes.minorticks_off()
    gaps = np.diff(axes.xaxis.get_transform().transform(np.array(x)))
    if gaps.size == 0 or gaps.min() * _MAX_TICKS >= gaps.sum():
        axes.set_xticks(x)
    axes.xaxis.set_major_formatter(ticker.EngFormatter(sep="") if x[-1] >= 1e4 else "{x:g}")
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # some may have no result yet


def _draw_choices(axes: Axes, key: str, curves: Curves, metric: str) -> None:
    for index, (name, points) in enumerate(curves.items()):
        x = np.arange(len(points)) + 0.5 * ((index + 0.5) / len(curves) - 0.5)
        mean, ci95 = [p.mean[metric] for p in points], [p.ci95[metric] for p in points]
        style = plotting.series(index)
        axes.errorbar(x, mean, ci95, linestyle="", capsize=3, label=f"curve {name}", **style)
    names = list(_names(key, [point.values[key] for point in points]).values())
    ticks = _spread(list(range(len(names))), 2 * _MAX_TICKS)
    crowded = len(ticks) * max(map(len, names)) > 36
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    axes.set_xticks(ticks, [names[tick] for tick in ticks], **slant)
    axes.set_xlim(-0.5, len(names) - 0.5)


def _caption(sweep: Sweep) -> str:
    if sweep.complete:
        return sweep.caption
    return f"Unfinished: {sweep.finished:,} of {sweep.planned:,} results; 95 % intervals"


def _names(key: str, values: list[Any]) -> dict[str, str]:
    names = short_names(key, values, _MAX_LABEL)
    return {value: plotting.plain(name) for value, name in names.items()}


def _is_numeric(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _unevenness(x: Any) -> float:
    """The widest gap between sorted values over the narrowest."""
    gaps = np.diff(x)
    return float(gaps.max() / gaps.min()) if gaps.size and gaps.min() > 0 else math.inf


def _spread(items: list[Any], most: int) -> list[Any]:
    """All of them, or `most` at even steps from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]
