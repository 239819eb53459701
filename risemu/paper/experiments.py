"""The paper's two figures, and the table behind each."""

from collections.abc import Iterator

from riscore.scenario.loading import load_scenario
from risemu.launch.launcher import PathLike
from risemu.paper.convergence import converge, convergence_rows
from risemu.paper.moments import Moments
from risemu.paper.setting import IN_THE_PAPER, POWERS_DBM, PROPOSED, SCHEMES
from risemu.sweep.plan import plan_sweep
from risemu.sweep.pools.local import LocalPool
from risemu.sweep.runner import OnProgress, carry_out, folder_and_counts
from risemu.sweep.store.folder import Sweep
from risemu.sweep.store.journal import open_journal
from risemu.sweep.store.manifest import Manifest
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

    >>> reproduce(draws=0)
    Traceback (most recent call last):
    riscore.errors.InputError: --draws must be a whole number from 1 to 1,000,000, not 0
    """
    scenario = load_scenario(overrides={"run.seed": seed})
    folder, draws, _ = folder_and_counts(out, draws, None, overwrite)
    over = {"optimizer.scheme": list(SCHEMES), "bs.power_dbm": POWERS_DBM}
    plan = plan_sweep(scenario, over, draws, emulate=False)
    draws, swept = plan.manifest.draws, plan.manifest.rows

    def show(rows: int, converged: int = 0) -> None:
        if on_progress:
            on_progress(rows + converged * len(IN_THE_PAPER), swept + draws * len(IN_THE_PAPER))

    with (
        LocalPool(workers) as pool,
        open_journal(folder, plan.manifest, plan.points[0].scenario, overwrite) as journal,
    ):
        sweep = carry_out(plan, pool, journal, lambda rows, _: show(rows))
        histories = converge(scenario, draws, pool, lambda converged: show(swept, converged))

        from risemu.paper.figures import convergence_figure, sum_rate_figure
        from risemu.sweep.plots import files_of

        drawn = {"sum_rate": sum_rate_figure(sweep)}
        drawn["convergence"] = convergence_figure(histories, scenario)
        tables = {"sum_rate.csv": _sum_rate_rows(sweep, journal.manifest)}
        tables["convergence.csv"] = convergence_rows(histories)
        journal.save(files_of(drawn) | {name: csv_lines(rows) for name, rows in tables.items()})
    return sweep


def _sum_rate_rows(sweep: Sweep, manifest: Manifest) -> Iterator[list[object]]:
    """Each rate, and the proposed scheme's lead over it.

    The lead is taken draw by draw, so its interval is free of the spread between the channels.
    """
    leads, column = Moments(len(sweep.points)), sweep.metrics.index("sum_rate")
    rates = read_results(sweep.folder, manifest)[:, column]
    for by_scheme in rates.reshape(-1, len(SCHEMES), len(POWERS_DBM)):
        leads.add((by_scheme[list(SCHEMES).index(PROPOSED)] - by_scheme).ravel())
    names = (f"{name}{end}" for name in ("sum_rate", f"{PROPOSED}_lead") for end in ("", "_ci95"))
    yield ["scheme", "power_dbm", "draws", *names]
    for point, *lead in zip(sweep.points, leads.mean.tolist(), leads.ci95.tolist(), strict=True):
        rate = point.mean["sum_rate"], point.ci95["sum_rate"]
        yield [*point.values.values(), point.draws, *rate, *lead]
