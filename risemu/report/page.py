"""Filling the templates. Every value is escaped, and every picture is part of the page."""

import base64
import math
import re
import sys
from collections.abc import Collection
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from riscore.scenario import Scenario
from riscore.scenario.keys import describe
from riscore.scenario.references import short_reference
from risemu import plotting, units
from risemu.sweep.store.names import short_names

_FOLDERS = re.compile(r"""(?<![^\s'"(=[])/(?:(?:(?!['"][\s,.)])[^/:\n])+(?<![\s'"(=])/)+""")
"""A folder's name may hold spaces, but ends at a closing quote, and before the next path."""
_MAX_VALUE = 200

_SIZE_KEYS = ("ris.rows", "ris.columns", "ris.elements")
_SPOKEN = {"bbu": "BBU", "aas": "AAS", "ris": "RIS"}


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
        "grouped": units.count,
        "percent": units.percent,
        "number": number,
        "margin": margin,
        "counted": units.counted,
        "embedded": embedded,
        "spoken": spoken,
        "shown": shown,
        "frequency": units.frequency,
        "without_folders": without_folders,
    }
    page = environment.get_template(template)
    return page.render(name=folder.resolve().name, version=version("risemu"), **values)


def embedded(picture: Figure | bytes) -> str:
    """A data URL of a figure, or of a PNG file's contents."""
    kind = "png"
    if isinstance(picture, Figure):
        kind, picture = "svg+xml", plotting.render(picture, "svg")
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"


def number(value: float | None, form: str = ".3g") -> str:
    """With a true minus sign, and a dash for what was not measured."""
    if value is None or math.isnan(value):
        return "–"
    if form.endswith("g") and abs(value) >= 999.5:
        form = ",.0f"
    return format(value, form).replace("-", "−")


def margin(half_width: float) -> str:
    return "unknown" if math.isinf(half_width) else number(half_width, ".2f") if half_width else "0"


def spoken(name: str) -> str:
    """A link's or a node's name in a sentence, such as "RIS link east"."""
    kind, _, panel = name.partition(".")
    return " ".join([*(_SPOKEN.get(word, word) for word in kind.split("_")), panel]).strip()


def without_folders(text: str) -> str:
    """A message with each absolute path cut down to its last part."""
    return _FOLDERS.sub("", text)


def facts(s: Scenario, varied: Collection[str] = ()) -> list[str]:
    """A scenario in a line. A key in `varied` has no one value, so it is left out."""
    several, ris = len(s.surfaces) > 1, s.surfaces[0].ris
    grid = f"{ris.rows} × {ris.columns} elements"
    blocks = units.counted(s.carrier.blocks, "resource block")
    by_key = {
        "optimizer.scheme": short_reference(s.optimizer.scheme),
        "bs.antennas": units.counted(s.bs.antennas, "antenna"),
        "ue.count": units.counted(s.ue.count, "UE"),
        "panels": several and units.counted(len(s.surfaces), "surface"),
        "ris.elements": units.counted(s.ris.elements, "element") if several else grid,
        "ris.bits": f"{s.ris.bits}-bit phases",
        "fronthaul.levels": f"{s.fronthaul.levels} precoder levels",
        "bs.power_dbm": f"{number(s.bs.power_dbm, 'g')} dBm",
        "channel.file": s.channel.file and s.channel.file.name,
        "channel.model": s.channel.model != "rician" and short_reference(s.channel.model),
        "carrier.resource_blocks": not s.carrier.flat and blocks,
        "csi.source": s.csi.measured and "CSI from pilots",
        "optimizer.quantize": not s.optimizer.quantize and "not quantized",
    }
    left_out = {"ris.elements" if key.endswith(_SIZE_KEYS) else key for key in varied}
    if "channel.file" in varied:
        left_out |= {"bs.antennas", "ue.count", "ris.elements"}
    return [fact for key, fact in by_key.items() if fact and key not in left_out]


def changed_settings(
    scenario: Scenario, leaving_out: Collection[str]
) -> list[tuple[str, str, str, str]]:
    """The settings that differ from the defaults: each key, its value, its default and meaning."""
    defaults, changed = Scenario().to_keys(), []
    for key, value in scenario.to_keys().items():
        known = describe(key)
        default = scenario.value(known.name) if known.panel and known.name else defaults.get(key)
        if value != default and key not in leaving_out:
            meaning = known.field.description or ""
            changed.append((key, shown(value, key), shown(default, key), meaning))
    return changed


def shown(value: Any, key: str) -> str:
    """A key's value, without the folders of any file that it names."""
    (text,) = map(without_folders, short_names(key, [value], sys.maxsize).values())
    return text if len(text) <= _MAX_VALUE else f"{text[:_MAX_VALUE]}…"
