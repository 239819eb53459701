"""What to try against each cause. `risemu.budget.remedies` checks the steps and joins them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from channel_emulator.propagation import open_source
from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from risemu.budget.links import Cycle
from risemu.budget.remedies import (
    Keys,
    Remedy,
    beside_changes,
    faster_links,
    in_turn,
    key_for,
    least_lead,
    longer_slots,
    rounded_up,
    ways_to_be_on_time,
)
from risemu.costs.cases import has_measured_states

__all__ = ["Remedy", "Totals", "remedy", "together"]

Totals = Mapping[str, Any]
"""A run's summary."""

_NOTHING = Remedy("", {})
_MOST_LEVELS, _MOST_PHASE_BITS, _MOST_COPIES = 256, 4, 16
_NOTABLE_SHARE = 0.05
"""Fewer faults than this for each design seldom cost as much as ageing does."""
_OVERDUE_SHARE, _OVERRUN = 0.25, 3
"""A host is overloaded past this share of overdue slots, or this many deadlines a design."""
_CYCLE_SOUNDINGS = 6
"""A cycle stays this many soundings long, or they would take more than fresh CSI gains."""
_PREDICTABLE = 0.25
"""The most `_turns` that prediction follows well."""


def remedy(cause: str, scenario: Scenario, summary: Totals) -> Remedy | None:
    """What to change against this cause, given the run's summary. None if no setting would help.

    >>> remedy("solver", Scenario(), {}).flags
    '--set optimizer.scheme=joint'
    """
    return together([cause], scenario, summary)


def together(
    causes: Sequence[str], scenario: Scenario, summary: Totals, frame: int = 0
) -> Remedy | None:
    """One change against all of these, for the settings that were in force in this frame.

    Links that kept pace get the rates to go on doing so.
    """
    s = scenario.at(frame)
    found = _in_turn([_AGAINST[cause] for cause in causes], s, summary)
    keys = found.keys
    if keys and ("timing" in causes or Cycle(s).on_time):
        keys = keys | faster_links(s.with_overrides(keys))
    keys = beside_changes(scenario, frame, keys)
    rewritten = " (this rewrites one of your [[changes]])" * ("changes" in keys)
    return Remedy(found.advice + rewritten, keys) if keys else None


def _in_turn(
    steps: Sequence[Callable[[Totals, Scenario], Remedy]], s: Scenario, summary: Totals
) -> Remedy:
    return in_turn(s, (partial(step, summary) for step in steps))


def _against_bits(_: Totals, s: Scenario) -> Remedy:
    if keys := _on_panels(s, "ris", {"group_rows": 1, "group_columns": 1}):
        return Remedy("give each element its own code", keys)
    if s.fronthaul.levels < _MOST_LEVELS:
        keys["fronthaul.levels"] = min(2 * s.fronthaul.levels, _MOST_LEVELS)
    slows_soundings = s.csi.measured and s.csi.table == "sent"
    is_built = any(panel.surface.measured or panel.board.driver for panel in s.surfaces)
    if s.ris.bits < _MOST_PHASE_BITS and not (is_built or slows_soundings):
        own = (
            p.key("ris.bits")
            for p in s.surfaces
            if "bits" in s.panels.get(p.name, {}).get("ris", ())
        )
        keys |= dict.fromkeys(("ris.bits", *own), s.ris.bits + 1)
    return Remedy("spend more bits", keys)


def _against_solver(summary: Totals, s: Scenario) -> Remedy:
    chosen = s.optimizer
    if chosen.scheme != "joint":
        keys: Keys = {"optimizer.scheme": "joint"}
        if _ignores_states(s):  # a finer design is less forgiving
            keys["optimizer.states"] = "measured"
        if s.clock.realtime and chosen.deadline_s is None:  # so that it is no later than now
            keys["optimizer.deadline_s"] = rounded_up(
                max(summary["designs"]["mean_solve_s"], s.frame.window_s / 2, 1e-4)
            )
        source = " from CSI" * (chosen.scheme == "codebook")
        return Remedy(f"design the precoder and the surface together{source}", keys)
    if chosen.deadline_s is not None:
        return _on_the_virtual_clock("let the search finish", s)
    return Remedy("search for longer", {"optimizer.effort": max(4 * chosen.effort, 1.0)})


def _against_csi(_: Totals, s: Scenario) -> Remedy:
    csi, keys = s.csi, Keys()
    if not csi.measured:
        if csi.delay_s:
            keys["csi.delay_s"] = 0
        if csi.error_db is not None:
            keys["csi.error_db"] = min(csi.error_db, 0) - 10
        return Remedy("give the BBU better CSI", keys)
    if csi.patterns is not None and csi.patterns < s.ris.groups:
        keys["csi.patterns"] = None
    if csi.bits < 6:
        keys["csi.bits"] = 9
    if csi.estimator != "adaptive":
        keys["csi.estimator"] = "adaptive"
    return Remedy("measure the channel better", keys or {"ue.power_dbm": s.ue.power_dbm + 10})


def _against_hardware(_: Totals, s: Scenario) -> Remedy:
    if _ignores_states(s) and not s.optimizer.hears_feedback:
        return Remedy("design for the surface's measured states", {"optimizer.states": "measured"})
    faultless = {"phase_error_deg": 0, "stuck_fraction": 0, "stuck_elements": ()}
    if keys := _on_panels(s, "surface", faultless):
        return Remedy("mend or calibrate the surface", keys)
    keys = _on_panels(s, "surface", {"preset": None, "states": None})
    return Remedy("use a surface with less loss and evenly spaced phases", keys)


def _against_timing(summary: Totals, s: Scenario) -> Remedy:
    if s.clock.realtime and _host_fell_behind(summary, s):
        return _on_the_virtual_clock("take this host's speed out of the result", s)
    if open_source(s).draws_anew:
        return _in_turn([_within_the_frame, _against_lateness, _against_losses], s, summary)
    faults = sum(link["late"] + link["dropped"] for link in summary["links"].values())
    on_links = _in_turn([_against_lateness, _against_losses] if faults else [], s, summary)
    if on_links.keys and faults > _NOTABLE_SHARE * summary["designs"]["count"]:
        return on_links
    ageing = _against_ageing(summary, s)
    return ageing if ageing.keys else on_links


_AGAINST = {
    "bits": _against_bits,
    "solver": _against_solver,
    "csi": _against_csi,
    "hardware": _against_hardware,
    "timing": _against_timing,
}


def _within_the_frame(_: Totals, s: Scenario) -> Remedy:
    """Where each frame is a new draw, a design is of no use in a later one."""
    least = {"lead_frames": 0, "every_frames": _shortest_cycle(s, soundings=2)}
    keys = {f"optimizer.{key}": n for key, n in least.items() if n < getattr(s.optimizer, key)}
    return Remedy("design each frame from its own CSI", keys)


def _against_lateness(summary: Totals, s: Scenario) -> Remedy:
    if keys := faster_links(s):
        return Remedy("use a link that is fast enough", keys)
    measured = _as_measured(summary, s)
    if Cycle(measured).on_time and Cycle(s).on_time:
        return _NOTHING
    if open_source(s).draws_anew and (keys := longer_slots(measured)):
        return Remedy("stretch the frame until a design arrives in time", keys)
    predicting = _prediction(s)
    s, measured = s.with_overrides(predicting), measured.with_overrides(predicting)
    ways = ways_to_be_on_time(s) or ways_to_be_on_time(measured)
    return Remedy("have each design ready for its frame", ways[0] | predicting if ways else {})


def _against_losses(summary: Totals, s: Scenario) -> Remedy:
    advice, keys = "use a link that loses less", Keys()
    for name in (name for name, counts in summary["links"].items() if counts["dropped"]):
        link = s.links[name]
        spoilt = [key for key in ("loss", "bit_error_rate") if getattr(link, key)]
        # The UEs' data is sent once, and on the fronthaul most of what is lost is data.
        if (
            spoilt
            and (name != "fronthaul" or s.radio.enabled)
            and link.loss < 1
            and link.copies < _MOST_COPIES
        ):
            keys[key_for(name, "copies")] = min(link.copies + 2, _MOST_COPIES)
            advice = "send each message more often"
        else:
            keys |= {key_for(name, key): 0 for key in spoilt}
        if link.outages:
            keys[key_for(name, "outages")] = []
    return Remedy(advice, keys)


def _against_ageing(summary: Totals, s: Scenario) -> Remedy:
    chosen, measured = s.optimizer, _as_measured(summary, s)
    lead = least_lead(measured)
    if lead is not None and lead < chosen.lead_frames:
        keys = {"optimizer.lead_frames": lead} | _prediction(s)
        return Remedy("design no further ahead than is needed", keys)
    if open_source(s).doppler_hz == 0:
        return _NOTHING
    if keys := _prediction(s):
        return Remedy("predict the channel", keys)
    every = max(chosen.every_frames // 4, _shortest_cycle(s, _CYCLE_SOUNDINGS))
    if every < chosen.every_frames:
        return Remedy("design more often", {"optimizer.every_frames": every})
    links = Cycle(s).links.values()
    if s.clock.realtime or any(link.configuration_s > link.window_s / 2 for link in links):
        return _NOTHING
    return Remedy("shorten the frame", {"frame.slot_s": s.frame.slot_s / 2})


def _as_measured(summary: Totals, s: Scenario) -> Scenario:
    """A realtime run's twin on the virtual clock, whose designs take as long as the slowest did.

    They get half as long again, since the next run's may take longer than any of this one's.
    """
    if not s.clock.realtime:
        return s
    cycle = Cycle(s)
    overruns_s = (
        (summary["links"][name]["longest_delay_s"] or 0) - link.configuration_s
        for name, link in cycle.links.items()
    )
    slowest_s = cycle.compute.time_s + cycle.compute.handling_s + max(overruns_s)
    design_s = 1.5 * max(slowest_s, summary["designs"]["mean_solve_s"] or 0)
    return s.with_overrides({"clock.mode": "virtual", "clock.compute_s": design_s})


def _host_fell_behind(summary: Totals, s: Scenario) -> bool:
    clock, deadline_s = summary["clock"], s.optimizer.deadline_s
    overran = deadline_s and (summary["designs"]["mean_solve_s"] or 0) > _OVERRUN * deadline_s
    overdue = clock["late_slots"] > _OVERDUE_SHARE * clock["slots"]
    return bool(overdue or (overran and not s.optimizer.is_own))


def _on_the_virtual_clock(advice: str, s: Scenario) -> Remedy:
    keys = {"clock.mode": "virtual"} if s.clock.realtime else {}
    return Remedy(advice, keys | ({"optimizer.deadline_s": None} if s.optimizer.deadline_s else {}))


def _on_panels(s: Scenario, section: str, wanted: Keys) -> Keys:
    """These settings of a section, for each panel that has others."""
    return {
        key_for(f"{section}.{panel.name}", key): [] if value == () else value
        for panel in s.surfaces
        for key, value in wanted.items()
        if getattr(getattr(panel, section), key) != value
    }


def _ignores_states(s: Scenario) -> bool:
    return s.optimizer.states == "ideal" and has_measured_states(s)


def _shortest_cycle(s: Scenario, soundings: int) -> int:
    """The fewest frames that last longer than so many soundings."""
    return Schedule(s).sounding_slots * soundings // s.frame.slots + 1


def _prediction(s: Scenario) -> Keys:
    follows = 0 < _turns(s) <= _PREDICTABLE
    wanted = follows and not s.csi.prediction and s.optimizer.scheme != "codebook"
    return {"csi.prediction": "autoregressive"} if wanted else {}


def _turns(s: Scenario) -> float:
    """The greatest Doppler shift, in cycles from one CSI to the next."""
    return (open_source(s).doppler_hz or 0) * s.optimizer.every_frames * s.frame.duration_s
