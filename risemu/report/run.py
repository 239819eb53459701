"""A run's page."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from riscore.errors import InputError
from risemu.budget import budget
from risemu.budget.figures import BIT_ROWS, fronthaul_encodings
from risemu.costs import CAUSES, Advice, Costs, advise, sounding_cost, weigh_costs
from risemu.folder import Run
from risemu.report import figures, page, series, verdict

Part = TypeVar("Part")


@dataclass(frozen=True)
class Answer:
    """Why a run got its result: what the page leads with, and `risemu report --json` prints."""

    run: Run
    costs: Costs | None = None
    advice: Advice | None = None
    obstacle: str = ""
    """Why there are no costs, as a clause."""

    @property
    def sounding_cost(self) -> float:
        return sounding_cost(self.run.scenario, self.run.summary)

    def to_json(self) -> dict[str, Any]:
        summary, remedy = self.run.summary, self.advice and self.advice.remedy
        unknown = {
            "ideal_rate": None,
            "delivered_rate": summary["sum_rate"],
            "costs": None,
            "uncertainty": None,
            "notes": [f"The costs are not known, as {self.obstacle}."],
        }
        return (self.costs.to_json() if self.costs else unknown) | {
            "frames": summary["frames"],
            "net_rate": summary["net_rate"],
            "sounding_cost": self.sounding_cost,
            "largest": self.advice and self.advice.cause,
            "remedy": remedy.keys if remedy else None,
        }


def answer_for(run: Run) -> Answer:
    try:
        costs = weigh_costs(run)
    except InputError as error:
        return Answer(run, obstacle=page.without_folders(str(error)))
    return Answer(run, costs, advise(costs, run.scenario, run.summary))


def run_page(answer: Answer) -> str:
    run = answer.run
    s, bits = run.scenario, budget(run.scenario)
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
        bit_rows=BIT_ROWS,
        encodings=fronthaul_encodings(bits),
        settings=page.changed_settings(s),
    )


def _results(run: Run, bits: dict[str, Any]) -> dict[str, Any]:
    """The parts that need a finished data slot."""
    s, gaps = run.scenario, run.summary["gaps"]
    bins, designs = series.frame_bins(run), series.convergence(run)
    snapshot, no_snapshot = _optional(lambda: run.snapshot)
    blocks, no_blocks = _optional(lambda: None if s.carrier.flat else series.sinr_db_by_block(run))
    judged, window_s = verdict.judge(run), bits["links"]["fronthaul"]["window_s"]
    has_nmse = run.summary["csi"]["nmse_db"] is not None
    return {
        "verdict": judged,
        "bin": bins.width,
        "as_map": s.ue.count > figures.MAX_CURVES,
        "lowest_sinr_db": figures.LOWEST_SINR_DB,
        "mse": figures.per_ue(bins, "mse", gaps, measured=s.run.samples),
        "sinr": figures.per_ue(bins, "sinr_db", gaps, measured=s.run.samples),
        "spectrum": blocks and figures.over_frequency(blocks[0], s),
        "spectrum_frame": blocks and blocks[1],
        "no_spectrum": no_blocks,
        "nmse": figures.nmse(bins, gaps) if has_nmse else None,
        "snapshot": snapshot,
        "no_snapshot": no_snapshot,
        "clouds": snapshot and series.clouds(snapshot, s.frame.symbol_bits),
        "pattern": snapshot and figures.pattern(snapshot.theta, s),
        "designs": designs,
        "convergence": designs and figures.convergence(designs),
        "delays": figures.delays(bins, s, window_s, gaps),
        "faults": None if judged.grade == "good" else figures.faults(bins, gaps),
    }


def _optional(read: Callable[[], Part]) -> tuple[Part | None, str]:
    """A part that the page can do without, or why it is missing."""
    try:
        return read(), ""
    except InputError as error:
        return None, page.without_folders(str(error))
