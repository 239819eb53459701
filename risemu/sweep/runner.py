"""Carrying out a sweep."""

import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from riscore.errors import InputError, RunError
from riscore.scenario import Scenario
from riscore.scenario.loading import load_scenario
from risemu.folder.layout import default_folder, new_run_id
from risemu.folder.recorder import writing
from risemu.launch.launcher import PathLike
from risemu.sweep.batching import Batches
from risemu.sweep.plan import Plan, plan_sweep
from risemu.sweep.pools.cluster import ClusterPool
from risemu.sweep.pools.local import LocalPool
from risemu.sweep.pools.pool import Pool, in_order
from risemu.sweep.store.folder import SUMMARY, Sweep, is_sweep, open_sweep
from risemu.sweep.store.journal import Journal, open_journal
from risemu.sweep.store.manifest import read_manifest
from risemu.sweep.store.table import write_csv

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
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    on_progress: OnProgress | None = None,
) -> Sweep:
    """Compute a grid such as ``{"bs.power_dbm": [20, 30]}`` on the same draws at every point.

    It writes tables and plots in `out`, or in a new folder under runs/, and resumes a sweep that
    is there. Without `draws` it keeps that sweep's, or takes 100, or a channel file's if fewer.
    Raises InputError for a sweep that cannot start, and RunError for one that fails.
    """
    base = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    folder, draws = folder_and_draws(out, draws, overwrite)
    plan = plan_sweep(base, over, draws, emulate)
    with _pool(plan, workers, scheduler) as pool, open_journal(folder, plan, overwrite) as journal:
        sweep = carry_out(plan, pool, journal, on_progress)
        _plot(sweep)
    return sweep


def folder_and_draws(
    out: PathLike | None, draws: int | None, overwrite: bool
) -> tuple[Path, int | None]:
    folder = default_folder(new_run_id()) if out is None else Path(out)
    resumed = draws is None and not overwrite and is_sweep(folder)
    return folder, read_manifest(folder).draws if resumed else draws


def carry_out(plan: Plan, pool: Pool, journal: Journal, on_progress: OnProgress | None) -> Sweep:
    """Compute the rows that the journal lacks, and write their summary."""
    batches, planned = Batches(plan, pool), plan.manifest.rows
    show = on_progress or (lambda done, planned: None)
    try:
        show(journal.rows, planned)
        for rows in in_order(pool, batches.jobs(journal.rows)):
            batches.learn(journal.rows, rows)
            journal.append(rows.values)
            show(journal.rows, planned)
    except (InputError, RunError, KeyboardInterrupt) as error:
        error.add_note(
            f"{journal.rows} of {planned} results are kept: the same command resumes, "
            f"with --out {journal.folder} and without --overwrite"
        )
        raise
    sweep = open_sweep(journal.folder)
    with writing(sweep.folder):
        write_csv(sweep.folder / SUMMARY, sweep.summary_rows())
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


def _plot(sweep: Sweep) -> None:
    from risemu import plotting
    from risemu.sweep.plots import figures

    with writing(sweep.folder):
        for name, figure in figures(sweep).items():
            plotting.save(figure, sweep.folder, name)
