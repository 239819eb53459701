"""risemu paper"""

from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.sweep import Draws, Workers, interval_text, progress_view
from risemu.cli.terminal import say, stdout, table

Seed = Annotated[int, typer.Option(metavar="S", help="Sets run.seed.")]


def paper(
    draws: Draws = None,
    seed: Seed = 0,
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
