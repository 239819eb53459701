"""The paper's two figures, and the table behind each."""

from collections.abc import Iterable, Iterator

import numpy as np

from riscore.arrays import RealArray
from riscore.scenario.loading import load_scenario
from risemu.launch.launcher import PathLike
from risemu.paper.draws import (
    BENCHMARKS,
    IN_THE_PAPER,
    METRICS,
    POWERS_DBM,
    PROPOSED,
    SCHEMES,
    PaperDraw,
)
from risemu.sweep.plan import plan_sweep
from risemu.sweep.pools.local import LocalPool
from risemu.sweep.pools.pool import in_order
from risemu.sweep.runner import OnProgress, carry_out, folder_and_counts
from risemu.sweep.store.columns import with_intervals
from risemu.sweep.store.folder import Sweep
from risemu.sweep.store.intervals import Dependence, mean_and_ci95
from risemu.sweep.store.journal import open_journal
from risemu.sweep.store.table import csv_lines


def reproduce(
    draws: int | None = None,
    out: PathLike | None = None,
    *,
    seed: int = 0,
    workers: int | None = None,
    overwrite: bool = False,
    on_progress: OnProgress | None = None,
) -> Sweep:
    """Write both figures in a folder. That is a sweep's, over scheme and power, and it resumes.

    The sweep's benchmarks round in every iteration. sum_rate_at_end.csv has the other reading.

    >>> reproduce(draws=0)
    Traceback (most recent call last):
    riscore.errors.InputError: --draws must be a whole number from 1 to 1,000,000, not 0
    """
    scenario = load_scenario(overrides={"run.seed": seed})
    folder, draws, _ = folder_and_counts(out, draws, None, overwrite)
    over = {"optimizer.scheme": list(SCHEMES), "bs.power_dbm": POWERS_DBM}
    plan = plan_sweep(scenario, over, draws, emulate=False)
    draws, swept = plan.manifest.draws, plan.manifest.rows
    more = len(IN_THE_PAPER) + len(BENCHMARKS) * len(POWERS_DBM)
    histories: list[RealArray] = []
    at_end: list[RealArray] = []

    def show(rows: int) -> None:
        if on_progress:
            on_progress(rows + len(histories) * more, swept + draws * more)

    with (
        LocalPool(workers) as pool,
        open_journal(folder, plan.manifest, plan.points[0].scenario, overwrite) as journal,
    ):
        sweep = carry_out(plan, pool, journal, lambda rows, _: show(rows))
        jobs = (PaperDraw(scenario, POWERS_DBM, draw) for draw in range(draws))
        for history, late in in_order(pool, jobs):
            histories.append(history)
            at_end.append(late)
            show(swept)
        rates = np.transpose(sweep.per_draw("sum_rate")).reshape(draws, len(SCHEMES), -1)
        proposed = rates[:, [list(SCHEMES).index(PROPOSED)]]
        convergence = _averaged(np.array(histories))
        in_sweep, rounded_once = _with_lead(rates, proposed), _with_lead(np.array(at_end), proposed)

        from risemu.paper.figures import convergence_figure, sum_rate_figure
        from risemu.plotting import files_of

        drawn = {"sum_rate": sum_rate_figure(sweep, rounded_once)}
        drawn["convergence"] = convergence_figure(sweep, convergence, scenario.bs.power_dbm)
        tables = {
            "sum_rate.csv": _sum_rate_rows(SCHEMES, in_sweep, draws),
            "sum_rate_at_end.csv": _sum_rate_rows(BENCHMARKS, rounded_once, draws),
            "convergence.csv": _convergence_rows(convergence, draws),
        }
        journal.save(files_of(drawn) | {name: csv_lines(rows) for name, rows in tables.items()})
    return sweep


def _averaged(by_draw: RealArray) -> RealArray:
    """The means along the first axis. A new last axis has each mean, and then its interval."""
    return np.apply_along_axis(mean_and_ci95, -1, np.moveaxis(by_draw, 0, -1), Dependence())


def _with_lead(rates: RealArray, proposed: RealArray) -> RealArray:
    """The lead is taken draw by draw, so its interval is free of the spread between channels."""
    return _averaged(np.stack([rates, proposed - rates], axis=-1))


def _sum_rate_rows(schemes: Iterable[str], rates: RealArray, draws: int) -> Iterator[list[object]]:
    """Each rate, and the proposed scheme's lead over it."""
    yield ["scheme", "power_dbm", "draws", *with_intervals("sum_rate", f"{PROPOSED}_lead")]
    for scheme, curve in zip(schemes, rates, strict=True):
        for power_dbm, figures in zip(POWERS_DBM, curve, strict=True):
            yield [scheme, power_dbm, draws, *figures.flat]


def _convergence_rows(histories: RealArray, draws: int) -> Iterator[list[object]]:
    yield ["scheme", "iteration", "draws", *with_intervals(*METRICS)]
    for scheme, history in zip(IN_THE_PAPER, histories, strict=True):
        for iteration, figures in enumerate(history, 1):
            yield [scheme, iteration, draws, *figures.flat]
