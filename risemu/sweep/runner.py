"""Carrying out a sweep."""

import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from riscore.errors import InputError, RunError
from riscore.scenario import Scenario
from risemu.folder.layout import default_folder, new_run_id
from risemu.launch.launcher import PathLike, scenario_with
from risemu.sweep.grid import checked_axes
from risemu.sweep.jobs.batching import Batches
from risemu.sweep.plan import Plan, plan_sweep
from risemu.sweep.pools.cluster import ClusterPool
from risemu.sweep.pools.local import LocalPool
from risemu.sweep.pools.pool import Pool, in_order
from risemu.sweep.store.folder import Sweep, is_sweep, open_sweep
from risemu.sweep.store.journal import Journal, open_journal
from risemu.sweep.store.manifest import read_manifest
from risemu.sweep.store.table import SUMMARY, csv_lines

OnProgress = Callable[[int, int], None]
"""Is told how many results there are, and how many there will be."""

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
) -> Sweep:
    """Compute a grid such as ``{"bs.power_dbm": [20, 30]}`` on the same draws at every point.

    It writes tables and plots in `out`, or in a new folder under runs/, and resumes a sweep that
    is there. Without `draws` it keeps that sweep's, or takes 100, or a channel file's if fewer.
    `scheme` and `channel` set `optimizer.scheme` and `channel.model`. They may be callables, and
    so may those keys' values in `over`. `runs` repeats each emulated point with further seeds.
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
    axes = checked_axes(over)
    for name, key, given in (
        ("scheme", "optimizer.scheme", scheme),
        ("channel", "channel.model", channel),
    ):
        if given is not None and key in axes:
            raise InputError(f"{key} is both swept and given as {name}=: put it among the values")
    base = scenario_with(scenario, None, None, scheme, channel)
    folder, draws, runs = folder_and_counts(out, draws, runs, overwrite)
    plan = plan_sweep(base, axes, draws, emulate, runs)
    with (
        _pool(plan, workers, scheduler) as pool,
        open_journal(folder, plan.manifest, plan.points[0].scenario, overwrite) as journal,
    ):
        sweep = carry_out(plan, pool, journal, on_progress)

        from risemu.sweep import plots  # Matplotlib takes a second to import

        journal.save(plots.files_of(plots.figures(sweep)))
    return sweep


def folder_and_counts(
    out: PathLike | None, draws: int | None, runs: int | None, overwrite: bool
) -> tuple[Path, int | None, int]:
    """The folder, the draws and the runs. A count that is not given is a resumed sweep's own."""
    folder = default_folder(new_run_id()) if out is None else Path(out)
    if not overwrite and is_sweep(folder):
        stored = read_manifest(folder)
        return (
            folder,
            stored.draws if draws is None else draws,
            stored.runs if runs is None else runs,
        )
    return folder, draws, 1 if runs is None else runs


def carry_out(plan: Plan, pool: Pool, journal: Journal, on_progress: OnProgress | None) -> Sweep:
    """Compute the rows that the journal lacks, and write their summary."""
    batches, planned = Batches(plan, pool), plan.manifest.rows
    show = on_progress or (lambda done, planned: None)
    try:
        show(journal.rows, planned)
        for rows in in_order(pool, batches.jobs(journal.rows)):
            batches.learn(journal.rows, rows)
            journal.append(rows.rows)
            show(journal.rows, planned)
            if rows.failure:
                raise rows.failure
    except (InputError, RunError, KeyboardInterrupt) as error:
        error.add_note(
            f"{journal.rows} of {planned} results are kept: the same command resumes, "
            f"with --out {journal.folder} and without --overwrite"
        )
        if plan.manifest.code and journal.rows and not isinstance(error, KeyboardInterrupt):
            error.add_note("If you change your code, start anew with --overwrite or another --out")
        raise
    sweep = open_sweep(journal.folder)
    journal.save({SUMMARY: csv_lines(sweep.summary_rows())})
    for warning in sweep.warnings():
        log.warning("%s", warning)
    return sweep


def _pool(plan: Plan, workers: int | None, scheduler: str | None) -> LocalPool | ClusterPool:
    if plan.drives_a_board and (scheduler is not None or workers not in (None, 1)):
        raise InputError("board.port takes one run at a time: leave out --scheduler and --workers")
    if scheduler is None:
        alone = plan.drives_a_board or plan.realtime  # runs side by side would make slots late
        return LocalPool(1 if alone and workers is None else workers)
    if workers is not None:
        raise InputError("--workers counts local workers, so it cannot go with --scheduler")
    return ClusterPool(scheduler, plan.points[0].scenario.network.timeout_s)
