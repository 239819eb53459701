"""For each cause, the change of settings that is most likely to lessen it."""

from collections.abc import Sequence

from riscore.scenario import Scenario
from risemu.budget import budget
from risemu.costs.remedies import designing, timing
from risemu.costs.remedies.change import Adviser, Remedy, Totals, in_turn

__all__ = ["Remedy", "Totals", "remedy", "together"]

_ADVISERS: dict[str, Adviser] = {
    "bits": designing.against_bits,
    "solver": designing.against_solver,
    "csi": designing.against_csi,
    "hardware": designing.against_hardware,
    "timing": timing.against_timing,
}


def remedy(cause: str, scenario: Scenario, summary: Totals) -> Remedy | None:
    """What to change against this cause, given the run's summary. None if no setting would help.

    >>> remedy("solver", Scenario(), {}).flags
    '--set optimizer.scheme=joint'
    """
    return together([cause], scenario, summary)


def together(causes: Sequence[str], scenario: Scenario, summary: Totals) -> Remedy | None:
    """One change against all of these. Links that kept pace get the rates to go on doing so."""
    found = in_turn((_ADVISERS[cause] for cause in causes), scenario, summary)
    if found and ("timing" in causes or budget(scenario)["on_time"]):
        rates = timing.faster_links(scenario.with_overrides(found.keys))
        return Remedy(found.advice, found.keys | rates)
    return found
