"""Remedies: changes of settings that are tried against the budget before they are offered.

The ways to put a late scenario on time are found here. `risemu.costs` adds what to try against
the other causes of a lost rate, and has those checked and joined here too.
"""

import math
import shlex
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from channel_emulator.propagation import open_source
from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.writing import toml_value
from riscore.timebase import PICOSECONDS
from risemu.budget.compute import heeds_deadline, shortest_s
from risemu.budget.links import Cycle

Keys = dict[str, Any]
Number = TypeVar("Number", int, float)

_MAX_LEAD = 1000
_MAX_RATE_BPS = 1e13
_MOST_TYPED_CHANGES = 5
_DESIGN_SHARE = 0.5
"""Realtime clock: the part of the time available that a remedy gives to the design itself."""
_MOST_TURNS = 0.08
"""A design that is older by so many cycles of the Doppler shift is no better than a late one.

Prediction allows three times as many. Both figures are from trials on the Rician model.
"""
_ROUND = [float(f"{digits}e{power}") for power in range(-7, 13) for digits in range(10, 100)]
"""The numbers that one would type, which have two digits."""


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
        assignments = (f"{key}={_typed(value)}" for key, value in self.keys.items())
        return " ".join(f"--set {shlex.quote(each)}" for each in assignments)


def in_turn(scenario: Scenario, steps: Iterable[Callable[[Scenario], Remedy]]) -> Remedy:
    """Each step sees the scenario as those before it leave it. What a run refuses is left out."""
    clauses, keys = [], Keys()
    for step in steps:
        found = step(scenario)
        if found.keys and (cycle := _tried(scenario, found.keys)):
            scenario, keys = cycle.scenario, keys | found.keys
            clauses.append(found.advice)
    return Remedy(", and ".join(clauses), keys)


def beside_changes(scenario: Scenario, frame: int, keys: Keys) -> Keys:
    """Keys that take effect in this frame, although one of the scenario's changes sets them too.

    Such a change is given again with the new value. Empty if there are too many changes to type.
    """
    tables, keys = [change.as_table() for change in scenario.changes], dict(keys)
    for table in (table for table in reversed(tables) if table["frame"] <= frame):
        if moved := {key: keys.pop(key) for key in table.get("set", ()) if key in keys}:
            table["set"] = table["set"] | moved
            keys["changes"] = tables
    return {} if len(keys.get("changes", ())) > _MOST_TYPED_CHANGES else keys


def ways_to_be_on_time(scenario: Scenario, frame: int = 0) -> list[Keys]:
    """Sets of keys, each of which puts the settings of this frame on time.

    They work ahead, use faster links, or lengthen the control window; failing those, they stretch
    the frame or take delays away. One is left out if its designs would be out of date when they
    are used, or if one of the scenario's changes would undo it.
    """
    cycle = Cycle(s := scenario.at(frame))
    if cycle.on_time:
        return []

    def helpful(*ways: Keys) -> list[Keys]:
        found = (k for place, k in enumerate(ways) if k and k not in ways[:place])
        return [k for k in found if _is_on_time(scenario, k, frame) and _stays_fresh(cycle, k)]

    usual = helpful(_ahead(cycle), faster_links(s), _longer_window(cycle))
    return usual or helpful(longer_slots(s), _without_delays(s))


def _stays_fresh(cycle: Cycle, keys: Keys) -> bool:
    """Whether designs would still fit the channel well enough to gain from being on time.

    The more of a cycle is late now, the more ageing is worth accepting in its place.
    """
    before, after = cycle.scenario, cycle.scenario.with_overrides(keys)
    if (source := open_source(before)).draws_anew:
        return _age_frames(after) <= _age_frames(before)
    older_s = _age_frames(after) * after.frame.duration_s
    older_s -= _age_frames(before) * before.frame.duration_s
    late_s = max(link.configuration_s - link.window_s for link in cycle.links.values())
    late_share = min(late_s * PICOSECONDS / cycle.length, 1) if late_s > 0 else 1
    allowed = _MOST_TURNS * math.sqrt(late_share) * (3 if after.csi.prediction else 1)
    return (source.doppler_hz or 0) * older_s <= allowed


def least_lead(scenario: Scenario) -> int | None:
    """The least `optimizer.lead_frames` that is on time with all else as it is, if any is.

    >>> least_lead(Scenario().with_overrides({"ris_link.delay_s": 0.015}))
    2
    """
    if _is_on_time(scenario, {"optimizer.lead_frames": 0}):
        return 0
    return _least(scenario, "optimizer.lead_frames", range(1, _MAX_LEAD + 1))


def least_table_rate(scenario: Scenario, link: str) -> float | None:
    """A RIS link's least rate when it carries the patterns, and so sets a sounding's length."""

    def is_enough(rate_bps: float) -> bool:
        cycle = _tried(scenario, {key_for(link, "rate_bps"): rate_bps})
        return cycle is not None and cycle.links[link].on_time

    rate_bps = scenario.links[link].rate_bps
    low, high = (1.0, rate_bps) if is_enough(rate_bps) else (rate_bps, _MAX_RATE_BPS)
    if not is_enough(high):
        return None
    while high > low * (1 + 1e-6):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def faster_links(scenario: Scenario) -> Keys:
    """Rates for the fewest links with which the scenario is on time. Empty if no rates will do."""
    now = {key_for(name, "rate_bps"): link.rate_bps for name, link in scenario.links.items()}
    if not _is_on_time(scenario, dict.fromkeys(now, _MAX_RATE_BPS)):
        return {}
    # With pilots the links share a deadline, so either the uplink or the others can make it up.
    orders = [list(now), [*reversed(now)]][: 1 + ("uplink" in scenario.links)]
    ways = (_raised_rates(scenario, now, order) for order in orders)
    return min(ways, key=lambda rates: max((rates[key] / now[key] for key in rates), default=1))


def _raised_rates(scenario: Scenario, now: Keys, order: Sequence[str]) -> Keys:
    """In this order, each link stays as it is if the rest could make up for it."""
    rates = dict.fromkeys(now, _MAX_RATE_BPS)
    for key in order:
        if _is_on_time(scenario, rates | {key: now[key]}):
            del rates[key]
    for key in reversed(rates):  # the uplink first, which bears on the timing of the others
        higher = _ROUND[bisect_right(_ROUND, now[key]) : bisect_right(_ROUND, _MAX_RATE_BPS)]
        least = _least(scenario.with_overrides(rates), key, higher) or _MAX_RATE_BPS
        leaves_them_time = key == "uplink.rate_bps" and len(rates) > 1
        rates[key] = min(rounded_up(2 * least), _MAX_RATE_BPS) if leaves_them_time else least
    return rates


def longer_slots(scenario: Scenario) -> Keys:
    """The least stretch of the frame that is on time. A user's channel does not stretch."""
    if scenario.channel.own:
        return {}
    longer = _ROUND[bisect_right(_ROUND, scenario.frame.slot_s) : bisect_right(_ROUND, 10)]
    slot_s = _least(scenario, "frame.slot_s", longer)
    return {"frame.slot_s": slot_s} if slot_s else {}


def key_for(name: str, setting: str) -> str:
    """The key of a setting in a section or a link, which may be a panel's.

    >>> key_for("fronthaul", "loss"), key_for("ris_link.east", "loss")
    ('fronthaul.loss', 'panels.east.ris_link.loss')
    """
    section, _, panel = name.partition(".")
    return f"panels.{panel}.{section}.{setting}" if panel else f"{section}.{setting}"


def rounded_up(value: float) -> float:
    return _ROUND[bisect_left(_ROUND, value * (1 - 1e-12))]


def _rounded_down(value: float) -> float:
    return _ROUND[max(bisect_right(_ROUND, value * (1 + 1e-12)) - 1, 0)]


def _ahead(cycle: Cycle) -> Keys:
    """Make each stage keep the cycle's pace, and then take the least lead."""
    s, keys = cycle.scenario, _pace(cycle)
    if (early := _tried(s, keys | {"optimizer.lead_frames": _MAX_LEAD})) is None:
        return {}
    keys |= faster_links(early.scenario)
    if lead := least_lead(s.with_overrides(keys)):
        keys |= {"optimizer.lead_frames": lead} if lead > s.optimizer.lead_frames else {}
        keys |= {"run.frames": lead + s.run.frames} if lead >= s.run.frames else {}
    return keys


def _pace(cycle: Cycle) -> Keys:
    """Enough time for the BBU, the boards and the uplink in a cycle, and for the data's delay."""
    s, keys = cycle.scenario, Keys()
    flight = math.ceil((s.fronthaul.delay_s + s.fronthaul.jitter_s) / s.frame.duration_s)
    if flight > s.fronthaul.lookahead_frames and not s.radio.enabled:
        keys["fronthaul.lookahead_frames"] = flight
    needs_s = [panel.board.wire_s for panel in s.surfaces]
    needs_s.append(2 * (s.uplink.delay_s + s.uplink.jitter_s) * ("uplink" in s.links))
    if cycle.compute.realtime:
        design_s = cycle.compute.time_s
        if heeds_deadline(s) and not (s.optimizer.deadline_s and cycle.keeps_up):
            design_s = max(min(design_s, _DESIGN_SHARE * cycle.length / PICOSECONDS), shortest_s(s))
            keys["optimizer.deadline_s"] = design_s = _rounded_down(design_s)
        needs_s.append(design_s + cycle.compute.handling_s)
        needs_s.append(0 if cycle.keeps_up else design_s / _DESIGN_SHARE)
    every = math.ceil(round(max(needs_s) / s.frame.duration_s, 6))
    return keys | ({"optimizer.every_frames": every} if every > s.optimizer.every_frames else {})


def _longer_window(cycle: Cycle) -> Keys:
    """No more than half of the frame is given up."""
    s, longest = cycle.scenario, cycle.scenario.frame.slots // 2
    allowed_s = _rounded_down(_DESIGN_SHARE * longest * s.frame.slot_s)
    if cycle.compute.realtime and heeds_deadline(s) and cycle.compute.time_s > allowed_s:
        keys = {"optimizer.deadline_s": allowed_s, "frame.control_slots": longest}
        return keys if longest > s.frame.control_slots else {}
    slots = _least(s, "frame.control_slots", range(s.frame.control_slots + 1, longest + 1))
    return {"frame.control_slots": slots} if slots else {}


def _without_delays(s: Scenario) -> Keys:
    """As few as will do are set to zero, and the links get the rates that they still lack."""
    keys = [key_for(name, key) for name in s.links for key in ("delay_s", "jitter_s")]
    keys += [*(panel.key("surface.switching_s") for panel in s.surfaces), "clock.compute_s"]
    zeros: Keys = {key: 0 for key in keys if s.value(key)}
    rates = faster_links(s.with_overrides(zeros))
    for key in list(zeros):
        if _is_on_time(s, zeros | rates | {key: s.value(key)}):
            del zeros[key]
    return zeros | rates


def _age_frames(s: Scenario) -> float:
    """The mean age of a design's CSI while the design is in use."""
    return s.optimizer.lead_frames + s.optimizer.every_frames / 2


def _least(scenario: Scenario, key: str, values: Sequence[Number]) -> Number | None:
    """The least value that is on time, for a key of which more never does harm."""

    def helps(value: Number) -> bool:
        return _is_on_time(scenario, {key: value})

    if not values or not helps(values[-1]):
        return None
    return values[bisect_left(values, True, key=helps)]


def _is_on_time(scenario: Scenario, keys: Keys, frame: int = 0) -> bool:
    cycle = _tried(scenario, keys, frame)
    return cycle is not None and cycle.on_time


def _tried(scenario: Scenario, keys: Keys, frame: int = 0) -> Cycle | None:
    """None if a run would refuse these keys."""
    try:
        return Cycle(scenario.with_overrides(keys).at(frame))
    except InputError:
        return None


def _typed(value: Any) -> str:
    """As it follows --set. A rate has an exponent that is a multiple of 3, as in 2.2e6."""
    if isinstance(value, float) and value >= 1e4:
        exponent = int(math.log10(value)) // 3 * 3
        return f"{value / 10**exponent:g}e{exponent}"
    return f"{value:g}" if isinstance(value, float) else toml_value(value).strip('"')
