"""A sweep's page, which also serves for the paper's figures."""

import math
from contextlib import suppress
from pathlib import Path

from riscore.scenario.references import short_reference
from risemu import units
from risemu.paper.draws import is_paper
from risemu.paper.figures import sum_rate_figure
from risemu.report import page
from risemu.sweep import plots
from risemu.sweep.curves import label, select
from risemu.sweep.store import columns
from risemu.sweep.store.folder import Sweep
from risemu.sweep.store.names import short_names

MAX_ROWS = 200

_TITLES = {
    "unproved": "Unproved steps",
    "scaled_down": "Share scaled down",
    "quantized": "Quantized",
}
"""For the columns whose own names would say too little."""
_ONLY_IF_SEEN = ("_late", "_dropped", "unproved", "scaled_down")
_MAX_PLOTTED = 16
_MAX_UES = 8
_PNG = b"\x89PNG\r\n\x1a\n"
_MAX_PNG_BYTES = 2**23


def sweep_page(sweep: Sweep) -> str:
    paper, begun = is_paper(sweep), [point for point in sweep.points if point.draws]
    rate = sweep.ranked_rate
    ranked = sorted(begun, key=lambda point: point.mean[rate], reverse=True)
    metrics = [metric for metric in sweep.metrics if metric == rate or _tells(sweep, metric)]
    plotted = [rate, *sweep.own_metrics, "sum_rate", "sum_mse", "min_rate", columns.NMSE]
    plotted += [metric for metric in metrics if metric.endswith(("_late", "_dropped"))]
    figures = {
        m: plots.cards(sweep, m) for m in [*dict.fromkeys(plotted)][:_MAX_PLOTTED] if m in metrics
    }
    if paper:
        figures["sum_rate"] = [sum_rate_figure(sweep)]
    notices = [f"{warning[0].upper()}{warning[1:]}." for warning in sweep.warnings()]
    if not sweep.complete:
        progress = f"{sweep.finished:,} of {units.counted(sweep.planned, 'result')}"
        notices.insert(0, f"The sweep has {progress}: it is still going on, or can be resumed.")
    if kept := sweep.kept_alphabets:
        notices.append(
            f"Despite optimizer.quantize = false, these keep their bits: {', '.join(kept)}."
        )
    if select(sweep).leaves_some_out:
        notices.append("The plots show only some of the curves. summary.csv has them all.")
    return page.render(
        "sweep.html",
        sweep.folder,
        sweep=sweep,
        facts=page.facts(sweep.scenario, varied=sweep.over),
        seed=sweep.scenario.run.seed,
        paper=paper,
        notices=notices,
        ranked=ranked,
        rows=sweep.points if len(sweep.points) <= MAX_ROWS else ranked[:MAX_ROWS],
        names={key: short_names(key, values) for key, values in sweep.over.items()},
        code=_code(sweep),
        rate=rate,
        details=[metric for metric in metrics if metric != rate],
        titles={metric: _title(sweep, metric) for metric in metrics},
        figures=figures,
        convergence=_png(sweep.folder / "convergence.png") if paper else None,
        settings=page.changed_settings(sweep.scenario, leaving_out=[*sweep.over, "run.frames"]),
    )


def _tells(sweep: Sweep, metric: str) -> bool:
    """Whether a column is worth its room."""
    if metric in sweep.own_metrics:
        return True
    is_weighted, of_ue = "weighted" in sweep.ranked_rate, columns.of_a_ue(metric)
    if (
        metric in ("data_slots", columns.NMSE_WEIGHT)
        or ("net_rate" in metric and not sweep.overheads_differ)
        or ("weighted" in metric and not is_weighted)
        or (of_ue and of_ue[1] >= _MAX_UES)
    ):
        return False
    means = [point.mean[metric] for point in sweep.points if not math.isnan(point.mean[metric])]
    return any(means) if metric.endswith(_ONLY_IF_SEEN) else bool(means)


def _title(sweep: Sweep, metric: str) -> str:
    """The user's own metrics keep the names that they gave them."""
    link, _, fate = metric.rpartition("_")
    if metric in sweep.own_metrics:
        return metric
    if fate in columns.FATES:
        return f"{fate.capitalize()} on the {page.spoken(link)}"
    return _TITLES.get(metric) or label(metric).removesuffix(" (bit/s/Hz)")


def _code(sweep: Sweep) -> list[tuple[str, str]]:
    """The user's code that was called, and its SHA-256."""
    hashes = (pair for by_name in sweep.code.values() for pair in by_name.items())
    return [(short_reference(name), sha256) for name, sha256 in hashes]


def _png(file: Path) -> bytes | None:
    with suppress(FileNotFoundError):  # the page then goes without it
        if file.stat().st_size <= _MAX_PNG_BYTES and (image := file.read_bytes()).startswith(_PNG):
            return image
    return None
