"""Write docs/scenario.md from the settings' own fields."""

import re
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from riscore.scenario.changes import MAX_CHANGES
from riscore.scenario.keys import ELEMENTS, describe, sections
from riscore.scenario.loading import MAX_SCENARIO_BYTES
from riscore.scenario.model import MAX_CHANNEL_ENTRIES, MAX_FRAME_SAMPLES, Scenario
from riscore.scenario.panels import MAX_PANELS
from riscore.scenario.settings.links import LinkSettings
from riscore.scenario.settings.radio import MAX_ELEMENTS
from riscore.scenario.settings.section import allowed
from riscore.scenario.traits import COMMON, LIVE
from riscore.scenario.writing import toml_value

PAGE = Path(__file__).parent.parent / "docs" / "scenario.md"
HEAD = """\
# Scenario keys

<!-- scripts/document_keys.py writes this page. -->

How do I describe my system? With a *scenario*: a TOML file that lists the keys which differ from
their defaults. This one has a larger surface, behind a slower link:

```toml
[ris]
elements = 256

[ris_link]
rate_bps = "100k"
```

```sh
risemu run lab.toml                          # the file above
risemu run lab.toml --set bs.power_dbm=40    # --set overrides the file
risemu run lab.toml --preset realtime        # and the file overrides a preset
risemu presets                               # list the ready-made scenarios
risemu init > all.toml                       # write every key, with its meaning and range
```

In Python, use `riscore.load_scenario(path, overrides)` or `risemu.presets.load_preset(name)`.
"""
RULES = f"""\
## Writing values

A key's name ends in its unit. You may also type `10M`, `64kbit/s`, `1ms`, `30kHz`, `30dBm`,
`200mW` or `5%`; a unit of the wrong kind is refused. The word `"none"` unsets a key whose default
is unset. Paths in a file are relative to that file; a run's `scenario.toml` stores them in full.

A part of a list is a key too: `ris.position_m.x`, or `ue.positions_m.0.y` for the first UE's y.
Parts are counted from 0.

Some keys say the same thing in two ways: `ris.elements` or `ris.rows` and `ris.columns`;
`ue.noise_figure_db` or `ue.noise_dbm`; `ue.positions_m` or `ue.area_m`. The one that you set later,
as with `--set` over a preset, is the one that counts.

Files saved on Windows read alike: UTF-16, CRLF and backslashes in paths are accepted. Curly quotes
or a decimal comma are refused with their line.

## Tables with names of your choosing

| Table | Holds | See |
|---|---|---|
| `[user]` | parameters for your own code, such as `user.rounds`: numbers, text, true or false, or lists | [your own code](own-code.md) |
| `[panels.NAME]` | one of up to {MAX_PANELS} surfaces, with its own keys of `ris`, `surface`, `ris_link` and `board`. `--set panels.NAME=none` leaves it out | [scenes](scene.md) |
| `[[changes]]` | keys that change at a given frame. The tables below mark those that can as *live* | [steering](steering.md) |

## Limits

With N elements, M antennas and K UEs, N is at most {MAX_ELEMENTS:,} and N·M·K at most \
{MAX_CHANNEL_ENTRIES:,}.
A frame holds at most {MAX_FRAME_SAMPLES:,} samples of one resource block over all antennas, and \
a scenario
file at most {MAX_SCENARIO_BYTES >> 20} MiB and {MAX_CHANGES:,} changes.
"""
LINK_KEYS = [key for key in LinkSettings.model_fields if key != "rate_bps"]
LINKS = "Each of the next three sections also has these keys, as in `ris_link.loss`."


def page() -> str:
    defaults = Scenario().to_keys() | {ELEMENTS: Scenario().ris.elements}
    common = [key for key in defaults if COMMON in describe(key).traits]
    common.sort(key=lambda key: list(Scenario.model_fields).index(key.partition(".")[0]))
    rows = [row(key, key, defaults) for key in common if key not in ("ris.rows", "ris.columns")]
    lines = [HEAD, *table("The keys that most people need", "The rest follow below.", rows), RULES]
    for name, section in sections():
        fields = section.model_fields
        if name == "fronthaul":
            shared = [row(key, f"{name}.{key}", defaults) for key in LINK_KEYS]
            lines += table("Every link", LINKS, shared)
        own = [
            key for key in fields if not (issubclass(section, LinkSettings) and key in LINK_KEYS)
        ]
        rows = [row(f"{name}.{key}", f"{name}.{key}", defaults) for key in own]
        lines += table(name, one_line(section.__doc__), rows)
    return "\n".join(lines)


def table(heading: str, introduction: str, rows: list[str]) -> list[str]:
    header = "| Key | Default | Meaning |", "|---|---|---|"
    return [f"## {heading}", "", introduction, "", *header, *rows, ""]


def row(label: str, key: str, defaults: dict[str, Any]) -> str:
    field, default, live = describe(key).field, defaults[key], LIVE in describe(key).traits
    shown = (
        f"{default:g}".replace("e+0", "e").replace("e-0", "e-") if type(default) is float else ""
    )
    shown = "unset" if default is None else f"`{shown or toml_value(default)}`"
    return (
        f"| `{label}` | {shown} | {one_line(field.description)}{takes(field)}{' *Live.*' * live} |"
    )


def takes(field: FieldInfo) -> str:
    """What the description does not make plain. Of the ranges, only those that people meet."""
    text = one_line(allowed(field)).removesuffix(', or "none"')
    if whole := re.fullmatch(r"a whole number from (\d+) to (\d+)", text):
        return f" ({whole[1]}–{int(whole[2]):,})" if int(whole[2]) <= 1024 else ""
    if re.fullmatch(r"a number from .*|true or false|a path", text):
        return ""
    return f" Write {text}." if text[0] in '["' else f" {text[0].upper()}{text[1:]}."


def one_line(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", r"\|")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
