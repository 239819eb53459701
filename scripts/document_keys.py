"""Write docs/scenario.md from the settings' own fields."""

import re
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from riscore.scenario.keys import sections
from riscore.scenario.loading import MAX_SCENARIO_BYTES
from riscore.scenario.model import MAX_CHANNEL_ENTRIES, MAX_FRAME_SAMPLES, Scenario
from riscore.scenario.settings.links import LinkSettings
from riscore.scenario.settings.radio import MAX_ELEMENTS
from riscore.scenario.settings.section import allowed
from riscore.scenario.writing import toml_value

PAGE = Path(__file__).parent.parent / "docs" / "scenario.md"
HEAD = f"""\
# Scenario keys

<!-- scripts/document_keys.py writes this page. -->

A scenario is a TOML file of the keys that differ from the defaults below. `--set KEY=VALUE`
overrides the file, and the file overrides a `--preset`.

```sh
risemu presets                              # list the ready-made scenarios
risemu init --preset realtime > lab.toml    # write every key, with its full range
risemu run lab.toml --set ris_link.delay_s=2ms
```

In Python, use `riscore.load_scenario(path, overrides)` or `risemu.presets.load_preset(name)`.

A key's name ends in its unit. You may also type `10M`, `64kbit/s`, `1ms`, `30kHz`, `30dBm`,
`200mW` or `5%`; a unit of the wrong kind is refused. The word `"none"` unsets a key whose default
is unset. Paths in a file are relative to that file; a run's `scenario.toml` stores them in full.

Files saved on Windows read alike: UTF-16, CRLF and backslashes in paths are accepted. Curly quotes
or a decimal comma are refused with their line.

With N elements, M antennas and K UEs, N is at most {MAX_ELEMENTS:,} and N·M·K at most \
{MAX_CHANNEL_ENTRIES:,}.
A frame holds at most {MAX_FRAME_SAMPLES:,} samples of one resource block over all antennas, and \
a scenario
file at most {MAX_SCENARIO_BYTES >> 20} MiB.
"""
LINK_KEYS = [key for key in LinkSettings.model_fields if key != "rate_bps"]
LINKS = "Each of the next three sections also has these keys, as in `ris_link.loss`."


def page() -> str:
    defaults, lines = Scenario().to_keys(), [HEAD]
    for name, section in sections():
        fields = section.model_fields
        if name == "fronthaul":
            shared = [row(key, fields[key], defaults[f"{name}.{key}"]) for key in LINK_KEYS]
            lines += table("Every link", LINKS, shared)
        own = [
            key for key in fields if not (issubclass(section, LinkSettings) and key in LINK_KEYS)
        ]
        rows = [row(f"{name}.{key}", fields[key], defaults[f"{name}.{key}"]) for key in own]
        lines += table(name, one_line(section.__doc__), rows)
    return "\n".join(lines)


def table(heading: str, introduction: str, rows: list[str]) -> list[str]:
    header = "| Key | Default | Meaning |", "|---|---|---|"
    return [f"## {heading}", "", introduction, "", *header, *rows, ""]


def row(key: str, field: FieldInfo, default: Any) -> str:
    shown = (
        f"{default:g}".replace("e+0", "e").replace("e-0", "e-") if type(default) is float else ""
    )
    shown = "unset" if default is None else f"`{shown or toml_value(default)}`"
    return f"| `{key}` | {shown} | {one_line(field.description)}{takes(field)} |"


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
