"""A run's page."""

from collections.abc import Callable
from typing import Any, TypeVar

from riscore.errors import InputError
from riscore.scenario import Scenario
from risemu.budget import budget
from risemu.folder.arrays import read_snapshot
from risemu.folder.series import read_convergence, read_timeline
from risemu.folder.summary import Summary
from risemu.report import figures, page, verdict
from risemu.report.constellations import clouds
from risemu.report.costs import weigh_costs

Part = TypeVar("Part")


def run_page(scenario: Scenario, summary: Summary) -> str:
    results = None if summary.latest is None else _results(scenario, summary, summary.latest.frame)
    bits = budget(scenario)
    encodings = {"packed_indices": bits["links"]["fronthaul"]} | bits["alternatives"] | bits["oran"]
    return page.render(
        "run.html",
        summary.folder,
        s=scenario,
        summary=summary,
        notices=verdict.ending(summary),
        results=results,
        budget=bits,
        encodings=encodings,
        settings=page.changed_settings(scenario),
        link_names=figures.LINK_NAMES,
        node_names=verdict.NODE_NAMES,
    )


def _results(scenario: Scenario, summary: Summary, last_frame: int) -> dict[str, Any]:
    """The parts that need a finished frame."""
    s, folder, gaps = scenario, summary.folder, summary["gaps"]
    timeline = read_timeline(folder, s, last_frame)
    designs = read_convergence(folder, last_frame)
    snapshot, no_snapshot = _optional(lambda: read_snapshot(folder, s))
    costs, no_costs = _optional(lambda: weigh_costs(folder, s, summary["frames"]))
    judged = verdict.judge(summary)
    return {
        "verdict": judged,
        "costs": costs,
        "no_costs": no_costs,
        "bin": timeline.width,
        "as_map": s.ue.count > figures.MAX_CURVES,
        "lowest_sinr_db": figures.LOWEST_SINR_DB,
        "mse": figures.per_ue(timeline, "mse", gaps),
        "sinr": figures.per_ue(timeline, "sinr_db", gaps),
        "snapshot": snapshot,
        "no_snapshot": no_snapshot,
        "clouds": snapshot and clouds(snapshot, s.frame.symbol_bits),
        "pattern": snapshot and figures.pattern(snapshot.theta, s),
        "designs": designs,
        "convergence": designs and figures.convergence(designs),
        "delays": figures.delays(timeline, s, gaps),
        "faults": None if judged.grade == "good" else figures.faults(timeline, s, gaps),
    }


def _optional(read: Callable[[], Part]) -> tuple[Part | None, str]:
    """A part that the page can do without, or why it is missing."""
    try:
        return read(), ""
    except InputError as error:
        return None, page.without_folders(str(error))
