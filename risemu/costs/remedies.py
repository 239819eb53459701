"""For each cause, the change of settings that is most likely to lessen it."""

import math
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Any

from riscore.errors import InputError
from riscore.radio.schedule import Schedule
from riscore.radio.surface import settling_s
from riscore.scenario import Scenario
from risemu.budget import budget

Keys = dict[str, Any]
Totals = Mapping[str, Any]

_MOST_LEVELS, _MOST_PHASE_BITS, _MOST_COPIES = 256, 4, 16
_NOTABLE_SHARE = 0.05
"""Fewer faults than this for each design seldom cost as much as ageing does."""
_OVERDUE_SHARE, _OVERRUN = 0.25, 3
"""A host is overloaded past this share of overdue slots, or this many deadlines a design."""
_CYCLE_SOUNDINGS = 6
"""A cycle stays this many soundings long, or they would take more than fresh CSI gains."""
_PREDICTABLE = 0.25
"""The greatest Doppler shift, in cycles from one CSI to the next, that prediction follows well."""


@dataclass(frozen=True)
class Remedy:
    """A change of settings.

    >>> Remedy("use a better link", {"ris_link.rate_bps": 2e5, "ris_link.outages": []}).flags
    "--set ris_link.rate_bps=200e3 --set 'ris_link.outages=[]'"
    """

    advice: str
    """In words, as a clause such as "send each configuration more than once"."""
    keys: Keys

    @property
    def flags(self) -> str:
        """As it is typed after `risemu run`."""
        return " ".join(f"--set {shlex.quote(f'{k}={_typed(v)}')}" for k, v in self.keys.items())


def remedy(cause: str, scenario: Scenario, summary: Totals) -> Remedy | None:
    """What to change against this cause, given the run's summary. None if no setting would help.

    >>> remedy("solver", Scenario(), {}).flags
    '--set optimizer.scheme=joint'
    """
    found = _REMEDIES[cause](scenario, summary)
    if found is None or not found.keys:
        return None
    try:
        changed = scenario.with_overrides(found.keys)
        Schedule(changed).check()
    except InputError:
        return None
    keeps_pace = cause == "timing" or budget(scenario)["on_time"]
    return Remedy(found.advice, found.keys | (_faster_links(changed) if keeps_pace else {}))


def _bits(s: Scenario, _: Totals) -> Remedy:
    keys: Keys = {
        f"ris.{key}": 1 for key in ("group_rows", "group_columns") if getattr(s.ris, key) > 1
    }
    if keys:
        return Remedy("give each element its own code", keys)
    if s.fronthaul.levels < _MOST_LEVELS:
        keys["fronthaul.levels"] = min(2 * s.fronthaul.levels, _MOST_LEVELS)
    if s.ris.bits < _MOST_PHASE_BITS and not (s.surface.measured or s.board.driver):
        keys["ris.bits"] = s.ris.bits + 1
    return Remedy("spend more bits", keys)


def _solver(s: Scenario, summary: Totals) -> Remedy | None:
    chosen = s.optimizer
    if chosen.scheme != "joint":
        keys: Keys = {"optimizer.scheme": "joint"}
        if s.clock.realtime and chosen.deadline_s is None:  # so that it is no later than now
            keys["optimizer.deadline_s"] = _rounded_up(
                max(summary["designs"]["mean_solve_s"], s.frame.window_s / 2, 1e-4)
            )
        source = " from CSI" * (chosen.scheme == "codebook")
        return Remedy(f"design the precoder and the surface together{source}", keys)
    if chosen.deadline_s is not None:
        return _on_the_virtual_clock("let the search finish", s)
    return Remedy("search for longer", {"optimizer.effort": max(4 * chosen.effort, 1.0)})


def _csi(s: Scenario, _: Totals) -> Remedy:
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


def _hardware(s: Scenario, _: Totals) -> Remedy:
    real = s.surface
    if real.measured and s.optimizer.states == "ideal" and not s.optimizer.hears_feedback:
        return Remedy("design for the surface's measured states", {"optimizer.states": "measured"})
    faults = {"phase_error_deg": 0, "stuck_fraction": 0, "stuck_elements": []}
    if keys := {f"surface.{key}": none for key, none in faults.items() if getattr(real, key)}:
        return Remedy("mend or calibrate the surface", keys)
    keys = {f"surface.{key}": None for key in ("preset", "states") if getattr(real, key)}
    return Remedy("use a surface with less loss and evenly spaced phases", keys)


def _timing(s: Scenario, summary: Totals) -> Remedy | None:
    if s.clock.realtime and _host_fell_behind(s, summary):
        return _on_the_virtual_clock("take this host's speed out of the result", s)
    faults = sum(link["late"] + link["dropped"] for link in summary["links"].values())
    on_links = _against_faults(s, summary) if faults else None
    if on_links and faults > _NOTABLE_SHARE * summary["designs"]["count"]:
        return on_links
    return _against_ageing(s, summary) or on_links


def _host_fell_behind(s: Scenario, summary: Totals) -> bool:
    clock, deadline_s = summary["clock"], s.optimizer.deadline_s
    overran = deadline_s and (summary["designs"]["mean_solve_s"] or 0) > _OVERRUN * deadline_s
    overdue = clock["late_slots"] > _OVERDUE_SHARE * clock["slots"]
    return bool(overdue or (overran and not s.optimizer.is_own))


def _on_the_virtual_clock(advice: str, s: Scenario) -> Remedy:
    keys = {"clock.mode": "virtual"} if s.clock.realtime else {}
    unhurried = {"optimizer.deadline_s": None} if s.optimizer.deadline_s else {}
    return Remedy(advice, keys | unhurried)


def _against_faults(s: Scenario, summary: Totals) -> Remedy | None:
    if keys := _faster_links(s):
        return Remedy("use a link that is fast enough", keys)
    if not _draws_anew(s) and (ways := budget(s)["remedies"]):
        return Remedy("have each design ready for its frame", ways[0] | _prediction(s))
    if (needed_s := _needed_s(s, summary)) > _allowed_s(s, s.optimizer.lead_frames):
        if _draws_anew(s):  # a design is of no use in a later frame
            slot_s = _rounded_up(needed_s / s.frame.control_slots)
            return Remedy(
                "stretch the frame until a design arrives in time", {"frame.slot_s": slot_s}
            )
        keys = {"optimizer.lead_frames": _least_lead(s, needed_s)}
        return Remedy("have each design ready for its frame", keys | _prediction(s))
    advice = "use a link that loses less"
    for name in summary["links"]:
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
    return Remedy(advice, keys) if keys else None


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
    least = Schedule(s).sounding_slots * _CYCLE_SOUNDINGS // s.frame.slots + 1
    every = 1 if _draws_anew(s) else chosen.every_frames // 4
    if (every := max(every, least)) < chosen.every_frames:
        return Remedy("design more often", {"optimizer.every_frames": every})
    if _draws_anew(s) or s.clock.realtime or _needed_s(s, summary) > _allowed_s(s, lead) / 2:
        return None
    return Remedy("shorten the frame", {"frame.slot_s": s.frame.slot_s / 2})


def _faster_links(s: Scenario) -> Keys:
    """The link rates that put a late scenario on time, if rates alone can."""
    ways: list[Keys] = budget(s)["remedies"]
    return next((keys for keys in ways if all(key.endswith("rate_bps") for key in keys)), {})


def _prediction(s: Scenario) -> Keys:
    cycles = (s.channel.doppler_hz or 0) * s.optimizer.every_frames * s.frame.duration_s
    follows = 0 < cycles <= _PREDICTABLE or s.channel.model != "rician"
    wanted = follows and not s.csi.prediction and s.optimizer.scheme != "codebook"
    return {"csi.prediction": "autoregressive"} if wanted else {}


def _draws_anew(s: Scenario) -> bool:
    return s.channel.doppler_hz is None and s.channel.model == "rician"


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


def _rounded_up(value: float) -> float:
    return float(Context(2, ROUND_CEILING).create_decimal(repr(value)))


def _typed(value: Any) -> str:
    if isinstance(value, float):
        exponent = int(math.log10(value)) // 3 * 3 if value >= 1e4 else 0
        return f"{value / 10**exponent:g}" + f"e{exponent}" * (exponent > 0)
    return "none" if value is None else str(value)


_REMEDIES: dict[str, Callable[[Scenario, Totals], Remedy | None]] = {
    "bits": _bits,
    "solver": _solver,
    "csi": _csi,
    "hardware": _hardware,
    "timing": _timing,
}
