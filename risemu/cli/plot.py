"""risemu plot"""

import re
from pathlib import Path
from typing import Annotated

import typer

from riscore.errors import InputError
from risemu.cli.terminal import say

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A sweep's folder.")]
X = Annotated[
    str | None, typer.Option("--x", metavar="KEY", help="The swept key along the x axis.")
]
Y = Annotated[
    str | None,
    typer.Option("--y", metavar="COLUMN", help="A column of results.csv. Default: the rate."),
]
By = Annotated[
    list[str] | None, typer.Option(metavar="KEY", help="A curve for each value of this key.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A .pdf, .svg or .png. Default: figure.pdf in DIR."),
]
Cdf = Annotated[
    bool, typer.Option("--cdf", help="Draw the column's distribution over the draws instead.")
]
LogY = Annotated[bool, typer.Option("--log-y", help="Make the y axis logarithmic.")]
LogX = Annotated[
    bool | None,
    typer.Option("--log-x/--linear-x", help="Default: logarithmic for values such as 1, 10, 100."),
]
Where = Annotated[
    list[str] | None, typer.Option(metavar="KEY=V1,V2", help="Show only these values of a key.")
]
Label = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=TEXT", help="Rename a key, a column or a value in the figure."),
]
Size = Annotated[
    str | None, typer.Option(metavar="WxH", help="In inches. Default: a paper's column, 3.5 wide.")
]


def plot(
    folder: Folder,
    x: X = None,
    y: Y = None,
    by: By = None,
    out: Out = None,
    cdf: Cdf = False,
    log_y: LogY = False,
    log_x: LogX = None,
    where: Where = None,
    label: Label = None,
    size: Size = None,
) -> None:
    """Draw a sweep's results as a figure for a paper, and save its numbers beside it."""
    from risemu.sweep import open_sweep
    from risemu.sweep.grid import parse_over

    sweep, out = open_sweep(folder), out or folder / "figure.pdf"
    try:
        chosen = parse_over(where) if where else None
    except InputError as error:
        raise InputError(str(error).replace("--over", "--where")) from None
    labels, inches = dict(map(_label, label or [])), _inches(size) if size else None
    sweep.plot(
        x,
        y,
        by,
        cdf=cdf,
        log_x=log_x,
        log_y=log_y,
        where=chosen,
        labels=labels,
        size=inches,
        out=out,
    )
    averaged = f"Distributions over {sweep.averaged}" if cdf else sweep.caption
    unfinished = f"The sweep has only {sweep.finished:,} of its {sweep.planned:,} results"
    say(f"{averaged if sweep.complete else unfinished}.")
    say(f"The figure is {out}, and its numbers are in {out.with_suffix('.csv')}")


def _label(text: str) -> tuple[str, str]:
    name, equals, words = text.partition("=")
    if not equals:
        raise InputError(f"--label {text!r:.80} is not NAME=TEXT, such as --label joint=Proposed")
    return name.strip(), words


def _inches(text: str) -> tuple[float, float]:
    if not (found := re.fullmatch(r"\s*(\d+\.?\d*)\s*[xX×]\s*(\d+\.?\d*)\s*", text)):
        raise InputError(
            f"--size {text!r:.80} is not a width and a height in inches, as in 3.5x2.5"
        )
    return float(found[1]), float(found[2])
