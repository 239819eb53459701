"""The command line. Exit status: 0 done, 2 bad input, 1 failed while running, 130 interrupted."""

import errno
import functools
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated, NoReturn

import typer

from riscore.errors import InputError, RunError, in_words
from riscore.runtime.workers import job_is_running
from risemu.cli import budget, node, paper, report, run, streams, sweep, tools
from risemu.cli.terminal import LogLines, complain, say
from risemu.launch.interrupts import kill_descendants, on_stop_signal

_COMMANDS: tuple[Callable[..., None], ...] = (
    run.run,
    budget.budget,
    sweep.sweep,
    paper.paper,
    report.report,
    tools.export,
    node.node,
    tools.keys,
    tools.init,
    tools.presets,
)


def main() -> NoReturn:
    streams.take_over()
    on_stop_signal(_interrupt)
    for package in ("risemu", "riscore", "bbu", "ris_controller"):
        logging.getLogger(package).addHandler(LogLines())
        logging.getLogger(package).setLevel(logging.INFO)
    status = 0
    try:
        make_app()(prog_name="risemu")
    except SystemExit as ending:
        status = int(ending.code or 0)
    if isinstance(lost := streams.finish(), BrokenPipeError):
        status = status or 128 + signal.SIGPIPE  # as quietly as any other command before `| head`
    elif lost:
        cause = "it is closed" if lost.errno == errno.EBADF else lost.strerror
        complain(f"cannot write to standard output: {cause}")
        status = status or 1
    if job_is_running():  # Python's own shutdown would unload a search's code beneath it
        kill_descendants()
        os._exit(status)
    gc.freeze()  # or else shutdown would search all of Numba and Matplotlib for cycles
    sys.exit(status)


def make_app() -> typer.Typer:
    app = typer.Typer(
        help="Emulate a reconfigurable intelligent surface behind a limited fronthaul.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for command in _COMMANDS:
        app.command()(_with_exit_status(command))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"risemu {version('risemu')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def _interrupt(number: int, _: object) -> NoReturn:
    raise KeyboardInterrupt("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: object) -> None:
        if arguments.get("json"):
            streams.reserve_stdout()
        try:
            command(**arguments)
        except (InputError, RunError, OSError, MemoryError) as error:
            complain(in_words(error), *getattr(error, "__notes__", ()))
            sys.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt as interrupt:
            complain(
                f"stopped by {str(interrupt) or 'Ctrl-C'}", *getattr(interrupt, "__notes__", ())
            )
            sys.exit(130)

    return guarded
