"""Carrying out a sweep."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from channel_emulator.files.draws import FileDraws
from riscore.errors import InputError, RunError
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.settings.hardware import EMULATED
from risemu.folder.layout import default_folder
from risemu.launch.launcher import PathLike, scenario_with
from risemu.sweep.grid import checked_values
from risemu.sweep.jobs import Designs, EmulatedRun, Rows, Trial, size_of
from risemu.sweep.metrics import Metric
from risemu.sweep.plan import Plan, plan_sweep
from risemu.sweep.pools.cluster import ClusterPool
from risemu.sweep.pools.local import LocalPool
from risemu.sweep.pools.pool import Pool, PoolJob, in_order
from risemu.sweep.store.folder import Sweep, is_sweep, open_sweep
from risemu.sweep.store.journal import Journal, open_journal
from risemu.sweep.store.manifest import read_manifest
from risemu.sweep.store.table import SUMMARY, csv_lines

OnProgress = Callable[[int, int], None]
"""Is told how many results there are, and how many there will be."""

_JOB_S = 0.2
"""Long enough to hide the cost of sending a job, and short enough for workers to end together."""
_JOB_S_A_WORKER = 0.02
"""Many workers get longer jobs, since one process collects all of their results."""
_JOB_BYTES = 2**22
_SEEDS = 2**63

log = logging.getLogger(__name__)


def run_sweep(
    scenario: Scenario | PathLike | None,
    over: Mapping[str, Iterable[Any]],
    draws: int | None = None,
    out: PathLike | None = None,
    *,
    emulate: bool = False,
    runs: int | None = None,
    scheme: str | Callable[..., Any] | None = None,
    channel: str | Callable[..., Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    on_progress: OnProgress | None = None,
    together: Iterable[Iterable[str]] = (),
    metrics: Iterable[Metric] | Mapping[str, Metric] = (),
) -> Sweep:
    """Compute a grid such as ``{"bs.power_dbm": [20, 30]}`` on the same draws at every point.

    It writes tables and plots in `out`, or in a new folder under runs/, and resumes a sweep that
    is there. Without `draws` it keeps that sweep's, or takes 100, or a channel file's if fewer.
    `scheme` and `channel` set `optimizer.scheme` and `channel.model`. They may be callables, and
    so may those keys' values in `over`. `runs` repeats each emulated point with further seeds.
    `together`, as in ``[("ris.rows", "ris.columns")]``, has keys that move in step. Each of
    `metrics` is a function ``f(truth, W, theta)``, which adds the column `f`.
    Realtime runs get one worker by default, and a real board allows no more. A dead worker's jobs
    go to another, but a cluster that has no worker for `network.timeout_s` ends the sweep.
    Raises InputError for a sweep that cannot start, and RunError for one that fails.

    >>> def matched(seen):
    ...     W = seen.effective(theta := seen.states[[0] * 64]).conj().T
    ...     return W * (seen.power_w / (abs(W) ** 2).sum()) ** 0.5, theta
    >>> sweep = run_sweep(None, {"bs.power_dbm": [20, 30]}, 2, "out", scheme=matched, workers=1)
    >>> [(point.draws, point.mean["ris_bits"]) for point in sweep.points]
    [(2, 64.0), (2, 64.0)]
    """
    axes = checked_values(over)
    for name, key, given in (
        ("scheme", "optimizer.scheme", scheme),
        ("channel", "channel.model", channel),
    ):
        if given is not None and key in axes:
            raise InputError(f"{key} is both swept and given as {name}=: put it among the values")
    base = scenario_with(scenario, None, None, scheme, channel)
    folder, draws, runs = folder_and_counts(out, draws, runs, overwrite)
    plan = plan_sweep(base, axes, draws, emulate, runs, together, metrics)
    with (
        _pool(plan, workers, scheduler) as pool,
        open_journal(folder, plan.manifest, plan.points[0].scenario, overwrite) as journal,
    ):
        sweep = carry_out(plan, pool, journal, on_progress)

        from risemu.plotting import files_of  # Matplotlib takes a second to import
        from risemu.sweep.plots import figures

        journal.save(files_of(figures(sweep)))
    return sweep


def folder_and_counts(
    out: PathLike | None, draws: int | None, runs: int | None, overwrite: bool
) -> tuple[Path, int | None, int]:
    """The folder, the draws and the runs. A count that is not given is a resumed sweep's own."""
    folder = default_folder() if out is None else Path(out)
    if not overwrite and is_sweep(folder):
        stored = read_manifest(folder)
        draws = stored.draws if draws is None else draws
        runs = stored.runs if runs is None else runs
    return folder, draws, 1 if runs is None else runs


def carry_out(plan: Plan, pool: Pool, journal: Journal, on_progress: OnProgress | None) -> Sweep:
    """Compute the rows that the journal lacks, and write their summary."""
    manifest, planned = plan.manifest, plan.manifest.rows
    took_s = [math.inf] * len(plan.points)
    if manifest.emulated:
        jobs: Iterator[PoolJob[Rows]] = _runs(plan, journal.rows)
    else:
        jobs = _designs(plan, journal.rows, pool, took_s)
    show = on_progress or (lambda done, planned: None)
    first_lap, read = min(journal.rows + len(plan.points), planned), set[str]()
    try:
        show(journal.rows, planned)
        for rows in in_order(pool, jobs):
            for row, seconds in enumerate(rows.seconds, journal.rows):
                took_s[manifest.place(row).point] = seconds
            journal.append(rows.rows)
            show(journal.rows, planned)
            if rows.failure:
                raise rows.failure
            if rows.user_keys_read is not None:
                read |= rows.user_keys_read
                if journal.rows - len(rows.rows) < first_lap <= journal.rows:
                    _warn_of_unread(plan, read)
    except (InputError, RunError, KeyboardInterrupt) as error:
        error.add_note(
            f"{journal.rows} of {planned} results are kept: the same command resumes, "
            f"with --out {journal.folder} and without --overwrite"
        )
        if manifest.code and journal.rows and not isinstance(error, KeyboardInterrupt):
            error.add_note("If you change your code, start anew with --overwrite or another --out")
        raise
    sweep = open_sweep(journal.folder)
    journal.save({SUMMARY: csv_lines(sweep.summary_rows())})
    for warning in sweep.warnings():
        log.warning("%s", warning)
    return sweep


def _warn_of_unread(plan: Plan, read: set[str]) -> None:
    """Said as soon as every point has had a draw, while stopping the sweep still saves time."""
    asked = [f"user.{name}" for name in sorted(read)]
    for key in plan.manifest.over:
        if key.startswith("user.") and key not in asked:
            others = f"only for {', '.join(asked)}" if asked else "for no user key"
            log.warning("%s is swept, but your code asked %s. Is it misspelt?", key, others)
    given = [key for key in plan.manifest.settings if key.startswith("user.")]
    for key in sorted({*given} - {*asked, *plan.manifest.over}):
        for meant in get_close_matches(key, {*asked} - {*given}, n=1, cutoff=0.85):
            log.warning("%s is set, but your code asked for %s. Is it misspelt?", key, meant)


def _designs(plan: Plan, first_row: int, pool: Pool, took_s: list[float]) -> Iterator[Designs]:
    """Sizes its jobs by how long each point's last design took. No result depends on the sizes."""
    manifest, trials, fullness = plan.manifest, [], 0.0
    for row in range(first_row, manifest.rows):
        index, draw, _ = manifest.place(row)
        point = plan.points[index]
        channels = point.file.draw(draw) if point.file else None
        trials.append(Trial(point.name, point.scenario, draw, channels))
        job_s = max(_JOB_S, _JOB_S_A_WORKER * pool.width)
        fullness += max(took_s[index] / job_s, size_of(channels) / _JOB_BYTES)
        if fullness >= 1 or row == manifest.rows - 1:
            yield Designs(trials, plan.metrics)
            trials, fullness = [], 0.0


def _runs(plan: Plan, first_row: int) -> Iterator[EmulatedRun]:
    manifest = plan.manifest
    for row in range(first_row, manifest.rows, manifest.draws):
        index, _, run = manifest.place(row)
        point = plan.points[index]
        seed = (point.scenario.run.seed + run) % _SEEDS
        yield EmulatedRun(
            f"{point.name}, run {run}" if manifest.runs > 1 else point.name,
            point.scenario.with_overrides({"run.seed": seed}),
            _stacked(point.file, manifest.draws) if point.file else None,
            plan.metrics,
        )


def _pool(plan: Plan, workers: int | None, scheduler: str | None) -> LocalPool | ClusterPool:
    emulated = [point.scenario for point in plan.points if plan.manifest.emulated]
    drives_a_board = any(panel.board.port != EMULATED for s in emulated for panel in s.surfaces)
    if drives_a_board and (scheduler is not None or workers not in (None, 1)):
        raise InputError("board.port takes one run at a time: leave out --scheduler and --workers")
    if scheduler is None:
        realtime = any(s.clock.realtime for s in emulated)  # side by side, slots would be late
        return LocalPool(1 if (drives_a_board or realtime) and workers is None else workers)
    if workers is not None:
        raise InputError("--workers counts local workers, so it cannot go with --scheduler")
    return ClusterPool(scheduler, plan.points[0].scenario.network.timeout_s)


def _stacked(file: FileDraws, draws: int) -> Channels:
    each = [file.draw(index) for index in range(min(draws, file.layout.draws))]
    return Channels(*(np.stack(matrices) for matrices in zip(*each, strict=True)))
