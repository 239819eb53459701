"""Remedies for late and lost messages, and for designs that age."""

import math

from riscore.radio.schedule import Schedule
from riscore.radio.surface import settling_s
from riscore.scenario import Scenario
from risemu.budget import budget
from risemu.costs.remedies.change import (
    Keys,
    Remedy,
    Totals,
    in_turn,
    on_the_virtual_clock,
    rounded_up,
)

_MOST_COPIES = 16
_NOTABLE_SHARE = 0.05
"""Fewer faults than this for each design seldom cost as much as ageing does."""
_OVERDUE_SHARE, _OVERRUN = 0.25, 3
"""A host is overloaded past this share of overdue slots, or this many deadlines a design."""
_CYCLE_SOUNDINGS = 6
"""A cycle stays this many soundings long, or they would take more than fresh CSI gains."""
_PREDICTABLE = 0.25
"""The most `_turns` that prediction follows well. From half as many, a lead costs much."""


def against_timing(s: Scenario, summary: Totals) -> Remedy | None:
    if s.clock.realtime and _host_fell_behind(s, summary):
        return on_the_virtual_clock("take this host's speed out of the result", s)
    if s.channel.draws_anew:
        return in_turn([_within_the_frame, _against_lateness, _against_losses], s, summary)
    faults = sum(link["late"] + link["dropped"] for link in summary["links"].values())
    on_links = in_turn([_against_lateness, _against_losses], s, summary) if faults else None
    if on_links and faults > _NOTABLE_SHARE * summary["designs"]["count"]:
        return on_links
    return _against_ageing(s, summary) or on_links


def faster_links(s: Scenario) -> Keys:
    """The link rates that put a late scenario on time, if rates alone can."""
    ways: list[Keys] = budget(s)["remedies"]
    return next((keys for keys in ways if all(key.endswith("rate_bps") for key in keys)), {})


def _host_fell_behind(s: Scenario, summary: Totals) -> bool:
    clock, deadline_s = summary["clock"], s.optimizer.deadline_s
    overran = deadline_s and (summary["designs"]["mean_solve_s"] or 0) > _OVERRUN * deadline_s
    overdue = clock["late_slots"] > _OVERDUE_SHARE * clock["slots"]
    return bool(overdue or (overran and not s.optimizer.is_own))


def _within_the_frame(s: Scenario, _: Totals) -> Remedy:
    """Where each frame is a new draw, a design is of no use in a later one."""
    least = {"lead_frames": 0, "every_frames": _shortest_cycle(s, soundings=2)}
    keys = {f"optimizer.{key}": n for key, n in least.items() if n < getattr(s.optimizer, key)}
    return Remedy("design each frame from its own CSI", keys)


def _against_lateness(s: Scenario, summary: Totals) -> Remedy | None:
    if keys := faster_links(s):
        return Remedy("use a link that is fast enough", keys)
    needed_s = _needed_s(s, summary)
    is_late = needed_s > _allowed_s(s, s.optimizer.lead_frames)
    if s.channel.draws_anew:
        keys = {"frame.slot_s": rounded_up(needed_s / s.frame.control_slots)} if is_late else {}
        return Remedy("stretch the frame until a design arrives in time", keys)
    if ways := budget(s)["remedies"]:
        at_once = (way for way in ways if "optimizer.lead_frames" not in way)
        keys = ways[0] if _turns(s) < _PREDICTABLE / 2 else next(at_once, ways[0])
    elif is_late:
        keys = {"optimizer.lead_frames": _least_lead(s, needed_s)}
    else:
        return None
    return Remedy("have each design ready for its frame", keys | _prediction(s))


def _against_losses(s: Scenario, summary: Totals) -> Remedy:
    advice, keys = "use a link that loses less", Keys()
    for name in (name for name, counts in summary["links"].items() if counts["dropped"]):
        link = getattr(s, name)
        spoilt = [key for key in ("loss", "bit_error_rate") if getattr(link, key)]
        # The UEs' data is sent once, and on the fronthaul most of what is lost is data.
        if spoilt and name != "fronthaul" and link.loss < 1 and link.copies < _MOST_COPIES:
            keys[f"{name}.copies"] = min(link.copies + 2, _MOST_COPIES)
            advice = "send each message more often"
        else:
            keys |= {f"{name}.{key}": 0 for key in spoilt}
        if link.outages:
            keys[f"{name}.outages"] = []
    return Remedy(advice, keys)


def _against_ageing(s: Scenario, summary: Totals) -> Remedy | None:
    chosen, still = s.optimizer, s.channel.doppler_hz == 0
    # By the wall clock, the next run's designs may take longer than any of this one's.
    lead = _least_lead(s, _needed_s(s, summary) * (1.5 if s.clock.realtime else 1))
    if lead < chosen.lead_frames:
        return Remedy(
            "design no further ahead than is needed",
            {"optimizer.lead_frames": lead} | _prediction(s),
        )
    if still:
        return None
    if keys := _prediction(s):
        return Remedy("predict the channel", keys)
    every = max(chosen.every_frames // 4, _shortest_cycle(s, _CYCLE_SOUNDINGS))
    if every < chosen.every_frames:
        return Remedy("design more often", {"optimizer.every_frames": every})
    if s.clock.realtime or _needed_s(s, summary) > _allowed_s(s, lead) / 2:
        return None
    return Remedy("shorten the frame", {"frame.slot_s": s.frame.slot_s / 2})


def _shortest_cycle(s: Scenario, soundings: int) -> int:
    """The fewest frames that last longer than so many soundings."""
    return Schedule(s).sounding_slots * soundings // s.frame.slots + 1


def _prediction(s: Scenario) -> Keys:
    follows = 0 < _turns(s) <= _PREDICTABLE or s.channel.model != "rician"
    wanted = follows and not s.csi.prediction and s.optimizer.scheme != "codebook"
    return {"csi.prediction": "autoregressive"} if wanted else {}


def _turns(s: Scenario) -> float:
    """The greatest Doppler shift, in cycles from one CSI to the next."""
    return (s.channel.doppler_hz or 0) * s.optimizer.every_frames * s.frame.duration_s


def _needed_s(s: Scenario, summary: Totals) -> float:
    """From the start of a CSI's frame until its design could be used, at the worst."""
    solve_s, times = summary["designs"]["mean_solve_s"] or 0.0, []
    for name, settling in ("fronthaul", 0.0), ("ris_link", settling_s(s)):
        link, seen = getattr(s, name), summary["links"][name]["longest_delay_s"]
        times.append(settling + (seen or solve_s + link.delay_s + link.jitter_s))
    return float(max(times))


def _allowed_s(s: Scenario, lead: int) -> float:
    return Schedule(s).first_data_slot(lead) * s.frame.slot_s + 1e-12


def _least_lead(s: Scenario, needed_s: float) -> int:
    lead = max(math.floor((needed_s - _allowed_s(s, 0)) / s.frame.duration_s), 0)
    while _allowed_s(s, lead) < needed_s:
        lead += 1
    return lead
