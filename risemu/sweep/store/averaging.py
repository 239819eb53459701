"""From a sweep's rows to its points."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riscore.arrays import RealArray
from riscore.errors import InputError
from riscore.scenario import Scenario
from risemu.sweep.store.columns import LINK_METRICS, Columns, average, loss_pct
from risemu.sweep.store.intervals import Dependence
from risemu.sweep.store.manifest import Axis, Manifest, axis_of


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


def compared_key(over: dict[str, list[Any]]) -> str:
    return next((key for key, values in over.items() if len(values) > 1), next(iter(over)))


def heeds_weights(first: Scenario, over: dict[str, list[Any]], axis: Axis) -> bool:
    """Whether the points along an axis have weights, and the same, so that those can rank them."""
    swept = {key for key in over if key.startswith("optimizer.weights")}
    return bool(swept or first.optimizer.weights) and not any(over[k][1:] for k in swept & {*axis})


def compared_rate(metrics: Sequence[str], weighted: bool) -> str:
    """The column by which points are ranked: what the UEs get, after all overheads."""
    ranking = ("weighted_net_rate", "weighted_rate") * weighted + ("net_rate", "sum_rate")
    return next(name for name in ranking if name in metrics)


def average_points(manifest: Manifest, first: Scenario, results: RealArray) -> list[SweepPoint]:
    """`results` has shape (rows, metrics), with the rows in the manifest's order."""
    metrics, points, dependences = manifest.metrics, [], []
    for index, values in enumerate(manifest.grid()):
        own = rows_of_point(index, manifest, results)
        columns = dict(zip(metrics, own.T, strict=True))
        dependences.append(dependence := _dependence(index, manifest, first, values, columns))
        figures = {name: average(name, columns, dependence) for name in metrics}
        mean, ci95 = ({name: _one_nan(of[i]) for name, of in figures.items()} for i in (0, 1))
        points.append(SweepPoint(values, len(own), mean, ci95))

    axis = axis_of(compared_key(manifest.over), manifest.together)
    rate = compared_rate(metrics, heeds_weights(first, manifest.over, axis))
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
