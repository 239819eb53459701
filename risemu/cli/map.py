"""risemu map"""

import logging
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from channel_emulator.propagation import open_source
from riscore.errors import InputError
from risemu.cli import options
from risemu.cli.terminal import print_json, say, stderr
from risemu.folder.layout import default_folder
from risemu.maps.fields import MAX_POINTS
from risemu.maps.making import applied_in, make_map, map_files, save_map

_HELPS = 1.0
"""In bit/s/Hz."""
_REACH_M = 2e6

log = logging.getLogger(__name__)


def map(
    source: Annotated[
        Path | None, typer.Argument(metavar="[SCENARIO.toml|DIR]", help="A scene, or a run of one.")
    ] = None,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: the run's, or new under runs/.")
    ] = None,
    points: Annotated[
        int, typer.Option(metavar="N", min=2, max=MAX_POINTS, help="Along each side.")
    ] = 200,
    area: Annotated[
        str | None, typer.Option(metavar="X0,Y0,X1,Y1", help="In metres. Default: everything.")
    ] = None,
    height: Annotated[
        float | None, typer.Option(metavar="Z", help="In metres. Default: the UEs' mean.")
    ] = None,
    frame: Annotated[
        int | None, typer.Option(metavar="F", min=0, help="Default: a run's last, and else 0.")
    ] = None,
    kind: Annotated[
        Literal["png", "pdf", "svg"], typer.Option("--format", help="Of the picture.")
    ] = "png",
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Draw where a scene's surfaces help, or where each UE's beam went in a run."""
    applied = None
    if height is not None and not abs(height) <= _REACH_M:
        raise InputError(f"--height {height} is not a height in metres, such as 1.5")
    extent_m = None if area is None else _read_area(area)
    if source is not None and source.is_dir():
        from risemu.folder import open_run

        if preset or assignments:
            raise InputError(
                f"a run is mapped as it was: for --set or --preset, give {source / 'scenario.toml'}"
            )
        run = open_run(source)
        scenario, (frame, applied), out = run.scenario, applied_in(run, frame), out or source
    else:
        scenario = options.read_scenario(source, assignments, preset=preset)
    files = map_files(out or default_folder(), kind, overwrite=overwrite)
    if scenario.channel.source == "scene":
        for warning in *scenario.ignored(), *open_source(scenario).warnings():
            log.warning("%s", warning)
    with _progress(points**2 * (2 if applied else 1)) as advance:
        made = make_map(
            scenario,
            frame=frame or 0,
            points=points,
            extent_m=extent_m,
            height_m=height,
            applied=applied,
            progress=advance,
        )
        save_map(made, files, kind)
    share = float(np.mean(made.rate_gained() >= _HELPS))
    summary = {
        "extent_m": made.grid.extent_m,
        "height_m": made.grid.height_m,
        "frame": made.frame,
        "helped_share": share,
        "numbers": str(files[0]),
        "picture": str(files[1]),
    }
    if json:
        print_json(summary)
        return
    if not applied:
        say(f"The rate gains {_HELPS:g} bit/s/Hz or more at {share:.0%} of the points.")
    say(f"Wrote {files[1]} and {files[0]}")


def _read_area(text: str) -> list[float]:
    """Two corners, in either order, with or without the brackets of ue.area_m."""
    try:
        x0, y0, x1, y1 = (float(word) for word in re.findall(r"[^][,\s]+", text))
    except ValueError:
        x0 = y0 = x1 = y1 = math.nan
    within = all(abs(value) <= _REACH_M for value in (x0, y0, x1, y1))
    if not within or min(abs(x1 - x0), abs(y1 - y0)) < 1e-3:
        raise InputError(
            f"--area {text:.80} is no rectangle: give two of its corners, as in --area 0,0,30,20"
        )
    return [min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)]


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and elsewhere a line for each quarter."""
    columns = "mapping", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=stderr, transient=True, disable=not stderr.is_terminal)
    task, done = bar.add_task("", total=total), 0

    def advance(points: int) -> None:
        nonlocal done
        before, done = done, done + points
        bar.advance(task, points)
        if not stderr.is_terminal and 4 * done // total > 4 * before // total:
            stderr.print(f"mapping: {4 * done // total / 4:.0%}")

    with bar:
        yield advance
