"""Writing scenarios as TOML."""

import textwrap
from typing import Any

import tomli_w

from riscore.scenario.model import Scenario, sections
from riscore.scenario.settings.section import UNSET, allowed


def to_toml(scenario: Scenario, *, comments: bool = False) -> str:
    """Every key of the scenario, with what it means and allows if `comments` is set."""
    values = scenario.to_keys()
    lines = []
    for name, section in sections():
        if comments:
            lines += _comment(section.__doc__ or "")
        lines.append(f"[{name}]")
        for key, field in section.model_fields.items():
            if comments:
                lines += _comment(f"{field.description} Takes {allowed(field)}.")
            lines.append(f"{key} = {toml_value(values[f'{name}.{key}'])}")
        lines.append("")
    return "\n".join(lines)


def toml_value(value: Any) -> str:
    """One value as it stands in a scenario file, on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    line = tomli_w.dumps({"value": UNSET if value is None else value})
    return line.removeprefix("value = ").strip()


def _comment(text: str) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), 100, initial_indent="# ", subsequent_indent="# ")
