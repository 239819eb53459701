"""From a sweep's rows to its points: how each column is averaged over a point's draws."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riscore.arrays import RealArray
from riscore.errors import InputError
from riscore.scenario import Scenario
from risemu.sweep.store.columns import LINK_METRICS, NMSE, NMSE_WEIGHT, OF_DATA_SLOTS, of_a_ue
from risemu.sweep.store.intervals import Dependence, mean_and_ci95
from risemu.sweep.store.manifest import Axis, Manifest

Columns = Mapping[str, RealArray]
"""One point's results, with NaN for a blank."""


@dataclass(frozen=True)
class SweepPoint:
    """One point of the grid."""

    values: dict[str, Any]
    """By swept key, in types that JSON can hold."""
    draws: int
    """Those that are finished, in all of its runs."""
    mean: dict[str, float]
    """By metric. NaN without a value."""
    ci95: dict[str, float]
    """Half the width of each mean's 95 % interval. NaN without two independent samples."""
    loss_pct: float = math.nan
    """How far its rate is below the best of the points that differ only in the first swept key."""
    loss_pct_ci95: float = math.nan


def average_points(
    manifest: Manifest, first: Scenario, results: RealArray, axis: Axis, rate: str
) -> list[SweepPoint]:
    """`results` has shape (rows, metrics), with the rows in the manifest's order.

    The losses are those of the column `rate`, against the best point along `axis`.
    """
    metrics, points, dependences = manifest.metrics, [], []
    for index, values in enumerate(manifest.grid()):
        own = rows_of_point(index, manifest, results)
        columns = dict(zip(metrics, own.T, strict=True))
        dependences.append(dependence := _dependence(index, manifest, first, values, columns))
        figures = {name: _average(name, columns, dependence) for name in metrics}
        mean, ci95 = ({name: _one_nan(of[i]) for name, of in figures.items()} for i in (0, 1))
        points.append(SweepPoint(values, len(own), mean, ci95))

    rates, rivals = results[:, metrics.index(rate)], defaultdict(list)
    for index, point in enumerate(points):
        if point.draws:
            rivals[repr(point.values | dict.fromkeys(axis))].append(index)
    for indices in rivals.values():
        best = max(indices, key=lambda index: points[index].mean[rate])
        best_rates = rows_of_point(best, manifest, rates)
        for index in indices:
            dependence = dependences[index].paired_with(dependences[best])
            loss, half = loss_pct(rows_of_point(index, manifest, rates), best_rates, dependence)
            points[index] = replace(
                points[index], loss_pct=_one_nan(loss), loss_pct_ci95=_one_nan(half)
            )
    return points


def rows_of_point(point: int, manifest: Manifest, results: RealArray) -> RealArray:
    """A point's rows, run after run."""
    if not manifest.emulated:
        return np.array(results[point :: manifest.points])
    starts = range(point * manifest.draws, len(results), manifest.points * manifest.draws)
    return np.concatenate([results[:0], *(results[at : at + manifest.draws] for at in starts)])


def _dependence(
    point: int, manifest: Manifest, first: Scenario, values: dict[str, Any], columns: Columns
) -> Dependence:
    rows = len(columns["sum_rate"])
    if manifest.emulated and rows > manifest.draws:
        return Dependence(groups=np.arange(rows) // manifest.draws)
    if 1 < (distinct := manifest.file_draws.get(point, 1)) < rows:
        return Dependence(groups=np.arange(rows) % distinct)  # channel.repeat brings nothing new
    faults = any((columns[name] > 0).any() for name in columns.keys() & LINK_METRICS)
    with suppress(InputError):  # what a channel file gave the first point may not suit this one
        first = first.with_overrides(values)
    return Dependence.of(first, manifest.emulated, faults)


def _one_nan(figure: float) -> float:
    """So that two readings of one sweep are equal, since containers compare identity first."""
    return math.nan if math.isnan(figure) else figure


def _average(name: str, columns: Columns, dependence: Dependence) -> tuple[float, float]:
    """A point's mean, and half of its 95 % interval. A frame counts by its slots of data."""
    values = columns[name]
    if name == NMSE:  # all of the squared error over all of the squared norm
        mean, ci95 = mean_and_ci95(10 ** (values / 10), dependence, columns[NMSE_WEIGHT])
        return 10 * math.log10(mean), 10 / math.log(10) * ci95 / mean
    by_slots = "data_slots" in columns and (name in OF_DATA_SLOTS or of_a_ue(name))
    return mean_and_ci95(values, dependence, columns["data_slots"] if by_slots else 1.0)


def loss_pct(rates: RealArray, best: RealArray, dependence: Dependence) -> tuple[float, float]:
    """How far the mean of `rates` is below that of `best`, and half of its 95 % interval.

    Both are in per cent. The two are compared draw by draw, so most of the spread between the
    channels cancels. The interval is that of a ratio of means, to first order.
    """
    shared = min(len(rates), len(best))
    rates, best = rates[:shared], best[:shared]
    if not shared or not (scale := float(best.mean())) > 0:
        return math.nan, math.nan
    ratio = float(rates.mean()) / scale
    return 100 * (1 - ratio), 100 * mean_and_ci95(rates - ratio * best, dependence)[1] / scale
