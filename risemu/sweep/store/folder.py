"""Reading a sweep's folder, however far the sweep has come."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from riscore.errors import InputError
from riscore.scenario.model import Scenario, from_keys
from risemu.folder.layout import SCENARIO
from risemu.sweep.moments import Moments
from risemu.sweep.store.manifest import MANIFEST, point_text, read_manifest
from risemu.sweep.store.table import Results

SUMMARY = "summary.csv"
PLOTTED = ("sum_rate", "sum_mse")


@dataclass(frozen=True)
class Point:
    """One point of the grid."""

    values: dict[str, Any]
    """By swept key, in types that JSON can hold."""
    draws: int
    """Those that are finished."""
    mean: dict[str, float]
    """By metric. NaN without a draw."""
    ci95: dict[str, float]
    """Half the width of each mean's 95 % interval. NaN with fewer than two draws."""


@dataclass(frozen=True)
class Sweep:
    """A sweep's results."""

    folder: Path
    scenario: Scenario
    """The first point's. The others differ from it in the swept keys."""
    over: dict[str, list[Any]]
    """Each swept key's values."""
    draws: int
    """Those that were asked for at each point."""
    emulated: bool
    """Whether each point was a run of the four processes, with a frame for each draw."""
    metrics: tuple[str, ...]
    points: list[Point]
    """The whole grid. The last key changes fastest."""

    @property
    def finished(self) -> int:
        """Rows of results, out of `planned`."""
        return sum(point.draws for point in self.points)

    @property
    def planned(self) -> int:
        return len(self.points) * self.draws

    @property
    def complete(self) -> bool:
        return self.finished == self.planned

    def summary_rows(self) -> Iterator[list[Any]]:
        """What summary.csv holds, header first."""
        columns = (column for name in self.metrics for column in (name, f"{name}_ci95"))
        yield ["point", *self.over, "draws", *columns]
        for index, point in enumerate(self.points):
            figures = (of[name] for name in self.metrics for of in (point.mean, point.ci95))
            yield [index, *point.values.values(), point.draws, *figures]

    def warnings(self) -> Iterator[str]:
        """What a reader of the curves should know."""
        for key, values in self.over.items():
            if len(values) > 1 and self.complete:
                yield from self._flat_curves(key)
        if unproved := sum(point.mean.get("unproved", 0) > 0 for point in self.points):
            yield (
                f"at {unproved} of {len(self.points)} points, some exact steps ran out of nodes or "
                "time and gave their best so far: see the column unproved"
            )

    def _flat_curves(self, key: str) -> Iterator[str]:
        curves = defaultdict(set)
        for point in self.points:
            others = point_text({k: v for k, v in point.values.items() if k != key})
            curves[others].add(tuple(point.mean.values()))
        flat = [others for others, results in curves.items() if len(results) == 1]
        if len(flat) == len(curves):
            yield f"every value of {key} gave identical results: it has no effect in this scenario"
        elif flat:
            more = f", and on {len(flat) - 1} more curves" if flat[1:] else ""
            yield f"every value of {key} gave identical results where {flat[0]}{more}"


def is_sweep(folder: Path) -> bool:
    return os.path.isfile(folder / MANIFEST)  # noqa: PTH113 (this one never raises)


def check_holds_results(folder: Path) -> None:
    try:
        names = {file.name for file in folder.iterdir()}
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from None
    if not names & {SCENARIO, MANIFEST}:
        raise InputError(
            f"{folder} is not a run's or a sweep's folder: it has no {SCENARIO} or {MANIFEST}"
        )


def open_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Read a sweep's folder without changing it. Raises InputError if it is not one."""
    if not is_sweep(folder := Path(folder)):
        raise InputError(f"{folder} is not a sweep's folder: it has no {MANIFEST}")
    manifest = read_manifest(folder)
    try:
        scenario = from_keys(manifest.settings)
    except InputError as error:
        raise InputError(f"{folder / MANIFEST}: {error}") from None
    metrics = manifest.metrics
    moments = [Moments(len(metrics)) for _ in range(manifest.points)]
    for point, values in Results(folder, manifest):
        moments[point].add(values)
    points = [
        Point(
            values,
            draws=sample.count,
            mean=dict(zip(metrics, sample.mean.tolist(), strict=True)),
            ci95=dict(zip(metrics, sample.ci95.tolist(), strict=True)),
        )
        for values, sample in zip(manifest.grid(), moments, strict=True)
    ]
    over, draws = manifest.over, manifest.draws
    return Sweep(folder, scenario, over, draws, manifest.emulated, metrics, points)
