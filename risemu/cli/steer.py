"""risemu set, stop and serve"""

import time
from pathlib import Path
from typing import Annotated

import typer

from riscore.errors import RunError
from riscore.scenario.loading import parse_assignment
from risemu.cli import options
from risemu.cli.terminal import print_json, say
from risemu.folder.lock import is_locked
from risemu.folder.summary import stored_summary
from risemu.launch.control import ask, check_under_way

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run under way.")]
_POLL_S = 0.05


def set(
    folder: Folder,
    assignments: Annotated[
        list[str], typer.Argument(metavar="KEY=VALUE...", help="They all change in one frame.")
    ],
    json: options.Json = False,
) -> None:
    """Change settings of a run under way, and print the frame from which they hold."""
    frame = ask(folder, {"set": dict(map(parse_assignment, assignments))})
    if json:
        print_json({"frame": frame})
    else:
        say(f"The change holds from frame {frame}")


def stop(folder: Folder, json: options.Json = False) -> None:
    """End a run under way as done, and wait until its folder is complete."""
    ask(folder, {"stop": True})
    _wait_for_the_end(folder)
    summary = stored_summary(folder)
    if json:
        print_json(summary)
    if summary.get("status") != "done":
        raise RunError(summary.get("reason") or "the run was killed before it could end")
    if not json:
        say(f"The run has ended after {summary['frames']} frames")


def serve(
    folder: Folder,
    port: Annotated[int, typer.Option(metavar="N", help="On loopback; 0 takes a free one.")] = 0,
) -> None:
    """Serve the page of a run under way, such as one across hosts, until that run ends."""
    from risemu.serve import Server

    check_under_way(folder)
    with Server(port) as server:
        server.serve(folder)
        say(f"Watch and steer it at {server.address}")
        _wait_for_the_end(folder)
    say("The run has ended")


def _wait_for_the_end(folder: Path) -> None:
    while is_locked(folder):
        time.sleep(_POLL_S)
