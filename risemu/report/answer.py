"""Why a run got its result: what the page leads with, and `risemu report --json` prints."""

from dataclasses import dataclass
from typing import Any

from riscore.errors import InputError
from risemu.costs import Advice, Costs, advise, sounding_cost, weigh_costs
from risemu.folder import Run
from risemu.report.page import without_folders


@dataclass(frozen=True)
class Answer:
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
        return Answer(run, obstacle=without_folders(str(error)))
    return Answer(run, costs, advise(costs, run.scenario, run.summary))
