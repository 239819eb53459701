"""risemu report and export"""

from pathlib import Path
from typing import Annotated

import typer

from riscore.errors import InputError
from risemu.cli import options
from risemu.cli.terminal import print_json, say, stderr
from risemu.folder.layout import EXPORT, REPORT


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run, sweep or paper folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help=f"Default: {REPORT} in DIR.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace FILE even if it is not a report.")
    ] = False,
    json: Annotated[
        bool, typer.Option("--json", help="Print what the limits cost a run, as one JSON object.")
    ] = False,
) -> None:
    """Make one self-contained HTML page of a folder's results."""
    from risemu.report import write_report
    from risemu.sweep.store.folder import is_sweep

    if json and is_sweep(folder):
        raise InputError(
            f"--json prints the costs of one run, and {folder} is a sweep: leave it out, and "
            "find the sweep's figures in summary.csv"
        )
    target = out or folder / REPORT
    with stderr.status("making the report", spinner="line"):
        answer = write_report(folder, target, overwrite=overwrite)
    if answer and answer.obstacle:
        stderr.print(f"The costs of the limits are not known, as {answer.obstacle}.")
    if answer and json:
        print_json(answer.to_json() | {"report": str(target)})
    else:
        say(f"Wrote {target}")


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run or sweep folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: results.mat in DIR.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a run's or a sweep's results as one MATLAB file."""
    from risemu.export import export_mat

    target = out or folder / EXPORT
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists: choose another --out, or --overwrite")
    export_mat(folder, target)
    say(f"Wrote {target}")
