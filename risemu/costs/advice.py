"""What to make of the costs, in the words that the terminal and the report share."""

import math
from dataclasses import dataclass

from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from risemu import units
from risemu.costs.remedies import Remedy, Totals, together
from risemu.costs.result import CAUSES, Costs, Estimate

_NEGLIGIBLE = 0.005
"""In bit/s/Hz. It would print as 0.00."""
_FEW = 0.02
_CRIPPLED = 1 / 3
_AFTER_DESIGN = "csi", "hardware", "timing"
"""These spoil a better design at least as much as a worse one."""


@dataclass(frozen=True)
class Advice:
    cause: str | None
    """The largest, unless none took anything."""
    sentences: list[str]
    remedy: Remedy | None
    """For the largest cause that a setting can lessen, and for any that would hide the gain."""


def advise(costs: Costs, scenario: Scenario, summary: Totals) -> Advice:
    """The largest cause and its remedy. The last sentence leads up to the remedy's flags.

    >>> causes = dict.fromkeys(CAUSES, Estimate(0.0)) | {"solver": Estimate(3.0, 0.5)}
    >>> costs = Costs(Estimate(9.0, 0.5), 6.0, causes, frames=20, weighed=4, notes=[])
    >>> advise(costs, Scenario(), {}).sentences[0]
    'The largest cost is solver, 3.00 ± 0.50 bit/s/Hz: a scheme that misses better designs ...'
    """
    found = costs.causes
    ranking = [cause for cause in costs.ranking if found[cause].value > _NEGLIGIBLE]
    if not ranking:
        return Advice(None, ["The limits cost nothing that shows."], None)

    if scenario.channel.own and not scenario.channel.independent:  # only the run shows its speed
        alike = {"channel.model": "rician", "channel.direct": scenario.may_have_direct_link}
        scenario = scenario.with_overrides(
            alike | {"channel.doppler_hz": min(costs.doppler_hz, 1e5)}
        )

    def described(cause: str) -> str:
        size = f", {found[cause]} bit/s/Hz" * found[cause].is_telling
        return f"{cause}{size}: {CAUSES[cause]}."

    def against(*causes: str) -> Remedy | None:
        ordered = [cause for cause in CAUSES if cause in causes]
        return together(ordered, scenario, summary, costs.worst_frames.get(causes[0], 0))

    first = ranking[0]
    sentences = [f"The largest cost is {described(first)}"]
    if ranking[1:] and found[first].is_telling and _overlap(found[first], found[ranking[1]]):
        sentences.append(f"The next is {described(ranking[1])}")
        sentences.append("The two are too close to be sure of their order.")
    curable = next(filter(against, ranking), None)
    if curable is None:
        return Advice(first, [*sentences, "No setting would lessen it."], None)
    if curable != first:
        sentences.append(f"No setting would lessen the {first} cost, but one does for {curable}.")
    if hiding := [c for c in _may_hide(costs, curable) if c != curable and against(c)]:
        sentences.append(f"Much of a gain in {curable} could be lost to {' and '.join(hiding)}.")
    change = against(curable, *hiding)
    assert change is not None
    return Advice(first, [*sentences, f"To {change.advice}, add:"], change)


def _may_hide(costs: Costs, mended: str) -> list[str]:
    """Where little is delivered, a cause may look small only since another left it nothing.

    A finer design also suffers more from whatever spoils it later, and a scheme that makes poor
    use of its bits may do no better with more.
    """
    found = {cause: estimate.value for cause, estimate in costs.causes.items()}
    is_crippled = costs.delivered < _CRIPPLED * costs.ideal.value
    notable = costs.delivered * (1 if mended in _AFTER_DESIGN else 0.2)
    wasteful = ["solver"] * (mended == "bits" and found["solver"] > found["bits"] / 2)
    return wasteful + [c for c in _AFTER_DESIGN if is_crippled or found[c] > notable]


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
    why = "because it had no data or no precoder" if is_fault else "until the first design was due"
    sentence = f"The AAS was silent in {units.counted(silent, 'data slot')}, {why}."
    return sentence if silent else "", is_fault


def overload(summary: Totals) -> str:
    """What to read before any figure of a run in which most slots were overdue, or nothing."""
    if (share := summary["clock"]["late_slots"] / max(summary["clock"]["slots"], 1)) <= 0.5:
        return ""
    return (
        f"Most slots were overdue ({share:.0%}): this computer could not keep up with the wall "
        "clock, so the results do not show how the system would do. For results that do not "
        "depend on the computer, add --set clock.mode=virtual"
    )


def slow_host(scenario: Scenario, summary: Totals) -> str:
    """Sentences on a computer that fell behind the realtime clock in over 2 % of its work.

    If most slots were overdue, `overload` says so instead.

    >>> designs, clock = {"count": 60, "mean_solve_s": 0.015}, {"slots": 2000, "late_slots": 0}
    >>> events = {"bbu": {"designs_skipped": 40}}
    >>> slow_host(Scenario(), {"designs": designs, "clock": clock, "events": events})
    'This computer did not keep up: the BBU skipped 40 designs, as each took 15 ms ...'
    """
    designs, clock = summary["designs"], summary["clock"]
    skipped, signs = summary["events"].get("bbu", {}).get("designs_skipped", 0), []
    if designs["count"] and skipped > _FEW * designs["count"]:
        cycle_s = scenario.optimizer.every_frames * scenario.frame.duration_s
        signs.append(
            f"the BBU skipped {skipped:,} designs, as each took "
            f"{units.duration(designs['mean_solve_s'])} and one was due every "
            f"{units.duration(cycle_s)}"
        )
    if clock["late_slots"] > _FEW * clock["slots"]:
        signs.append(f"{clock['late_slots'] / clock['slots']:.0%} of the slots were overdue")
    if not signs or overload(summary):
        return ""
    return (
        f"This computer did not keep up: {', and '.join(signs)}. Close other programs. Or give it "
        "twice the time for each frame, in which a moving channel also changes twice as much: "
        f"--set frame.slot_s={2 * scenario.frame.slot_s:g}"
    )


def _overlap(larger: Estimate, smaller: Estimate) -> bool:
    return larger.value - smaller.value < math.hypot(larger.margin, smaller.margin)
