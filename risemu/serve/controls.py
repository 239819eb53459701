"""The page's controls, made from what the keys that may change say of themselves."""

from collections.abc import Iterator
from typing import Any

from riscore.scenario import Scenario
from riscore.scenario.keys import KEYS, PANEL_SECTIONS, Key, describe
from riscore.scenario.references import short_reference
from riscore.scenario.settings.optimizer import RUN_SCHEMES
from riscore.scenario.settings.section import allowed
from riscore.scenario.traits import LIVE

_SCHEME = "optimizer.scheme"
_UNITS = {"dbm": "dBm", "db": "dB", "bps": "bit/s", "s": "s", "m": "m", "mps": "m/s"}
_UNITS |= {"frames": "frames"}
_GROUPS = {"bs": "Power and noise", "ue": "Power and noise", "optimizer": "Design", "csi": "Design"}
_GROUPS |= {"scene": "Scene", "user": "Your parameters"}
_ORDER = ["Power and noise", "ris_link", "fronthaul", "uplink", "Design", "Your parameters"]
_ORDER += ["surface", "Scene"]
_DECIBELS_AROUND = 40


def controls(scenario: Scenario) -> list[dict[str, Any]]:
    """One for each key that can matter in this run. `stops` are the values along its slider."""
    made, schemes = [], [*dict.fromkeys(map(short_reference, [*RUN_SCHEMES, *scenario.schemes]))]
    for key in live_keys(scenario):
        known = describe(key)
        section, _, name = known.name.partition(".")
        unit = "" if section == "user" else _UNITS.get(name.rpartition("_")[2], "")
        group = _GROUPS["scene"] if unit in ("m", "m/s") else _GROUPS.get(section, section)
        made.append(
            {
                "key": key,
                "group": f"{group}.{known.panel}" if known.panel else group,
                "unit": unit,
                "meaning": " ".join((known.field.description or "").split()),
                "takes": "" if section == "user" else allowed(known.field),
                "choices": schemes if key == _SCHEME else None,
                "stops": _stops(known, unit, scenario.value(key)),
            }
        )
    places = {group: place for place, group in enumerate(_ORDER)}
    return sorted(made, key=lambda control: places.get(control["group"].partition(".")[0], 99))


def live_keys(scenario: Scenario) -> Iterator[str]:
    for name, key in KEYS.items():
        section = name.partition(".")[0]
        absent = section == "uplink" and section not in scenario.links
        unheeded = key.unmet(scenario) and section != "optimizer"  # there, the scheme decides
        if LIVE not in key.traits or absent or unheeded:
            continue
        panels = scenario.surfaces if section in PANEL_SECTIONS else ()
        yield from [panel.key(name) for panel in panels] or [name]
    yield from (f"user.{name}" for name in scenario.user.stored)


def in_force(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """Each control's value, and for those that have no effect just now, the reason."""
    keys = list(live_keys(scenario))
    values = {key: scenario.value(key) for key in keys}
    values[_SCHEME] = short_reference(scenario.optimizer.scheme)
    idle = {key: need.otherwise for key in keys for need in describe(key).unmet(scenario)}
    return {"values": values, "idle": idle}


def _stops(key: Key, unit: str, value: Any) -> list[float] | None:
    """Round values around the first. A key's whole range is far wider than a slider can serve."""
    bounds = {b: getattr(r, b) for r in key.field.metadata for b in ("ge", "le") if hasattr(r, b)}
    if len(bounds) < 2 or tuple in key.kinds:
        return None
    stops: list[float]
    if unit in ("dB", "dBm"):
        stops = [
            round(value or 0) + step for step in range(-_DECIBELS_AROUND, _DECIBELS_AROUND + 1)
        ]
    elif bounds["le"] == 1:
        stops = [0, 0.01, 0.02, *(step / 20 for step in range(1, 21))]
    else:
        middle = value or 1e-3
        series = (float(f"{first}e{power}") for power in range(-9, 14) for first in (1, 2, 3, 5))
        stops = [0, *(stop for stop in series if middle / 1000 <= stop <= middle * 100)]
    return [stop for stop in stops if bounds["ge"] <= stop <= bounds["le"]]
