"""A sweep's page, which also serves for the paper's figures."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from riscore.scenario.loading import PATH_KEYS
from risemu.paper.figures import sum_rate_figure
from risemu.paper.setting import is_paper
from risemu.report import page
from risemu.sweep import plots
from risemu.sweep.store.folder import Sweep
from risemu.sweep.store.manifest import LINK_METRICS

MAX_ROWS = 200

_TITLES = {
    "sum_rate": "Sum rate",
    "sum_mse": "Sum MSE",
    "min_rate": "Weakest UE’s rate",
    "sum_mse_measured": "Measured sum MSE",
    "ber": "BER",
    "iterations": "Iterations",
    "unproved": "Unproved steps",
    "fronthaul_late": "Late on the fronthaul",
    "fronthaul_dropped": "Dropped on the fronthaul",
    "ris_link_late": "Late on the RIS link",
    "ris_link_dropped": "Dropped on the RIS link",
}
_ONE_PANEL = (5.8, 3.7)
"""Inches: smaller than a figure of its own, so that its text stays legible in a column."""
_PNG = b"\x89PNG\r\n\x1a\n"
_MAX_PNG_BYTES = 2**23


def sweep_page(sweep: Sweep) -> str:
    sweep, paper = _without_folders(sweep), is_paper(sweep)
    begun = [point for point in sweep.points if point.draws]
    ranked = sorted(begun, key=lambda point: point.mean["sum_rate"], reverse=True)
    counts = (*LINK_METRICS, "unproved")
    metrics = [m for m in sweep.metrics if m not in counts or any(p.mean[m] for p in begun)]
    plotted = ["sum_rate", "sum_mse", "min_rate", *(m for m in metrics if m in LINK_METRICS)]
    figures: dict[str, Figure] = plots.figures(sweep, plotted) if begun else {}
    for figure in figures.values():
        if len(figure.axes) == 1:
            figure.set_size_inches(_ONE_PANEL)
    if paper:
        figures["sum_rate"] = sum_rate_figure(sweep)
    notices = [f"{warning[0].upper()}{warning[1:]}." for warning in sweep.warnings()]
    if not sweep.complete:
        progress = f"{sweep.finished:,} of {page.counted(sweep.planned, 'result')}"
        notices.insert(0, f"The sweep has {progress}: it is still going on, or can be resumed.")
    return page.render(
        "sweep.html",
        sweep.folder,
        sweep=sweep,
        paper=paper,
        notices=notices,
        ranked=ranked,
        rows=sweep.points if len(sweep.points) <= MAX_ROWS else ranked[:MAX_ROWS],
        metrics=metrics,
        titles=_TITLES,
        figures=figures,
        convergence=_png(sweep.folder / "convergence.png") if paper else None,
        settings=page.changed_settings(sweep.scenario, leaving_out=[*sweep.over, "run.frames"]),
    )


def _without_folders(sweep: Sweep) -> Sweep:
    """The sweep with swept paths cut short, since its labels and warnings show them."""
    for key in sweep.over.keys() & PATH_KEYS:
        short = dict(zip(sweep.over[key], page.short_paths(sweep.over[key]), strict=True))
        points = [replace(p, values=p.values | {key: short[p.values[key]]}) for p in sweep.points]
        sweep = replace(sweep, over=sweep.over | {key: list(short.values())}, points=points)
    return sweep


def _png(file: Path) -> bytes | None:
    with suppress(OSError):
        if file.stat().st_size <= _MAX_PNG_BYTES and (image := file.read_bytes()).startswith(_PNG):
            return image
    return None
