"""sweep.json: what a sweep's results come from. Only a sweep that agrees with it may resume."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.writing import toml_value
from risemu.folder.layout import replacing
from risemu.folder.tables import damaged

FORMAT = 1
MANIFEST = "sweep.json"
MAX_POINTS = 10_000
MAX_DRAWS = 1_000_000

DESIGN_METRICS = ("sum_mse", "sum_rate", "min_rate", "iterations", "unproved")
LINK_METRICS = ("fronthaul_late", "fronthaul_dropped", "ris_link_late", "ris_link_dropped")
RUN_METRICS = ("sum_mse", "sum_rate", "min_rate", "sum_mse_measured", "ber", *LINK_METRICS)

_FREE_KEYS = ("run.frames", "run.arrays", "network.timeout_s", "channel.file")
"""They leave the results as they are. A channel file is known by its contents, so it may move."""


class _Versioned(BaseModel):
    format: int


class Manifest(_Versioned):
    model_config = ConfigDict(frozen=True)

    format: int = FORMAT
    risemu: str
    """The version that computed the results."""
    emulated: bool
    draws: int = Field(ge=1, le=MAX_DRAWS)
    over: dict[str, Annotated[list[JsonValue], Field(min_length=1)]] = Field(min_length=1)
    settings: dict[str, JsonValue]
    """Every key of the first point."""
    channel_files: dict[str, str]
    """The SHA-256 of each, by its path."""

    @property
    def points(self) -> int:
        return math.prod(map(len, self.over.values()))

    @property
    def rows(self) -> int:
        return self.points * self.draws

    @property
    def metrics(self) -> tuple[str, ...]:
        return RUN_METRICS if self.emulated else DESIGN_METRICS

    def grid(self) -> Iterator[dict[str, Any]]:
        """Each point's values. The last key changes fastest."""
        for values in itertools.product(*self.over.values()):
            yield dict(zip(self.over, values, strict=True))

    def place(self, row: int) -> tuple[int, int]:
        """The point and the draw of a row of results.

        Offline, every point gets a draw before any gets the next. So a stopped sweep has whole
        curves, and more draws only add rows. An emulated point is one run, so its rows adjoin.
        """
        if self.emulated:
            return divmod(row, self.draws)
        return row % self.points, row // self.points

    def differences(self, new: "Manifest") -> Iterator[str]:
        """Why the results of `new` could not join this sweep's."""
        if self.risemu != new.risemu:
            yield f"risemu's version was {self.risemu}, and is now {new.risemu}"
        if self.emulated != new.emulated:
            yield f"it was made {'with' if self.emulated else 'without'} --emulate"
        if list(self.over.items()) != list(new.over.items()):
            yield f"the grid was {_grid_text(self)}, and is now {_grid_text(new)}"
            return
        if len(self.channel_files) != len(new.channel_files):
            yield f"channel.file was {', '.join(self.channel_files) or 'not set'}"
        files = zip(self.channel_files.values(), new.channel_files.items(), strict=False)
        for before, (path, now) in files:
            if before != now:
                yield f"the contents of channel.file = {path} are not what they were"
        stored = Scenario().to_keys() | self.settings  # a key that it lacks was at its default
        for key, value in new.settings.items():
            if key not in _FREE_KEYS and (was := stored[key]) != value:
                yield f"{key} was {toml_value(was)}, and is now {toml_value(value)}"

    def save(self, folder: Path) -> None:
        with replacing(folder / MANIFEST) as stream:
            stream.write(self.model_dump_json(indent=2).encode() + b"\n")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.points > MAX_POINTS:
            raise ValueError("too many points")
        return self


def read_manifest(folder: Path) -> Manifest:
    file = folder / MANIFEST
    try:
        text = file.read_text(encoding="utf-8-sig")
        if (version := _Versioned.model_validate_json(text).format) <= FORMAT:
            return Manifest.model_validate_json(text)
    except (OSError, ValueError) as error:
        raise damaged(file, error) from None
    raise InputError(f"{folder} has format {version}, and this risemu reads up to {FORMAT}")


def value_text(value: Any) -> str:
    """A key's value as it would be typed after --set."""
    if isinstance(value, str):
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in value)
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    return "none" if value is None else str(value).lower().removesuffix(".0")


def point_text(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in values.items())


def _grid_text(manifest: Manifest) -> str:
    axes = manifest.over.items()
    return " ".join(f"--over {key}={','.join(map(value_text, values))}" for key, values in axes)
