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
    Moments,
    PaperDraw,
    convergence_rows,
    with_intervals,
)
from risemu.sweep.plan import plan_sweep
from risemu.sweep.pools.local import LocalPool
from risemu.sweep.pools.pool import in_order
from risemu.sweep.runner import OnProgress, carry_out, folder_and_counts
from risemu.sweep.store.folder import Sweep
from risemu.sweep.store.journal import open_journal
from risemu.sweep.store.table import csv_lines, read_results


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
    histories = Moments(len(IN_THE_PAPER), scenario.optimizer.max_iterations, len(METRICS))
    in_sweep, at_end = (Moments(len(names), len(POWERS_DBM), 2) for names in (SCHEMES, BENCHMARKS))

    def show(rows: int) -> None:
        if on_progress:
            on_progress(rows + histories.count * more, swept + draws * more)

    with (
        LocalPool(workers) as pool,
        open_journal(folder, plan.manifest, plan.points[0].scenario, overwrite) as journal,
    ):
        sweep = carry_out(plan, pool, journal, lambda rows, _: show(rows))
        stored = read_results(sweep.folder, journal.manifest)[:, sweep.metrics.index("sum_rate")]
        by_draw = stored.reshape(-1, len(SCHEMES), len(POWERS_DBM))
        jobs = (PaperDraw(scenario, POWERS_DBM, draw) for draw in range(draws))
        for rates, (history, late) in zip(by_draw, in_order(pool, jobs), strict=True):
            proposed = rates[list(SCHEMES).index(PROPOSED)]
            histories.add(history)
            in_sweep.add(_with_lead(rates, proposed))
            at_end.add(_with_lead(late, proposed))
            show(swept)

        from risemu.paper.figures import convergence_figure, sum_rate_figure
        from risemu.plotting import files_of

        drawn = {"sum_rate": sum_rate_figure(sweep, at_end)}
        drawn["convergence"] = convergence_figure(histories, scenario)
        tables = {
            "sum_rate.csv": _sum_rate_rows(SCHEMES, in_sweep),
            "sum_rate_at_end.csv": _sum_rate_rows(BENCHMARKS, at_end),
            "convergence.csv": convergence_rows(histories),
        }
        journal.save(files_of(drawn) | {name: csv_lines(rows) for name, rows in tables.items()})
    return sweep


def _with_lead(rates: RealArray, proposed: RealArray) -> RealArray:
    """The lead is taken draw by draw, so its interval is free of the spread between channels."""
    return np.stack([rates, proposed - rates], axis=-1)


def _sum_rate_rows(schemes: Iterable[str], rates: Moments) -> Iterator[list[object]]:
    """Each rate, and the proposed scheme's lead over it."""
    yield ["scheme", "power_dbm", "draws", *with_intervals("sum_rate", f"{PROPOSED}_lead")]
    for scheme, curve in zip(schemes, rates.columns().tolist(), strict=True):
        for power_dbm, row in zip(POWERS_DBM, curve, strict=True):
            yield [scheme, power_dbm, rates.count, *row]
