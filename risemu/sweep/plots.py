"""Drawing a sweep: one key along the axis, curves for another, and panels for the rest."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import cbook, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from riscore.errors import InputError
from risemu import plotting
from risemu.folder.saving import ELSEWHERE, creating, write_file
from risemu.sweep.curves import MAX_CURVES, MAX_PANELS, Chart, Curve, label, select, spread
from risemu.sweep.store.folder import PLOTTED, Sweep
from risemu.sweep.store.table import csv_lines

COLUMN_IN, PAGE_IN = 3.5, 7.16
"""The widths of one column of a two-column paper, and of both."""
_SCHEME = "optimizer.scheme"
"""Its values need no heading."""
_MAX_TICKS = 12
_MAX_SIDE_IN = 40
_CARD = (4.4, 3.1)
"""Inches: small, so that its text stays legible on a screen 400 px wide."""
_CARD_CHARACTERS = 48
_PAPER_CHARACTERS_AN_INCH = 17

log = logging.getLogger(__name__)


def figures(sweep: Sweep) -> dict[str, Figure]:
    """A captioned figure for each of the metrics that a sweep's folder shows, by its name."""
    return {metric: _captioned(sweep, select(sweep, y=metric)) for metric in PLOTTED}


@plotting.styled()
def cards(sweep: Sweep, metric: str) -> list[Figure]:
    """A metric's panels as small figures on one scale, which a page can set side by side."""
    chart, made = select(sweep, y=metric), []
    for title, curves in chart.panels.items():
        columns = _legend_columns(curves, _CARD_CHARACTERS)
        legend_rows = 1.5 + math.ceil(len(curves) / columns) if any(curves) else 0
        height = _CARD[1] + 0.19 * (legend_rows + len(title.splitlines()))
        figure, (axes,) = plotting.new_figure(size=(_CARD[0], height))
        _draw_panel(axes, chart, title)
        _add_legend(figure, chart, loc="outside lower center", ncols=columns)
        made.append(figure)
    lows, highs = zip(*(figure.axes[0].get_ylim() for figure in made), strict=True)
    for figure in made:
        figure.axes[0].set_ylim(min(lows), max(highs))
    return made


@plotting.styled(paper=True)
def paper_figure(
    chart: Chart, log_x: bool | None, log_y: bool, size: tuple[float, float] | None
) -> Figure:
    """As wide as a column of a paper, or with panels as wide as its page. It has no caption."""
    _check_drawable(chart, log_x, log_y, size)
    rows, columns = _shape(chart)
    curves = next(iter(chart.panels.values()))
    width = size[0] if size else PAGE_IN if columns > 1 else COLUMN_IN
    across = _legend_columns(curves, int(_PAPER_CHARACTERS_AN_INCH * width))
    legend_in = 0.16 * (math.ceil(len(curves) / across) + 0.5) * any(curves)
    size = size or (width, legend_in + (2.5 if columns == 1 else 0.2 + 2.1 * rows))
    figure = _with_panels(chart, size, log_x, paper=True)
    figure.axes[0].set_yscale("log" if log_y else "linear")
    legend: dict[str, Any] = {"title": None} if chart.legend_title == label(_SCHEME) else {}
    if columns > 1:
        _add_legend(figure, chart, loc="outside upper center", ncols=across, **legend)
    else:
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "borderaxespad": 0.2}
        _add_legend(figure.axes[0], chart, ncols=across, **above, **legend)
    return figure


def save_with_numbers(figure: Figure, chart: Chart, file: Path) -> None:
    """Write the figure, and what it shows as a CSV file of the same name."""
    if (kind := file.suffix.lower()[1:]) not in plotting.KINDS:
        raise InputError(f"--out {file}: end the figure's name in .pdf, .svg or .png")
    numbers = file.with_suffix(".csv")
    with creating(file, ELSEWHERE):
        if numbers.exists() and not _holds_plotted_numbers(numbers):
            raise InputError(
                f"--out {file}: its numbers would replace {numbers}, which is no figure's. Choose "
                "another name"
            )
        contents = {file: plotting.render(figure, kind), numbers: csv_lines(chart.rows())}
        file.parent.mkdir(parents=True, exist_ok=True)
        for target, content in contents.items():
            write_file(target, content)


def draw_curve(
    axes: Axes, x: Sequence[float], mean: Sequence[float], ci95: Sequence[float], **style: Any
) -> None:
    """A mean within the band of its interval."""
    axes.plot(x, mean, markevery=math.ceil(len(x) / 25), **style)
    low, high = np.subtract(mean, ci95), np.add(mean, ci95)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.16, linewidth=0)


@plotting.styled()
def _captioned(sweep: Sweep, chart: Chart) -> Figure:
    rows, columns = _shape(chart)
    size = (7.0, 4.4) if columns == 1 else (1.4 + 3.2 * columns, 1.0 + 2.8 * rows)
    figure = _with_panels(chart, size)
    _add_legend(figure, chart, loc="outside right center")
    unfinished = f"Unfinished: {sweep.finished:,} of {sweep.planned:,} results; 95 % intervals"
    caption = sweep.caption if sweep.complete else unfinished
    figure.suptitle(
        caption + "\nOnly some curves are shown: see summary.csv" * chart.leaves_some_out
    )
    return figure


def _shape(chart: Chart) -> tuple[int, int]:
    columns = 2 if len(chart.panels) == 4 else min(3, len(chart.panels))
    return math.ceil(len(chart.panels) / columns), columns


def _with_panels(
    chart: Chart, size: tuple[float, float], log_x: bool | None = None, paper: bool = False
) -> Figure:
    rows, columns = _shape(chart)
    figure, grid = plotting.new_figure(rows, columns, size, paper=paper, sharey=True)
    for place, (axes, title) in enumerate(zip(grid, chart.panels, strict=False)):
        _draw_panel(axes, chart, title, log_x)
        if place % columns:
            axes.set_ylabel("")
    for unused in grid[len(chart.panels) :]:
        unused.remove()
    return figure


def _draw_panel(axes: Axes, chart: Chart, title: str, log_x: bool | None = None) -> None:
    curves = chart.panels[title]
    for index, (name, curve) in enumerate(curves.items()):
        style: dict[str, Any] = plotting.greyscale_series(index) | {"label": name}
        if chart.key is None:
            steps = [*curve.x[:1], *curve.x], [*[0.0] * bool(curve.y), *curve.y]
            marked = np.searchsorted(steps[1], np.arange(0.05 + 0.04 * (index % 4), 1, 0.16))
            axes.plot(*steps, drawstyle="steps-post", markevery=marked[: len(curve.y)], **style)
        elif chart.choices:
            x = np.arange(len(curve.x)) + 0.5 * ((index + 0.5) / len(curves) - 0.5)
            style["linestyle"] = ""
            axes.errorbar(x, curve.y, curve.ci95, capsize=3, **style)
        else:
            draw_curve(axes, [*map(float, curve.x)], curve.y, curve.ci95, **style)
    if chart.choices:
        _mark_choices(axes, chart.choices)
    elif chart.key:
        _mark_numbers(axes, chart.key, [*map(float, curve.x)], log_x)
    elif log_x:
        axes.set_xscale("log")
    axes.set(title=title, xlabel=chart.x_label, ylabel=chart.y_label)


def _mark_numbers(axes: Axes, key: str, x: list[float], log_x: bool | None) -> None:
    """Unless told, values that grow by a factor get a logarithmic axis."""
    if log_x is None and x[0] > 0 and not key.endswith(("_db", "_dbm")):
        log_x = _unevenness(np.log(x)) < _unevenness(x) / 2
    if log_x:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    gaps = np.diff(axes.xaxis.get_transform().transform(np.array(x)))
    if gaps.size == 0 or gaps.min() * _MAX_TICKS >= gaps.sum():
        axes.set_xticks(x)
    axes.xaxis.set_major_formatter(ticker.EngFormatter(sep="") if x[-1] >= 1e4 else "{x:g}")
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # some may have no result yet


def _mark_choices(axes: Axes, names: list[str]) -> None:
    ticks = spread(list(range(len(names))), 2 * _MAX_TICKS)
    crowded = len(ticks) * max(map(len, names)) > 36
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    axes.set_xticks(ticks, [names[tick] for tick in ticks], **slant)
    axes.set_xlim(-0.5, len(names) - 0.5)


def _add_legend(owner: Figure | Axes, chart: Chart, **place: Any) -> None:
    axes = owner if isinstance(owner, Axes) else owner.axes[0]
    if any(names := next(iter(chart.panels.values()))):
        handles: Any = axes.containers if chart.choices else axes.lines
        place.setdefault("title", chart.legend_title)
        owner.legend(list(handles), list(names), **place)


def _legend_columns(curves: dict[str, Curve], characters: int) -> int:
    """As few rows as fit, about equally full."""
    most = max(1, characters // (max(map(len, curves)) + 7))
    return math.ceil(len(curves) / math.ceil(len(curves) / most))


def _check_drawable(
    chart: Chart, log_x: bool | None, log_y: bool, size: tuple[float, float] | None
) -> None:
    curves = [curve for panel in chart.panels.values() for curve in panel.values()]
    names = [name for title, panel in chart.panels.items() for name in (title, *panel)]
    if not (ys := [y for curve in curves for y in curve.y if not math.isnan(y)]):
        raise InputError(f"the sweep has no values of {chart.column} at these points")
    if log_y and min(ys) <= 0:
        if max(ys) <= 0:
            raise InputError(f"--log-y needs values above 0, and {chart.column} has none")
        log.warning("--log-y leaves out the values of %s that are not above 0", chart.column)
    if log_x and (chart.choices or min(x for curve in curves for x in curve.x) <= 0):
        raise InputError(f"--log-x needs numbers above 0, unlike {chart.key or chart.column}")
    for text in chart.x_label, chart.y_label, chart.legend_title, *names, *(chart.choices or ()):
        try:
            if cbook.is_math_text(text):
                MathTextParser("path").parse(text)
        except ValueError:
            raise InputError(f"--label: Matplotlib cannot read the formula in {text:.80}") from None
    if size and not all(1 <= side <= _MAX_SIDE_IN for side in size):
        raise InputError(f"--size is a width and a height, each from 1 to {_MAX_SIDE_IN} inches")
    if chart.leaves_some_out:
        most = f"{MAX_CURVES} curves and {MAX_PANELS} panels"
        log.warning("a figure has at most %s, so some are left out: choose with --where", most)


def _holds_plotted_numbers(file: Path) -> bool:
    with file.open("rb") as stream:
        header = stream.readline(2**16).rstrip()
    return header.endswith((b"_ci95,draws", b",cdf"))


def _unevenness(x: Any) -> float:
    """The widest gap between sorted values over the narrowest."""
    gaps = np.diff(x)
    return float(gaps.max() / gaps.min()) if gaps.size and gaps.min() > 0 else math.inf
