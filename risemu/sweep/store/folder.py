"""Reading a sweep's folder, however far the sweep has come."""

import logging
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from channel_emulator.propagation import open_source
from riscore.arrays import RealArray
from riscore.errors import InputError, naming, refusing
from riscore.scenario.model import Scenario, from_keys
from risemu.folder.layout import SCENARIO
from risemu.sweep.store.averaging import SweepPoint, average_points, rows_of_point
from risemu.sweep.store.columns import DESIGN_S, NMSE, with_intervals
from risemu.sweep.store.manifest import MANIFEST, METRIC, Axis, axes_of, axis_of, read_manifest
from risemu.sweep.store.names import point_text, short_names
from risemu.sweep.store.table import read_results, rows_in_summary, shortfall
from risemu.units import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOTTED = ("sum_rate", "sum_mse")
_NOTABLE_SHARE = 0.02
_PROVING = ("sesd", "sesd_precoder", "sesd_ris", "random_ris")
"""The schemes whose steps are meant to be exact."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sweep:
    """A sweep's results.

    >>> from risemu.sweep import run_sweep
    >>> def flat(seen):
    ...     return [[0.1] * 3] * 4, None
    >>> sweep = run_sweep(None, {"ris.rows": [2, 4]}, 3, "out", scheme=flat, workers=1)
    >>> sweep.averaged, sweep.complete, sweep.points[1].values
    ('3 draws', True, {'ris.rows': 4})
    """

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
    points: list[SweepPoint]
    """The whole grid. The last key changes fastest."""
    runs: int = 1
    """At each emulated point, with `draws` frames in each."""
    code: dict[str, dict[str, str]] = field(default_factory=dict)
    """The SHA-256 of the user's code, by key and then by name."""
    together: list[list[str]] = field(default_factory=list)
    """The groups of swept keys that move in step."""
    summarised: int = field(default=0, compare=False)
    """The results that summary.csv counts, if the sweep is not complete."""

    @property
    def own_metrics(self) -> tuple[str, ...]:
        """The columns that the user's own functions gave."""
        return tuple(self.code.get(METRIC, ()))

    @property
    def kept_alphabets(self) -> list[str]:
        """The schemes that were quantized at a point where `optimizer.quantize` was false."""
        first = self.scenario.optimizer
        kept = (
            point.values.get("optimizer.scheme", first.scheme)
            for point in self.points
            if point.mean.get("quantized") == 1
            and not point.values.get("optimizer.quantize", first.quantize)
        )
        return list(dict.fromkeys(kept))

    @property
    def compared_key(self) -> str:
        """The first key that varies. A point's `loss_pct` is against this key's best value."""
        varied = (key for key, values in self.over.items() if len(values) > 1)
        return next(varied, next(iter(self.over)))

    @property
    def compared_rate(self) -> str:
        """The metric of which `loss_pct` is a share: what the UEs get, after all overheads."""
        ranking = ("weighted_net_rate", "weighted_rate") * self._weighted + ("net_rate", "sum_rate")
        return next(name for name in ranking if name in self.metrics)

    @property
    def ranked_rate(self) -> str:
        """The rate to show and to rank by: `compared_rate`, less overheads that are all alike."""
        rate, gross = self.compared_rate, {"net_rate": "sum_rate"}
        return rate if self.overheads_differ else gross.get(rate, rate.replace("_net", ""))

    @property
    def _weighted(self) -> bool:
        """Whether the compared points have weights, and the same, so that those can rank them."""
        swept = {key for key in self.over if key.startswith("optimizer.weights")}
        compared = swept.intersection(axis_of(self.compared_key, self.together))
        differ = any(self.over[key][1:] for key in compared)
        return bool(swept or self.scenario.optimizer.weights) and not differ

    @property
    def overheads_differ(self) -> bool:
        """Whether the net rate tells more than the sum rate: with pilots, or with other frames."""
        reframed = any(key in ("frame.slots", "frame.control_slots") for key in self.over)
        return "net_rate" in self.metrics and (NMSE in self.metrics or reframed)

    @property
    def averaged(self) -> str:
        """What each mean is taken over, in words."""
        noun = "emulated frame" if self.emulated else "draw"
        return f"{self.runs:,} runs of " * (self.runs > 1) + counted(self.draws, noun)

    @property
    def caption(self) -> str:
        """What the figures are, for the head of a table or a plot."""
        has_intervals = any(not math.isnan(point.ci95["sum_rate"]) for point in self.points)
        return f"Means over {self.averaged}" + ", with 95 % intervals" * has_intervals

    @property
    def finished(self) -> int:
        """Rows of results, out of `planned`."""
        return sum(point.draws for point in self.points)

    @property
    def planned(self) -> int:
        return len(self.points) * self.draws * self.runs

    @property
    def complete(self) -> bool:
        return self.finished == self.planned

    def per_draw(self, metric: str) -> list[RealArray]:
        """For each point, a metric's value in each finished draw, read from results.csv."""
        if metric not in self.metrics:
            raise InputError(f"the sweep has no column {metric}; it has {', '.join(self.metrics)}")
        manifest = read_manifest(self.folder)
        column = read_results(self.folder, manifest)[:, manifest.metrics.index(metric)]
        return [rows_of_point(index, manifest, column) for index in range(len(self.points))]

    def plot(
        self,
        x: str | None = None,
        y: str | None = None,
        by: str | Sequence[str] | None = None,
        *,
        cdf: bool = False,
        log_x: bool | None = None,
        log_y: bool = False,
        where: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        size: tuple[float, float] | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> "Figure":
        """A figure for a paper: the column `y` against the key `x`, a curve for each value of `by`.

        Other swept keys get panels, unless `where` picks a value for them. With `cdf`, it draws
        the distribution of `y` over the draws. `labels` renames keys, columns and values, and
        `size` is in inches. `out` is a PDF, SVG or PNG file, and the numbers go beside it as CSV.

        >>> from risemu.sweep import run_sweep
        >>> def flat(seen):
        ...     return [[0.1] * 3] * 4, None
        >>> sweep = run_sweep(None, {"ris.elements": [4, 8]}, 3, "out", scheme=flat, workers=1)
        >>> sweep.plot(x="ris.elements", y="min_rate").axes[0].lines[0].get_xdata().tolist()
        [4.0, 8.0]
        """
        from risemu.sweep import plots  # Matplotlib takes a second to import
        from risemu.sweep.curves import select

        curves = select(self, x, y, by, cdf=cdf, where=where, labels=labels)
        figure = plots.paper_figure(curves, log_x, log_y, size)
        if out is not None:
            plots.save_with_numbers(figure, curves, Path(out))
        return figure

    def summary_rows(self) -> Iterator[list[Any]]:
        """What summary.csv holds, header first."""
        yield ["point", *self.over, "draws", *with_intervals(*self.metrics, "loss_pct")]
        for index, point in enumerate(self.points):
            figures = (of[name] for name in self.metrics for of in (point.mean, point.ci95))
            loss = point.loss_pct, point.loss_pct_ci95
            yield [index, *point.values.values(), point.draws, *figures, *loss]

    def warnings(self) -> Iterator[str]:
        """What a reader of the curves should know."""
        if self.summarised > self.finished:
            yield shortfall(self.finished, self.summarised)
        if self._weighted and "weighted_rate" not in self.metrics:
            yield (
                "an older risemu began this sweep, so its losses ignore optimizer.weights: start "
                "anew with --overwrite to rank by the weighted rate"
            )
        for axis in axes_of(self.over, self.together):
            if len(self.over[axis[0]]) > 1 and self.complete:
                yield from self._flat_curves(axis)
        scheme = self.scenario.optimizer.scheme
        exact = (p for p in self.points if p.values.get("optimizer.scheme", scheme) in _PROVING)
        if unproved := sum(point.mean.get("unproved", 0) > 0 for point in exact):
            yield (
                f"at {unproved} of {len(self.points)} points, some exact steps ran out of nodes or "
                "time and gave their best so far: see the column unproved, and try the scheme joint"
            )
        if self.complete:
            yield from self._interval_warnings()
            yield from self._silent_start()

    def _silent_start(self) -> Iterator[str]:
        lead = max(self.over.get("optimizer.lead_frames", [self.scenario.optimizer.lead_frames]))
        if lead > _NOTABLE_SHARE * self.draws:
            yield (
                f"with optimizer.lead_frames = {lead}, the first {lead} of the {self.draws} frames "
                f"are silent, and lower the mean rate by about {min(lead / self.draws, 1):.0%}: "
                "raise --draws"
            )

    def _interval_warnings(self) -> Iterator[str]:
        blank = sum(math.isnan(point.ci95["sum_rate"]) for point in self.points)
        if blank and self.draws == 1 and self.scenario.channel.file is not None:
            yield (
                "one draw gives no interval. To see how much is a design's luck, repeat it with "
                "--draws 10 --set channel.repeat=true"
            )
        if blank and self.draws > 1:
            moving = "channel.doppler_hz" in self.over
            moving |= open_source(self.scenario).doppler_hz is not None
            cause = (
                "a run with a moving channel places the UEs once, so its frames tell nothing of "
                "other placements. Add --runs 5"
                if moving and self.emulated
                else "their draws depend on each other, and are too few for that. Raise --draws"
                + ", or set channel.independent if they do not" * self.scenario.channel.own
            )
            yield f"{blank} of {len(self.points)} points have no interval: {cause}"
        if "channel.model" in self.code and self.draws > 1:
            still = (point for point in self.points if point.ci95["sum_rate"] == 0)
            if not self.emulated and next(still, None):
                yield (
                    "every draw of your channel gave the same results. Draw i is the channel at "
                    "the start of frame i, and a class is made anew for each, so derive any "
                    "randomness from time_s"
                )
        key, best = self.compared_key, (point for point in self.points if point.loss_pct == 0)
        late = re.sub(r"^panels\.([^.]*)\.(\w+)", r"\2.\1", key).replace(".rate_bps", "_late")
        if len(self.over[key]) > 1 and any(point.mean.get(late, 0) > 0 for point in best):
            yield (
                f"messages were late even at the best {key}, against which losses are taken: "
                "add a faster value"
            )

    def _flat_curves(self, axis: Axis) -> Iterator[str]:
        curves, key = defaultdict(set), " and ".join(axis)
        names = {swept: short_names(swept, values) for swept, values in self.over.items()}
        for point in self.points:
            others = {k: names[k][repr(v)] for k, v in point.values.items() if k not in axis}
            repeatable = point.mean | {DESIGN_S: 0}
            if others.get("optimizer.scheme") != "no_ris":  # which is meant to ignore the surface
                curves[point_text(others)].add(repr(repeatable))  # as text, since NaN is not NaN
        flat = [others for others, results in curves.items() if len(results) == 1]
        is_users = key.startswith("user.")  # which a baseline is meant to ignore
        if flat and len(flat) == len(curves):
            cause = "does your code read it?" if is_users else "it has no effect in this scenario"
            yield f"every value of {key} gave identical results: {cause}"
        elif flat and not is_users:
            more = f", and on {len(flat) - 1} more curves" if flat[1:] else ""
            yield f"every value of {key} gave identical results where {flat[0]}{more}"


def is_sweep(folder: Path) -> bool:
    return os.path.isfile(folder / MANIFEST)  # noqa: PTH113 (this one never raises)


def check_holds_results(folder: Path) -> None:
    with refusing(f"cannot read the folder {folder}"):
        names = {file.name for file in folder.iterdir()}
    if not names & {SCENARIO, MANIFEST}:
        raise InputError(
            f"{folder} is not a run's or a sweep's folder: it has no {SCENARIO} or {MANIFEST}"
        )


def open_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Read a sweep's folder without changing it. Raises InputError if it is not one.

    None of the user's code is run.

    >>> open_sweep("nowhere")
    Traceback (most recent call last):
    riscore.errors.InputError: nowhere is not a sweep's folder: it has no sweep.json
    """
    if not is_sweep(folder := Path(folder)):
        raise InputError(f"{folder} is not a sweep's folder: it has no {MANIFEST}")
    manifest = read_manifest(folder)
    with naming(folder / MANIFEST):
        scenario = from_keys(manifest.settings)
    m, results = manifest, read_results(folder, manifest)
    if (summarised := rows_in_summary(folder) if len(results) < m.rows else 0) > len(results):
        log.warning("%s: %s", folder, shortfall(len(results), summarised))
    later = m.runs, m.code, m.together, summarised
    sweep = Sweep(folder, scenario, m.over, m.draws, m.emulated, m.metrics, [], *later)
    axis = axis_of(sweep.compared_key, m.together)
    return replace(sweep, points=average_points(m, scenario, results, axis, sweep.compared_rate))
