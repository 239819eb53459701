"""The command line. Exit status: 0 done, 2 bad input, 1 failed while running, 130 interrupted.

Only the command that was asked for is imported, so that `--help` and `--version` answer at once.
"""

import errno
import gc
import pkgutil
import signal
import sys
from collections.abc import Collection
from typing import Annotated, NoReturn

import typer

from risemu.cli import streams

_COMMANDS = {
    "run": ("run", "Emulate a scenario."),
    "budget": ("budget", "Show what each link must carry, without a run."),
    "sweep": ("sweep", "Compare settings and schemes on the same channels."),
    "plot": ("plot", "Draw a sweep's results as a figure for a paper."),
    "map": ("map", "Draw where a surface helps, or where a run's beams went."),
    "report": ("report", "Make one HTML page of a run's or a sweep's results."),
    "set": ("steer", "Change settings of a run under way."),
    "stop": ("steer", "End a run under way, as done."),
    "serve": ("steer", "Serve the page of a run under way."),
    "export": ("report", "Write a run's or a sweep's results for MATLAB."),
    "paper": ("sweep", "Redraw the figures of the paper behind the defaults."),
    "presets": ("tools", "List the ready-made scenarios."),
    "init": ("tools", "Print a scenario file that holds every key."),
    "node": ("node", "Start one node of a run across hosts."),
    "keys": ("tools", "Make the keys that a run across hosts needs."),
}
"""Each is the function of its name in this module of the package, and has this line in --help."""


def main() -> NoReturn:
    streams.take_over()
    named = [word for word in sys.argv[1:] if not word.startswith("-")][:1]
    if named:
        from risemu.launch.children import allow_forking

        allow_forking()
        from risemu.cli import terminal  # which imports NumPy, so only now

        terminal.take_over()
    status = 0
    try:
        make_app(named)(prog_name="risemu")
    except SystemExit as ending:
        status = int(ending.code or 0)
    if isinstance(lost := streams.finish(), BrokenPipeError):
        status = status or 128 + signal.SIGPIPE  # as quietly as any other command before `| head`
    elif lost:
        cause = "it is closed" if lost.errno == errno.EBADF else lost.strerror
        print(f"risemu: cannot write to standard output: {cause}", file=sys.stderr)
        status = status or 1
    if named:
        terminal.end_jobs(status)
    gc.freeze()  # or else shutdown would search all of Numba and Matplotlib for cycles
    sys.exit(status)


def make_app(loaded: Collection[str] = _COMMANDS) -> typer.Typer:
    """The commands that are not `loaded` are only listed."""
    app = typer.Typer(
        help="Emulate a reconfigurable intelligent surface behind a limited fronthaul.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name, (module, summary) in _COMMANDS.items():
        register = app.command(name, short_help=summary)
        if name in loaded:
            from risemu.cli.terminal import with_exit_status

            register(with_exit_status(pkgutil.resolve_name(f"{__name__}.{module}:{name}")))
        else:
            register(lambda: None)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"risemu {version('risemu')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass
