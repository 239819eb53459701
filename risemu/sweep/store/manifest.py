"""sweep.json: what a sweep's results come from. Only a sweep that agrees with it may resume."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from riscore.arrays import IntArray
from riscore.errors import InputError, refusing
from riscore.scenario import Scenario
from riscore.scenario.keys import describe
from riscore.scenario.references import CODE_KEYS, short_reference
from riscore.scenario.sources import SOURCE_KEYS
from riscore.scenario.traits import NO_RESULT
from riscore.scenario.writing import toml_value
from risemu.folder.saving import write_file
from risemu.sweep.store.columns import DESIGN_METRICS, RUN_METRICS
from risemu.sweep.store.names import short_source, value_text

FORMAT = 3
MANIFEST = "sweep.json"
MAX_POINTS = 10_000
MAX_DRAWS = 1_000_000
MAX_RUNS = 10_000
METRIC = "--metric"
"""Stands in a key's place for the code of the user's own columns."""

_FREE_KEYS = ("run.frames", "channel.file")
"""The draws stand for the first. A channel file is known by its contents, so it may move."""

Axis = tuple[str, ...]
"""The keys that move together along one side of the grid. Most keys move alone."""


def axis_of(key: str, together: Iterable[Sequence[str]]) -> Axis:
    return next((tuple(keys) for keys in together if key in keys), (key,))


def axes_of(over: Iterable[str], together: Sequence[Sequence[str]]) -> list[Axis]:
    """In the order in which the keys were given.

    >>> axes_of(["ris.rows", "ris.bits", "ris.columns"], [["ris.rows", "ris.columns"]])
    [('ris.rows', 'ris.columns'), ('ris.bits',)]
    """
    return list(dict.fromkeys(axis_of(key, together) for key in over))


def grid_of(
    over: Mapping[str, Sequence[Any]], together: Sequence[Sequence[str]]
) -> Iterator[dict[str, Any]]:
    """Each point's values. The last axis changes fastest."""
    axes = axes_of(over, together)
    for places in itertools.product(*(range(len(over[axis[0]])) for axis in axes)):
        chosen = {key: place for axis, place in zip(axes, places, strict=True) for key in axis}
        yield {key: values[chosen[key]] for key, values in over.items()}


class RowIndex(NamedTuple):
    """What a row of results is of."""

    point: int
    draw: int
    run: int = 0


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
    file_draws: dict[int, Annotated[int, Field(ge=1)]] = {}
    """By point: the draws in its channel file, if channel.repeat uses them again."""
    code: dict[str, dict[str, str]] = {}
    """The SHA-256 of the user's code, by key and then by its name in the grid or the settings."""
    runs: int = Field(1, ge=1, le=MAX_RUNS)
    """At each emulated point."""
    columns: list[str] = []
    """Those of the results. Format 1 does not list them."""
    together: list[list[str]] = []
    """The groups of swept keys that move in step."""
    file_hashes: dict[str, str] = Field({}, exclude=True)
    """For each SHA-256 in `code`, that of its file alone, which is what format 2 recorded."""

    @cached_property
    def points(self) -> int:
        return math.prod(len(self.over[axis[0]]) for axis in axes_of(self.over, self.together))

    @property
    def rows(self) -> int:
        return self.points * self.draws * self.runs

    @property
    def metrics(self) -> tuple[str, ...]:
        return tuple(self.columns) or (RUN_METRICS if self.emulated else DESIGN_METRICS)

    @property
    def numbers_runs(self) -> bool:
        """Whether the results have a column for the run."""
        return self.emulated and self.format > 1

    def grid(self) -> Iterator[dict[str, Any]]:
        return grid_of(self.over, self.together)

    def place(self, row: int) -> RowIndex:
        """Every point gets a draw, or an emulated run, before any gets the next.

        So a stopped sweep has whole curves, and more draws or runs only add rows.
        """
        turn, frame = divmod(row, self.draws if self.emulated else 1)
        lap, point = divmod(turn, self.points)
        return RowIndex(point, frame, lap) if self.emulated else RowIndex(point, lap)

    def row(self, point: IntArray, draw: IntArray, run: IntArray) -> IntArray:
        """The inverse of `place`."""
        if self.emulated:
            return (run * self.points + point) * self.draws + draw
        return draw * self.points + point

    def continued_as(self, new: "Manifest") -> "Manifest":
        """`new`, with the columns of this sweep's rows."""
        return new.model_copy(update={"format": self.format, "columns": self.columns})

    def differences(self, new: "Manifest") -> Iterator[str]:
        """Why the results of `new` could not join this sweep's."""
        if self.risemu != new.risemu and self.format == new.format:
            yield f"risemu's version was {self.risemu}, and is now {new.risemu}"
        if self.emulated != new.emulated:
            yield f"it was made {'with' if self.emulated else 'without'} --emulate"
        if [*self.over.items(), self.together] != [*new.over.items(), new.together]:
            yield f"the grid was {_grid_text(self)}, and is now {_grid_text(new)}"
            return
        if len(self.channel_files) != len(new.channel_files):
            yield f"channel.file was {', '.join(self.channel_files) or 'not set'}"
        files = zip(self.channel_files.values(), new.channel_files.items(), strict=False)
        for before, (path, now) in files:
            if before != now:
                yield f"the contents of channel.file = {path} are not what they were"
        if (own := [*self.code.get(METRIC, ())]) != [*new.code.get(METRIC, ())]:
            yield f"it was made with {' '.join(f'{METRIC} {n}' for n in own) or f'no {METRIC}'}"
            return
        for key, hashes in new.code.items():
            before_now = zip(self.code.get(key, {}).values(), hashes.items(), strict=False)
            for before, (name, now) in before_now:
                if before not in (now, new.file_hashes.get(now)):
                    named = f"{key} = {short_reference(name)}"
                    yield f"the code of {named} has changed, in its file or in one that it imports"
        if self.emulated and not self.numbers_runs and new.runs > 1:
            yield "its results have no column for --runs"
        defaults = Scenario().to_keys()  # of the keys that an older release lacked
        for key in self.settings | new.settings:
            was, value = (of.get(key, defaults.get(key)) for of in (self.settings, new.settings))
            if key in CODE_KEYS:  # code is known by its SHA-256, so its file may move
                was, value = short_reference(str(was)), short_reference(str(value))
            if key in SOURCE_KEYS and was and value:
                was, value = short_source(str(was)), short_source(str(value))
            if was != value and key not in _FREE_KEYS and describe(key).scope is not NO_RESULT:
                yield f"{key} was {toml_value(was)}, and is now {toml_value(value)}"

    def save(self, folder: Path) -> None:
        write_file(folder / MANIFEST, self.model_dump_json(indent=2).encode() + b"\n")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(len({len(self.over.get(key, ())) for key in keys}) > 1 for keys in self.together):
            raise ValueError("keys that move together differ in length")
        if self.points > MAX_POINTS:
            raise ValueError("too many points")
        if not {*(RUN_METRICS if self.emulated else DESIGN_METRICS)} <= {*self.metrics}:
            raise ValueError("columns are missing")
        return self


def read_manifest(folder: Path) -> Manifest:
    file = folder / MANIFEST
    with refusing(f"cannot read {file}"):
        raw = file.read_bytes()
    try:
        text = raw.decode(json.detect_encoding(raw))
        if (version := _Versioned.model_validate_json(text).format) <= FORMAT:
            return Manifest.model_validate_json(text)
    except ValueError:
        raise InputError(f"{file} is not as risemu wrote it; was it edited?") from None
    raise InputError(f"{folder} has format {version}, and this risemu reads up to {FORMAT}")


def _grid_text(manifest: Manifest) -> str:
    axes = manifest.over.items()
    flags = [f"--over {key}={','.join(map(value_text, values))}" for key, values in axes]
    return " ".join([*flags, *(f"--together {','.join(keys)}" for keys in manifest.together)])
