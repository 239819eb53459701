"""risemu sweep and paper"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from riscore.errors import InputError
from riscore.scenario.keys import describe
from riscore.scenario.loading import parse_assignment
from risemu.cli import options
from risemu.cli.terminal import print_json, say, stderr, stdout, table

if TYPE_CHECKING:
    from risemu.sweep import Sweep
    from risemu.sweep.store.averaging import SweepPoint

_LOG_EVERY_S = 5.0
_SETTLING_S = 0.5
_MAX_LISTED = 60
_WIDEST = 400

Over = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=V1,V2", help="A key and its values, or START:STOP:STEP. Several make a grid."
    ),
]
Together = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY,KEY", help="Move these swept keys in step, not as a grid."),
]
Metric = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE.py:NAME", help="Add a column: your NAME(truth, W, theta)."),
]
Draws = Annotated[
    int | None, typer.Option(metavar="N", help="Channel draws at each point. Default: 100.")
]
Runs = Annotated[
    int | None,
    typer.Option(metavar="N", help="With --emulate: runs at each point, on successive seeds."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster: tcp://HOST:8786.")
]
Emulate = Annotated[
    bool, typer.Option("--emulate", help="Run each point through the four processes and links.")
]


def sweep(
    scenario: options.ScenarioFile = None,
    assignments: options.Assignments = None,
    over: Over = None,
    draws: Draws = None,
    seed: options.Seed = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    emulate: Emulate = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: options.Json = False,
    preset: options.Preset = None,
    runs: Runs = None,
    together: Together = None,
    metric: Metric = None,
) -> None:
    """Sweep any keys over the same channel draws. A sweep that is in --out is resumed."""
    from risemu.sweep import run_sweep
    from risemu.sweep.grid import parse_over

    axes = parse_over(over or [])
    fixed = dict(map(parse_assignment, assignments or []))
    fixed |= {} if seed is None else {"run.seed": seed}
    if both := axes.keys() & fixed.keys():
        raise InputError(f"{min(both)} is both set and swept: choose one")
    for stem in [key.removesuffix("elements") for key in axes if key.endswith("ris.elements")]:
        # A side that is set beside N must hold at every point, where N alone would choose both.
        axes |= {side: [fixed[side]] for side in (f"{stem}rows", f"{stem}columns") if side in fixed}
    # The other keys may make sense only with the swept ones, as four states do with two bits.
    # A whole panel is left as it is, since "none" would take its keys from the other points too.
    first = {key: each[0] for key, each in axes.items() if describe(key).name}
    base = options.load(scenario, fixed | first, preset)
    with progress_view() as show:
        done = run_sweep(
            base,
            axes,
            draws,
            out,
            emulate=emulate,
            runs=runs,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            on_progress=show,
            together=together or (),
            metrics=metric or (),
        )
    if json:
        print_json(_fields(done))
    else:
        _show_points(done)
    (stderr if json else stdout).print(f"Results are in {done.folder}", soft_wrap=True)


@contextmanager
def progress_view() -> Iterator[Callable[[int, int], None]]:
    """Gives a function that shows progress and time left: in place on a terminal, else in lines."""
    columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=stderr, transient=True, disable=not stderr.is_terminal)
    task = bar.add_task("checking every point", total=None)
    marks: list[tuple[float, int]] = []  # the start, and the first result
    log_at = 0.0

    def show(done: int, planned: int) -> None:
        nonlocal log_at
        now = time.monotonic()
        if len(marks) < 2:
            marks.append((now, done))
        since, then = marks[-1]  # starting the workers says nothing of the pace
        if done > then and now > since + _SETTLING_S:
            left_s = (planned - done) * (now - since) / (done - then)
            text = f"{timedelta(seconds=math.ceil(left_s))} left"
        else:
            text = "" if marks[1:] else "under way (a first use compiles the solvers)"
        bar.update(task, completed=done, total=planned, description=text)
        if not stderr.is_terminal and ((text and now >= log_at) or done == planned):
            stderr.print(f"{done}/{planned} results" + f", {text}" * (done < planned))
            log_at = now + (_LOG_EVERY_S if marks[1:] else 0)

    with bar:
        yield show


def interval_text(mean: float, ci95: float, digits: int) -> str:
    if math.isnan(mean):
        return "-"
    return f"{mean:.{digits}f}" + ("" if math.isnan(ci95) else f" ± {ci95:.{digits}f}")


def _show_points(done: "Sweep") -> None:
    from risemu.sweep.store.names import short_names

    say(f"{done.caption}. Rates are in bit/s/Hz.", style="bold")
    names = {key: short_names(key, values) for key, values in done.over.items()}
    rates = dict.fromkeys(["sum_rate", done.ranked_rate])
    shown = {} if done.own_metrics else {"sum_mse": "sum MSE"}
    shown |= {rate: rate.replace("_", " ") for rate in rates}
    shown |= {name: name for name in done.own_metrics}
    compared = len(done.points) > 1
    mixed = any(point.mean.get("quantized") for point in done.points)
    keys = (key.replace(".", ".\n") if len(done.over) > 1 else key for key in done.over)
    made = table(*keys, *["quantized"] * mixed, *shown.values(), *["loss, %"] * compared)
    for point in done.points[:_MAX_LISTED]:
        made.add_row(
            *(names[key][repr(value)] for key, value in point.values.items()),
            *["yes" if point.mean.get("quantized") else "no"] * mixed,
            *(_cell(point, name, name in done.own_metrics) for name in shown),
            *[interval_text(point.loss_pct, point.loss_pct_ci95 or math.nan, 1)] * compared,
        )
    made.width = stdout.measure(made, options=stdout.options.update_width(_WIDEST)).maximum
    stdout.print(made, crop=False)  # a row stays on one line, which a pager can scroll
    if compared:
        rate, key = shown[done.ranked_rate], done.compared_key
        say(f"Loss is how far the {rate} falls short of the best {key}, on the same channels.")
    if kept := ", ".join(done.kept_alphabets):
        say(f"Despite optimizer.quantize = false, these schemes keep their alphabets: {kept}.")
    if len(done.points) > _MAX_LISTED:
        say(f"summary.csv has these and {len(done.points) - _MAX_LISTED} more points.")


def _cell(point: "SweepPoint", metric: str, is_own: bool) -> str:
    mean, ci95 = point.mean[metric], point.ci95[metric]
    if is_own and not math.isnan(mean):  # of any size
        return f"{mean:#.4g}" + ("" if math.isnan(ci95) else f" ± {ci95:.2g}")
    return interval_text(mean, ci95, 4 if metric == "sum_mse" else 2)


def _fields(done: "Sweep") -> dict[str, Any]:
    """The rows of summary.csv, with null for a missing interval."""
    names, *rows = done.summary_rows()
    points = [
        {name: None if cell != cell else cell for name, cell in zip(names, row, strict=True)}
        for row in rows
    ]
    about = {"folder": str(done.folder), "emulated": done.emulated, "code": done.code}
    return about | {"points": points}


def paper(
    draws: Draws = None,
    seed: Annotated[int, typer.Option(metavar="S", help="Sets run.seed.")] = 0,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    workers: Workers = None,
) -> None:
    """Redraw the paper's figures: convergence, and sum rate against power."""
    from risemu.paper import SCHEMES, reproduce

    with progress_view() as show:
        done = reproduce(
            draws, out, seed=seed, workers=workers, overwrite=overwrite, on_progress=show
        )
    say(f"Sum rate in bit/s/Hz. {done.caption}.", style="bold")
    made = table("dBm", *SCHEMES)
    for power in done.over["bs.power_dbm"]:
        points = (point for point in done.points if point.values["bs.power_dbm"] == power)
        rates = (interval_text(p.mean["sum_rate"], p.ci95["sum_rate"], 1) for p in points)
        made.add_row(f"{power:g}", *rates)
    stdout.print(made)
    say(
        "Here the three benchmarks round in every iteration. The figure sum_rate.png also shows "
        'them with optimizer.rounding = "at_end", from sum_rate_at_end.csv.'
    )
    say(f"Results are in {done.folder}")
