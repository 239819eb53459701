"""Write docs/scenario.md from the settings' own fields."""

from pathlib import Path

from riscore.scenario.loading import MAX_SCENARIO_BYTES
from riscore.scenario.model import MAX_CHANNEL_ENTRIES, MAX_FRAME_SAMPLES, Scenario, sections
from riscore.scenario.settings.radio import MAX_ELEMENTS
from riscore.scenario.settings.section import allowed
from riscore.scenario.writing import toml_value

PAGE = Path(__file__).parent.parent / "docs" / "scenario.md"
HEAD = f"""\
# Scenario keys

<!-- scripts/document_keys.py writes this page. -->

A scenario is a TOML file of the keys that differ from these defaults; `risemu init` prints them
all. On the command line, write `--set bs.power_dbm=40`. The word `"none"` unsets a key.

Besides each key's range, N is at most {MAX_ELEMENTS:,}, N·M·K at most {MAX_CHANNEL_ENTRIES:,}, \
and a frame's samples
over all antennas at most {MAX_FRAME_SAMPLES:,}. A scenario file is at most \
{MAX_SCENARIO_BYTES >> 20} MiB.
"""


def page() -> str:
    defaults, lines = Scenario().to_keys(), [HEAD]
    for name, section in sections():
        lines += [f"## {name}", "", one_line(section.__doc__), ""]
        lines += ["| Key | Default | Meaning | Takes |", "|---|---|---|---|"]
        for key, field in section.model_fields.items():
            default = toml_value(defaults[f"{name}.{key}"])
            cells = f"`{name}.{key}`", f"`{default}`", one_line(field.description), allowed(field)
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


def one_line(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", r"\|")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
