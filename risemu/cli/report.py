"""risemu report"""

from pathlib import Path
from typing import Annotated

import typer

from risemu.cli.terminal import say
from risemu.folder.layout import REPORT


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run, sweep or paper folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help=f"Default: {REPORT} in DIR.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace FILE even if it is not a report.")
    ] = False,
) -> None:
    """Make one self-contained HTML page of a folder's results."""
    from risemu.report.writing import write_report

    target = out or folder / REPORT
    write_report(folder, target, overwrite=overwrite)
    say(f"Wrote {target}")
