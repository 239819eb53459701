"""Reading a sweep's folder, however far the sweep has come."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from riscore.errors import InputError
from riscore.scenario.model import Scenario, from_keys
from risemu.folder.layout import SCENARIO
from risemu.sweep.store.averaging import SweepPoint, average_points, compared_key
from risemu.sweep.store.columns import NMSE, compared_rate
from risemu.sweep.store.manifest import MANIFEST, read_manifest
from risemu.sweep.store.names import point_text, short_names
from risemu.sweep.store.table import read_results

PLOTTED = ("sum_rate", "sum_mse")
_NOTABLE_SHARE = 0.02
_PROVING = ("sesd", "sesd_precoder", "sesd_ris", "random_ris")
"""The schemes whose steps are meant to be exact."""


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

    @property
    def compared_key(self) -> str:
        """The first key that varies. A point's `loss_pct` is against this key's best value."""
        return compared_key(self.over)

    @property
    def compared_rate(self) -> str:
        """The metric of which `loss_pct` is a share."""
        return compared_rate(self.metrics)

    @property
    def overheads_differ(self) -> bool:
        """Whether the net rate tells more than the sum rate: with pilots, or with other frames."""
        reframed = any(key in ("frame.slots", "frame.control_slots") for key in self.over)
        return "net_rate" in self.metrics and (NMSE in self.metrics or reframed)

    @property
    def averaged(self) -> str:
        """What each mean is taken over, in words."""
        noun = ("emulated frame" if self.emulated else "draw") + "s" * (self.draws != 1)
        return f"{self.runs:,} runs of " * (self.runs > 1) + f"{self.draws:,} {noun}"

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

    def summary_rows(self) -> Iterator[list[Any]]:
        """What summary.csv holds, header first."""
        columns = (column for name in self.metrics for column in (name, f"{name}_ci95"))
        yield ["point", *self.over, "draws", *columns, "loss_pct", "loss_pct_ci95"]
        for index, point in enumerate(self.points):
            figures = (of[name] for name in self.metrics for of in (point.mean, point.ci95))
            loss = point.loss_pct, point.loss_pct_ci95
            yield [index, *point.values.values(), point.draws, *figures, *loss]

    def warnings(self) -> Iterator[str]:
        """What a reader of the curves should know."""
        for key, values in self.over.items():
            if len(values) > 1 and self.complete:
                yield from self._flat_curves(key)
        scheme = self.scenario.optimizer.scheme
        exact = (p for p in self.points if p.values.get("optimizer.scheme", scheme) in _PROVING)
        if unproved := sum(point.mean.get("unproved", 0) > 0 for point in exact):
            yield (
                f"at {unproved} of {len(self.points)} points, some exact steps ran out of nodes or "
                "time and gave their best so far: see the column unproved, and try the scheme joint"
            )
        if self.complete:
            yield from self._doubts()
            yield from self._silent_start()

    def _silent_start(self) -> Iterator[str]:
        lead = max(self.over.get("optimizer.lead_frames", [self.scenario.optimizer.lead_frames]))
        if lead > _NOTABLE_SHARE * self.draws:
            yield (
                f"with optimizer.lead_frames = {lead}, the first {lead} of the {self.draws} frames "
                f"are silent, and lower the mean rate by about {min(lead / self.draws, 1):.0%}: "
                "raise --draws"
            )

    def _doubts(self) -> Iterator[str]:
        blank = sum(math.isnan(point.ci95["sum_rate"]) for point in self.points)
        if blank and self.draws == 1 and self.scenario.channel.file is not None:
            yield (
                "one draw gives no interval. To see how much is a design's luck, repeat it with "
                "--draws 10 --set channel.repeat=true"
            )
        if blank and self.draws > 1:
            moving = (
                "channel.doppler_hz" in self.over or self.scenario.channel.doppler_hz is not None
            )
            cause = (
                "with channel.doppler_hz a run places the UEs once, so its frames tell nothing of "
                "other placements. Add --runs 5"
                if moving and self.emulated
                else "their draws depend on each other, and are too few for that. Raise --draws"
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
        late = key.replace(".rate_bps", "_late")
        if len(self.over[key]) > 1 and any(point.mean.get(late, 0) > 0 for point in best):
            yield (
                f"messages were late even at the best {key}, against which losses are taken: "
                "add a faster value"
            )

    def _flat_curves(self, key: str) -> Iterator[str]:
        curves = defaultdict(set)
        names = {swept: short_names(swept, values) for swept, values in self.over.items()}
        for point in self.points:
            others = point_text({k: names[k][repr(v)] for k, v in point.values.items() if k != key})
            curves[others].add(repr([*point.mean.values()]))  # NaN equals no NaN, but its text does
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
    """Read a sweep's folder without changing it. Raises InputError if it is not one.

    None of the user's code is run.

    >>> open_sweep("nowhere")
    Traceback (most recent call last):
    riscore.errors.InputError: nowhere is not a sweep's folder: it has no sweep.json
    """
    if not is_sweep(folder := Path(folder)):
        raise InputError(f"{folder} is not a sweep's folder: it has no {MANIFEST}")
    manifest = read_manifest(folder)
    try:
        scenario = from_keys(manifest.settings)
    except InputError as error:
        raise InputError(f"{folder / MANIFEST}: {error}") from None
    points = average_points(manifest, scenario, read_results(folder, manifest))
    m = manifest
    return Sweep(folder, scenario, m.over, m.draws, m.emulated, m.metrics, points, m.runs, m.code)
