"""Changes that put a scenario on time. Each is checked against the budget before it is given."""

import math
from bisect import bisect_left
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.timebase import PICOSECONDS
from risemu.budget.compute import handling_s, heeds_deadline, shortest_s
from risemu.budget.links import Cycle

Keys = dict[str, Any]

_MAX_LEAD = 1000
_MAX_RATE_BPS = 1e13
_DESIGN_SHARE = 0.5
"""Realtime clock: the part of the time available that a remedy gives to the design itself."""


def least_lead(scenario: Scenario) -> int | None:
    """The least `optimizer.lead_frames` that is on time with all else as it is, if any is.

    >>> from riscore import load_scenario
    >>> least_lead(load_scenario(overrides={"ris_link.delay_s": 0.015}))
    2
    """
    if _is_on_time(scenario, {"optimizer.lead_frames": 0}):
        return 0
    return _least(scenario, "optimizer.lead_frames", range(1, _MAX_LEAD + 1))


def least_table_rate(cycle: Cycle) -> float | None:
    """The RIS link's least rate when it carries the patterns, and so sets a sounding's length."""

    def is_enough(rate_bps: float) -> bool:
        tried = _changed(cycle.scenario, {"ris_link.rate_bps": rate_bps})
        return tried is not None and tried.ris_link().on_time

    rate_bps = cycle.scenario.ris_link.rate_bps
    low, high = (1.0, rate_bps) if is_enough(rate_bps) else (rate_bps, _MAX_RATE_BPS)
    if not is_enough(high):
        return None
    while high > low * (1 + 1e-6):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def remedies(cycle: Cycle) -> list[Keys]:
    """Up to three ways to be on time: work ahead, faster links, and a longer control window.

    Working ahead comes last if each frame is a new draw, since an early design then fits nothing.
    """
    if cycle.on_time:
        return []
    s = cycle.scenario
    ways = [_ahead(cycle), _faster(s, {}), _longer_window(cycle)]
    if frames_are_independent(s):
        ways.append(ways.pop(0))
    found = [keys for keys in ways if keys and _is_on_time(s, keys)]
    return [keys for place, keys in enumerate(found) if keys not in found[:place]]


def frames_are_independent(scenario: Scenario) -> bool:
    return scenario.channel.draws_anew and scenario.channel.file is None


def _ahead(cycle: Cycle) -> Keys | None:
    """Make each stage keep the cycle's pace, and then take the least lead."""
    s, keys = cycle.scenario, _pace(cycle)
    keys = _faster(s, keys | {"optimizer.lead_frames": _MAX_LEAD})
    if not keys or (lead := least_lead(s.with_overrides(keys))) is None:
        return None
    if lead > s.optimizer.lead_frames:
        keys["optimizer.lead_frames"] = lead
    else:
        del keys["optimizer.lead_frames"]
    return keys | ({"run.frames": lead + s.run.frames} if lead >= s.run.frames else {})


def _pace(cycle: Cycle) -> Keys:
    """Enough time for the BBU, the board and the uplink in each cycle, and for the data's delay."""
    s, keys = cycle.scenario, dict[str, Any]()
    flight = math.ceil((s.fronthaul.delay_s + s.fronthaul.jitter_s) / s.frame.duration_s)
    if flight > s.fronthaul.lookahead_frames:
        keys["fronthaul.lookahead_frames"] = flight
    needs_s = [s.board.wire_s, 2 * (s.uplink.delay_s + s.uplink.jitter_s) * s.csi.measured]
    if s.clock.realtime:
        design_s = cycle.compute.time_s
        if heeds_deadline(s) and not (s.optimizer.deadline_s and cycle.keeps_up):
            design_s = max(min(design_s, _DESIGN_SHARE * cycle.length / PICOSECONDS), shortest_s(s))
            keys["optimizer.deadline_s"] = design_s = _rounded(design_s, ROUND_FLOOR)
        needs_s.append(design_s + handling_s(s))
        needs_s.append(0 if cycle.keeps_up else design_s / _DESIGN_SHARE)
    every = math.ceil(round(max(needs_s) / s.frame.duration_s, 6))
    return keys | ({"optimizer.every_frames": every} if every > s.optimizer.every_frames else {})


def _faster(scenario: Scenario, keys: Keys) -> Keys:
    """These keys, and the least rates for the links that are late with them. Empty if none do."""
    rates: Keys = {}
    for name in "uplink", "ris_link", "fronthaul":  # each bears on the timing of those after it
        cycle = _changed(scenario, keys | rates)
        if cycle is None or name not in cycle.links:
            continue
        link = cycle.links[name]
        if name == "uplink":
            rates |= _uplink_rate(cycle)
        elif not link.on_time:
            sent = name == "ris_link" and link.pattern_bits
            least = least_table_rate(cycle) if sent else link.min_rate_bps
            rates[f"{name}.rate_bps"] = _rounded(least or _MAX_RATE_BPS, ROUND_CEILING)
    return keys | rates if _is_on_time(scenario, keys | rates) else {}


def _uplink_rate(cycle: Cycle) -> Keys:
    """A sounding may take half of the time that it shares with the other links' sending."""
    uplink, *others = (cycle.links[name] for name in ("uplink", "fronthaul", "ris_link"))
    sending_s = uplink.configuration_bits / uplink.rate_bps
    spare_s = min(
        k.window_s - k.configuration_s + k.configuration_bits / k.rate_bps for k in others
    )
    shared_s = spare_s + sending_s / uplink.copies
    if cycle.on_time or shared_s <= 0 or uplink.min_rate_bps is None:
        return {}
    least = max(uplink.min_rate_bps, 2 * uplink.configuration_bits / uplink.copies / shared_s)
    return {"uplink.rate_bps": _rounded(least, ROUND_CEILING)} if least > uplink.rate_bps else {}


def _longer_window(cycle: Cycle) -> Keys | None:
    """No more than half of the frame is given up."""
    s, keys = cycle.scenario, dict[str, Any]()
    longest = s.frame.slots // 2
    allowed_s = _rounded(_DESIGN_SHARE * longest * s.frame.slot_s, ROUND_FLOOR)
    if s.clock.realtime and heeds_deadline(s) and cycle.compute.time_s > allowed_s:
        keys = {"optimizer.deadline_s": allowed_s, "frame.control_slots": longest}
        return keys if longest > s.frame.control_slots else None
    slots = _least(s, "frame.control_slots", range(s.frame.control_slots + 1, longest + 1))
    return {"frame.control_slots": slots} if slots else None


def _least(scenario: Scenario, key: str, values: range) -> int | None:
    """The least value that is on time, for a key of which more never does harm."""

    def helps(value: int) -> bool:
        return _is_on_time(scenario, {key: value})

    if not values or not helps(values[-1]):
        return None
    return values[bisect_left(values, True, key=helps)]


def _is_on_time(scenario: Scenario, keys: Keys) -> bool:
    cycle = _changed(scenario, keys)
    return cycle is not None and cycle.on_time


def _changed(scenario: Scenario, keys: Keys) -> Cycle | None:
    """None if a run would refuse these keys."""
    try:
        cycle = Cycle(scenario.with_overrides(keys))
        cycle.schedule.check()
    except InputError:
        return None
    return cycle


def _rounded(value: float, rounding: str) -> float:
    """To two digits, as one would type it."""
    return float(Context(2, rounding).create_decimal(f"{value:.15g}"))
