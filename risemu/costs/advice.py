"""What to make of the costs, in the words that the terminal and the report share."""

import math
from dataclasses import dataclass

from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from risemu.costs.remedies import Remedy, Totals, remedy
from risemu.costs.result import CAUSES, Costs, Estimate

_NEGLIGIBLE = 0.005
"""In bit/s/Hz. It would print as 0.00."""


@dataclass(frozen=True)
class Advice:
    cause: str | None
    """The largest, unless none took anything."""
    sentences: list[str]
    remedy: Remedy | None
    """For the largest cause that a setting can lessen."""


def advise(costs: Costs, scenario: Scenario, summary: Totals) -> Advice:
    """The largest cause and its remedy. The last sentence leads up to the remedy's flags.

    >>> causes = dict.fromkeys(CAUSES, Estimate(0.0)) | {"solver": Estimate(3.0, 0.5)}
    >>> costs = Costs(Estimate(9.0, 0.5), 6.0, causes, frames=20, weighed=4, notes=[])
    >>> advise(costs, Scenario(), {}).sentences[0]
    'The largest cost is solver, 3.00 ± 0.50 bit/s/Hz: a scheme that falls short of ...'
    """
    found = costs.causes
    ranking = [cause for cause in costs.ranking if found[cause].value > _NEGLIGIBLE]
    if not ranking:
        return Advice(None, ["The limits cost nothing that shows."], None)
    first = ranking[0]
    sentences = [f"The largest cost is {first}, {found[first]} bit/s/Hz: {CAUSES[first]}."]
    if rivals := [cause for cause in ranking[1:] if _overlap(found[first], found[cause])]:
        sentences.append(f"Within the margins, {' or '.join(rivals)} could be as large.")
    for cause in ranking:
        if change := remedy(cause, scenario, summary):
            if cause != first:
                sentences.append(f"No setting would lessen it; the next that one can is {cause}.")
            return Advice(first, [*sentences, f"To {change.advice}, add:"], change)
    return Advice(first, [*sentences, "No setting would lessen it."], None)


def sounding_cost(scenario: Scenario, summary: Totals) -> float:
    """The net rate that went with the data slots which soundings took. It is in no cause.

    >>> clock = {"slots": 20, "data_slots": 13}
    >>> sounding_cost(Scenario(), {"frames": 1, "sum_rate": 8.0, "clock": clock})
    2.0
    """
    clock = summary["clock"]
    taken = summary["frames"] * scenario.frame.data_slots - clock["data_slots"]
    return float((summary["sum_rate"] or 0.0) * taken / max(clock["slots"], 1))


def silence(scenario: Scenario, summary: Totals) -> tuple[str, bool]:
    """A sentence on the silent slots, if any, and whether there were more than a lead explains.

    >>> ahead = Scenario().with_overrides({"optimizer.lead_frames": 2})
    >>> silence(ahead, {"clock": {"silent_slots": 36}})
    ('The AAS was silent in 36 data slots, until the first design was due.', False)
    """
    silent, schedule = summary["clock"]["silent_slots"], Schedule(scenario)
    is_fault = silent > sum(len(schedule.data_slots(frame)) for frame in range(schedule.lead))
    why = "for want of data or a precoder" if is_fault else "until the first design was due"
    sentence = f"The AAS was silent in {silent:,} data slot{'s' * (silent > 1)}, {why}."
    return sentence if silent else "", is_fault


def _overlap(larger: Estimate, smaller: Estimate) -> bool:
    return larger.value - smaller.value < math.hypot(larger.margin, smaller.margin)
