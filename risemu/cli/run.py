"""risemu run, and its live view."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import numpy as np
import typer
from rich.console import Group
from rich.live import Live
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.text import Text

from riscore.errors import RunError
from riscore.scenario import Scenario
from risemu.cli import options
from risemu.cli.results import begin_estimate, link_load, link_table, show_results, timing_line
from risemu.cli.terminal import print_json, stderr, stdout
from risemu.folder.summary import Summary
from risemu.launch.launcher import Emulation

External = Annotated[
    list[str] | None,
    typer.Option(metavar="NODE", help="Do not start this node: your own program takes its place."),
]
Serve = Annotated[
    int | None,
    typer.Option(metavar="PORT", help="Watch and steer it in a browser; 0 takes a free port."),
]
_REFRESH_S = 0.25
_FIRST_LOG_S, _LOG_EVERY_S = 0.4, 2.0
_MOST_LISTED = 10
"""The UEs whose SINRs fit a line of 80 columns."""
_STARTING = "starting"


def run(
    scenario: options.ScenarioFile = None,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
    frames: options.Frames = None,
    seed: options.Seed = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    pcap: options.Pcap = None,
    external: External = None,
    json: options.Json = False,
    forever: options.Forever = False,
    serve: Serve = None,
) -> None:
    """Emulate a scenario, with a process for each node."""
    settings = options.read_scenario(scenario, assignments, frames, seed, forever, preset=preset)
    with ExitStack() as serving:
        if serve is not None:
            from risemu.serve.server import Server, check_control_file

            server = serving.enter_context(Server(serve))
            if out is not None:
                check_control_file(out)
        absent = external or []
        emulation = Emulation(settings, out=out, overwrite=overwrite, external=absent, pcap=pcap)
        planned = emulation.scenario
        try:
            with emulation:
                if serve is not None:
                    server.serve(emulation.folder)
                    address = f"Watch and steer it at {server.address}"
                    (stderr if json else stdout).print(address, soft_wrap=True)
                for name in absent:
                    places = ", ".join(f"{p} at {at}" for p, at in emulation.endpoints.items())
                    stderr.print(f"waiting for your {name}: {places}", soft_wrap=True)
                begun = None if json or planned.run.endless else begin_estimate(planned)
                with live_view(planned) as show:
                    summary = emulation.wait(lambda progress: show(progress, emulation.scenario))
        except (RunError, KeyboardInterrupt) as error:
            summary = emulation.stop()
            if summary["frames"]:
                error.add_note(f"{summary['frames']} finished frames are kept in {summary.folder}")
            if json:
                print_json(summary)
            raise
    if json:
        print_json(summary)
        stderr.print(f"Results are in {summary.folder}", soft_wrap=True)
    else:
        show_results(emulation.scenario, summary, begun if emulation.scenario is planned else None)


@contextmanager
def live_view(scenario: Scenario) -> Iterator[Callable[..., None]]:
    """Gives a function that shows a run's progress: in place on a terminal, else line by line.

    After the progress, that function may be given the scenario as it has been steered so far.
    """
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    bar = Progress(*columns, TimeRemainingColumn(), console=stderr)
    task = bar.add_task(_STARTING, total=None if scenario.run.endless else scenario.run.frames)
    show_at = time.monotonic() + (0 if stderr.is_terminal else _FIRST_LOG_S)
    shown = ""

    def show(progress: Summary, scenario: Scenario = scenario) -> None:
        nonlocal show_at, shown
        if time.monotonic() < show_at:
            return
        show_at = time.monotonic() + (_REFRESH_S if stderr.is_terminal else _LOG_EVERY_S)
        if not stderr.is_terminal:
            if (line := _line(scenario, progress)) != shown:
                stderr.print(shown := line, soft_wrap=True)
        elif latest := progress.latest:
            bar.update(task, description="frames", completed=latest.frame + 1)
            lines = Text(_sinr(latest.sinr_db)), Text(timing_line(progress))
            live.update(Group(bar, *lines, link_table(scenario, progress)), refresh=True)

    if not stderr.is_terminal:
        yield show
        return
    with Live(bar, console=stderr, transient=True, auto_refresh=False) as live:
        live.refresh()
        yield show


def _sinr(decibels: list[float]) -> str:
    if len(decibels) <= _MOST_LISTED:
        return "SINR by UE, dB: " + " ".join(f"{value:5.1f}" for value in decibels)
    return (
        f"SINR of {len(decibels)} UEs, dB: least {min(decibels):.1f} (UE {np.argmin(decibels)}), "
        f"median {np.median(decibels):.1f}, greatest {max(decibels):.1f}"
    )


def _line(scenario: Scenario, progress: Summary) -> str:
    if progress.latest is None:
        return _STARTING

    links = (
        f"{name} {link_load(scenario, progress, name):.0%} load, "
        f"{link['delivered'] - link['late']} on time, {link['late']} late, "
        f"{link['dropped']} dropped"
        for name, link in progress["links"].items()
    )
    planned = "" if scenario.run.endless else f"/{scenario.run.frames}"
    frame = f"frame {progress.latest.frame + 1}{planned}"
    return " | ".join([frame, _sinr(progress.latest.sinr_db), *links])
