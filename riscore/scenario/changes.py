"""[[changes]]: settings that change at a frame. A live change is one that was written late."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from riscore.errors import InputError
from riscore.scenario.keys import KEYS, describe, flatten, read_value
from riscore.scenario.settings.timing import FOREVER
from riscore.scenario.traits import LIVE

MAX_CHANGES = 500_000
_FORM = 'such as { frame = 50, set = { "ris_link.loss" = 0.3 } }'


@dataclass(frozen=True)
class Change:
    """What holds from a frame on."""

    frame: int
    set: dict[str, Any] = field(default_factory=dict)
    """Values by dotted key."""
    feedback_sinr_db: tuple[float, ...] | None = None
    """A report from outside, which stands for the UEs' own until the next one."""

    def as_table(self) -> dict[str, Any]:
        """As a scenario file has it."""
        if self.feedback_sinr_db is None:
            return {"frame": self.frame, "set": self.set}
        table = {"frame": self.frame, "feedback_sinr_db": list(self.feedback_sinr_db)}
        return table | {"set": self.set} if self.set else table


def read_changes(tables: Any) -> tuple[Change, ...]:
    """In the order of their frames, and as given within a frame."""
    if not isinstance(tables, list | tuple):
        raise InputError(f"changes must be a list of tables, each under [[changes]] or {_FORM}")
    if len(tables) > MAX_CHANGES:
        raise InputError(f"there are {len(tables):,} changes; the limit is {MAX_CHANGES:,}")
    return tuple(sorted(map(read_change, tables), key=lambda change: change.frame))


def read_change(table: Any) -> Change:
    """Check a change's form, and that its keys can change. Its values are checked in place."""
    if isinstance(table, Change):
        return table
    if not isinstance(table, Mapping):
        raise InputError(f"changes holds {table!r:.80}, where a table was expected, {_FORM}")
    if unknown := table.keys() - {"frame", "set", "feedback_sinr_db"}:
        raise InputError(f"changes has no key {min(unknown):.80}: write a change {_FORM}")
    frame = read_value("run.frames", table.get("frame"))
    if type(frame) is not int or not 0 <= frame < FOREVER:
        raise InputError(f"each of the changes needs a frame, a whole number from 0, {_FORM}")
    values, feedback = table.get("set", {}), table.get("feedback_sinr_db")
    if not isinstance(values, Mapping) or not (values or feedback is not None):
        raise InputError(f"a change needs keys and their values to set, {_FORM}")
    values = flatten(values)
    for key in values:
        if LIVE not in describe(key).traits:
            raise InputError(
                f"{key} cannot change during a run, so set it at the start. {_live_keys(key)}"
            )
    return Change(
        frame,
        {key: read_value(key, value) for key, value in values.items()},
        None if feedback is None else _read_feedback(feedback),
    )


def _live_keys(near: str) -> str:
    section = describe(near).name.partition(".")[0]
    beside = [n for n, key in KEYS.items() if LIVE in key.traits and n.startswith(f"{section}.")]
    return f"These can: {', '.join(beside)}" if beside else "`risemu init` marks the keys that can"


def _read_feedback(values: Any) -> tuple[float, ...]:
    listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    numbers: list[Any] = read_value("optimizer.weights", list(values)) if listed else [None]
    if not all(type(number) in (int, float) and abs(number) <= 300 for number in numbers):
        raise InputError("sinr_db must be a list of numbers from -300 to 300, one for each UE")
    return tuple(map(float, numbers))
