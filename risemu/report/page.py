"""Filling the templates. Every value is escaped, and every picture is part of the page."""

import base64
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from riscore.scenario.keys import FIELDS
from riscore.scenario.loading import PATH_KEYS
from riscore.scenario.model import Scenario
from riscore.scenario.references import CODE_KEYS, short_reference
from risemu import plotting, units
from risemu.sweep.store.manifest import value_text

_FOLDERS = re.compile(r"""(?<![^\s'"(=])/(?:(?:(?!['"][\s,.)])[^/:\n])+(?<![\s'"(=])/)+""")
"""A folder's name may hold spaces, but ends at a closing quote, and before the next path."""
_MAX_VALUE = 200
_NAMING_FILES = (*CODE_KEYS, "channel.bs_to_ris", "channel.ris_to_ue", "channel.bs_to_ue")


@dataclass(frozen=True)
class Setting:
    key: str
    value: str
    default: str
    meaning: str


def render(template: str, folder: Path, **values: Any) -> str:
    """A page that is headed by the folder's own name, and tells nothing of where it lies."""
    environment = Environment(
        loader=PackageLoader("risemu.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "bit_rate": units.bit_rate,
        "duration": units.duration,
        "dbm": units.dbm,
        "short_reference": short_reference,
        "grouped": units.count,
        "percent": units.percent,
        "number": number,
        "margin": margin,
        "counted": counted,
        "embedded": embedded,
        "swept": swept,
        "assigned": assigned,
    }
    page = environment.get_template(template)
    return page.render(name=folder.resolve().name, version=version("risemu"), **values)


def embedded(picture: Figure | bytes) -> str:
    """A data URL of a figure, or of a PNG file's contents."""
    if isinstance(picture, Figure):
        return f"data:image/svg+xml;base64,{_base64(plotting.render(picture, 'svg'))}"
    return f"data:image/png;base64,{_base64(picture)}"


def number(value: float | None, form: str = ".3g") -> str:
    """With a true minus sign, and a dash for what was not measured."""
    if value is None or math.isnan(value):
        return "–"
    if form.endswith("g") and abs(value) >= 999.5:
        form = ",.0f"
    return format(value, form).replace("-", "−")


def margin(half_width: float) -> str:
    return "unknown" if math.isinf(half_width) else number(half_width, ".2f") if half_width else "0"


def counted(count: float, noun: str) -> str:
    """Such as "1 frame" and "1,200 frames"."""
    return f"{units.count(count)} {noun}{'s' * (count != 1)}"


def typed(value: Any) -> str:
    """A key's value as it can be typed, with 2.5e6 in place of a row of zeros."""
    if isinstance(value, float) and abs(value) >= 1e5 and float(f"{value:.3e}") == value:
        return np.format_float_scientific(value, trim="-", exp_digits=1).replace("+", "")
    return value_text(value)


def swept(value: Any, key: str) -> str:
    """A swept key's value. Bit rates get a unit, since 50000 and 1e5 look odd side by side."""
    is_rate = key.endswith("_bps") and isinstance(value, float) and float(f"{value:.3e}") == value
    return units.bit_rate(value) if is_rate else typed(value)


def assigned(values: Mapping[str, Any]) -> str:
    """Keys and their values, in a line that breaks only between them."""
    return ", ".join(f"{key}\u00a0=\u00a0{swept(value, key)}" for key, value in values.items())


def without_folders(text: str) -> str:
    """A message with each absolute path cut down to its last part."""
    return _FOLDERS.sub("", text)


def short_paths(paths: Iterable[str | None]) -> list[str | None]:
    """The files' names, with only as many of their folders as tell them apart."""
    parts = [PurePath(path).parts if path else () for path in paths]
    depth = 1
    while len({each[-depth:] for each in parts}) < len(set(parts)):
        depth += 1
    return [str(PurePath(*each[-depth:])) if each else None for each in parts]


def changed_settings(scenario: Scenario, leaving_out: Collection[str] = ()) -> list[Setting]:
    """The settings that differ from the defaults."""
    defaults, changed = Scenario().to_keys(), []
    for key, value in scenario.to_keys().items():
        if value != defaults[key] and key not in leaving_out:
            text = typed(short_paths([value])[0] if key in PATH_KEYS else value)
            text = without_folders(text) if key in _NAMING_FILES else text
            text = text if len(text) <= _MAX_VALUE else f"{text[:_MAX_VALUE]}…"
            meaning = FIELDS[key].description or ""
            changed.append(Setting(key, text, typed(defaults[key]), meaning))
    return changed


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
