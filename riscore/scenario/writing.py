"""Writing scenarios as TOML."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from riscore.scenario.changes import Change
from riscore.scenario.keys import KEYS, flatten, sections
from riscore.scenario.model import Scenario
from riscore.scenario.settings.section import UNSET, allowed
from riscore.scenario.traits import COMMON, LIVE

_OPEN_TABLES = """\
# The parameters of your own design or channel, which reads them as scenario.user["rounds"].
# [user]
# rounds = 3

# Several surfaces. Each panel overrides keys of ris, surface, ris_link and board.
# [panels.east]
# ris.position_m = [40, 10, 3]

# Settings that change at a frame, on every node at once.
# [[changes]]
# frame = 10
# set = { "ris_link.loss" = 0.3 }
"""


def to_toml(scenario: Scenario, *, comments: bool = False) -> str:
    """Every key of the scenario, with what it means and allows if `comments` is set.

    The changes come last, so that `change_to_toml` can add to the text.
    """
    values = scenario.to_keys()
    lines = list(_common_keys(values)) if comments else []
    for name, section in sections():
        if comments:
            lines += _comment(section.__doc__ or "")
        lines.append(f"[{name}]")
        common_first = sorted(
            section.model_fields, key=lambda key: COMMON not in KEYS[f"{name}.{key}"].traits
        )
        for key in common_first:
            field, whole = section.model_fields[key], f"{name}.{key}"
            if comments:
                live = " It can change during a run." * (LIVE in KEYS[whole].traits)
                lines += _comment(f"{field.description} Takes {allowed(field)}.{live}")
            follows = whole == "ue.noise_dbm" and scenario.ue.noise_figure_db is not None
            lines.append(f"{'# ' * follows}{key} = {toml_value(values[whole])}")
        lines.append("")
    lines += [_OPEN_TABLES] if comments else []
    if scenario.user:
        lines += ["[user]", *_assignments(scenario.user.stored), ""]
    for name, overrides in scenario.panels.items():
        lines += [f"[panels.{name}]", *_assignments(flatten(overrides)), ""]
    return "\n".join(lines) + "".join(map(change_to_toml, scenario.changes))


def change_to_toml(change: Change) -> str:
    """One [[changes]] table, with an empty line before it.

    >>> print(change_to_toml(Change(50, {"ris_link.loss": 0.3})))
    <BLANKLINE>
    [[changes]]
    frame = 50
    set = { "ris_link.loss" = 0.3 }
    """
    return "\n".join(["", "[[changes]]", *_assignments(change.as_table()), ""])


def toml_value(value: Any) -> str:
    """One value as it stands in a scenario file, on one line."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, Mapping):
        pairs = (f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    line = tomli_w.dumps({"value": UNSET if value is None else value})
    return line.removeprefix("value = ").strip()


def _assignments(values: Mapping[str, Any]) -> Iterator[str]:
    for key, value in values.items():
        bare = re.fullmatch(r"[\w-]+(\.[\w-]+)*", key, re.ASCII) and not any(
            key.startswith(f"{other}.") for other in values
        )
        yield f"{key if bare else toml_value(key)} = {toml_value(value)}"


def _common_keys(values: Mapping[str, Any]) -> Iterator[str]:
    yield "# Most people need only these keys. Change them in their tables below."
    yield "#"
    for name, key in KEYS.items():
        if COMMON in key.traits:
            meaning = re.split(r"[.:;](?: |$)", " ".join((key.field.description or "").split()))[0]
            yield f"#   {f'{name} = {toml_value(values[name])}':34} {meaning}"
    yield ""


def _comment(text: str) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), 100, initial_indent="# ", subsequent_indent="# ")
