"""The [user] table: the parameters of the user's own design or channel."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from riscore.errors import InputError

MAX_PARAMETER_BYTES = 2**16


class MissingParameter(InputError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Parameters(Mapping[str, Any]):
    """A read-only mapping that remembers which of its names were asked for.

    >>> user = Parameters({"rounds": 3, "roudns": 5})
    >>> user["rounds"], user.read
    (3, {'rounds'})
    """

    def __init__(self, stored: Mapping[str, Any] | None = None) -> None:
        self.stored = {name: _plain(name, value) for name, value in (stored or {}).items()}
        """The values, for whoever only passes them on."""
        self.read: set[str] = set()
        """Shared with every scenario that is made from this one."""

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        if name in self.stored:
            value = self.stored[name]
            return json.loads(json.dumps(value)) if isinstance(value, list) else value
        inner = f"{name}."
        if table := {k.removeprefix(inner): self[k] for k in self if k.startswith(inner)}:
            return table
        known = ", ".join(f"user.{known}" for known in self) or "none"
        raise MissingParameter(
            f"the scenario has no user.{name}: set it under [user], or with --set "
            f"user.{name}=VALUE. Its user keys are: {known}"
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)

    def __eq__(self, other: object) -> bool:
        return self.stored == (other.stored if isinstance(other, Parameters) else other)

    def __repr__(self) -> str:
        return repr(self.stored)


def _plain(name: str, value: Any) -> Any:
    """What a scenario file, a hello and a table of results can all hold."""
    try:
        if _is_plain(value) and len(json.dumps(value, allow_nan=False)) <= MAX_PARAMETER_BYTES:
            return value
    except (ValueError, RecursionError):
        pass
    raise ValueError(
        f"user.{name} = {value!r:.80} is not allowed: it must be a finite number, true, false, "
        f"text, or a list of those, of at most {MAX_PARAMETER_BYTES >> 10} KiB"
    )


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    if isinstance(value, str):
        return bool(value.encode()) or not value  # raises for what is not text
    return isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**63)
