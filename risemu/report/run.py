"""A run's page."""

from collections.abc import Callable
from typing import Any, TypeVar

from riscore.errors import InputError
from risemu.budget import budget
from risemu.costs import CAUSES
from risemu.folder import Run
from risemu.report import figures, page, series, verdict
from risemu.report.answer import Answer
from risemu.report.constellations import clouds

Part = TypeVar("Part")


def run_page(run: Run, answer: Answer) -> str:
    s, bits = run.scenario, budget(run.scenario)
    encodings = {"packed_indices": bits["links"]["fronthaul"]} | bits["alternatives"] | bits["oran"]
    return page.render(
        "run.html",
        run.folder,
        s=s,
        summary=run.summary,
        notices=verdict.ending(run),
        results=_results(run, bits) if run.summary["ues"] else None,
        answer=answer,
        causes=CAUSES,
        budget=bits,
        encodings=encodings,
        settings=page.changed_settings(s),
        link_names=figures.LINK_NAMES,
        node_names=verdict.NODE_NAMES,
    )


def _results(run: Run, bits: dict[str, Any]) -> dict[str, Any]:
    """The parts that need a finished data slot."""
    s, gaps = run.scenario, run.summary["gaps"]
    timeline, designs = series.timeline(run), series.convergence(run)
    snapshot, no_snapshot = _optional(lambda: run.snapshot)
    blocks, no_blocks = _optional(lambda: None if s.carrier.flat else series.sinr_db_by_block(run))
    judged, window_s = verdict.judge(run), bits["links"]["fronthaul"]["window_s"]
    has_nmse = run.summary["csi"]["nmse_db"] is not None
    return {
        "verdict": judged,
        "bin": timeline.width,
        "as_map": s.ue.count > figures.MAX_CURVES,
        "lowest_sinr_db": figures.LOWEST_SINR_DB,
        "mse": figures.per_ue(timeline, "mse", gaps, measured=s.run.samples),
        "sinr": figures.per_ue(timeline, "sinr_db", gaps, measured=s.run.samples),
        "spectrum": blocks and figures.over_frequency(blocks[0], s),
        "spectrum_frame": blocks and blocks[1],
        "no_spectrum": no_blocks,
        "nmse": figures.nmse(timeline, gaps) if has_nmse else None,
        "snapshot": snapshot,
        "no_snapshot": no_snapshot,
        "clouds": snapshot and clouds(snapshot, s.frame.symbol_bits),
        "pattern": snapshot and figures.pattern(snapshot.theta, s),
        "designs": designs,
        "convergence": designs and figures.convergence(designs),
        "delays": figures.delays(timeline, s, window_s, gaps),
        "faults": None if judged.grade == "good" else figures.faults(timeline, gaps),
    }


def _optional(read: Callable[[], Part]) -> tuple[Part | None, str]:
    """A part that the page can do without, or why it is missing."""
    try:
        return read(), ""
    except InputError as error:
        return None, page.without_folders(str(error))
