"""What every command runs within: its output, its log lines, Ctrl-C, and a failure's message.

Results go to standard output; progress and complaints go to standard error.
"""

import functools
import json
import logging
import os
import signal
import sys
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from rich import box
from rich.console import Console
from rich.table import Table

from riscore.errors import InputError, RunError, in_words
from riscore.runtime.workers import job_is_running
from risemu.cli import streams
from risemu.launch.interrupts import kill_descendants, on_stop_signal

stdout = Console(highlight=False, markup=False, emoji=False)
stderr = Console(highlight=False, markup=False, emoji=False, stderr=True)


def say(line: str = "", style: str | None = None) -> None:
    stdout.print(line, style=style, soft_wrap=True)


def complain(message: str, *notes: str) -> None:
    stderr.print(f"risemu: {message}", style="red", soft_wrap=True)
    for note in notes:
        stderr.print(note, soft_wrap=True)


def print_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps(fields, indent=2), file=streams.results())


def table(*headings: str) -> Table:
    """A first column of names, and then columns of numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(headings):
        made.add_column(heading, justify="right" if place else "left", overflow="fold")
    return made


class LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        text = f"warning: {record.getMessage()}" if warning else record.getMessage()
        stderr.print(text, style="yellow" if warning else None, soft_wrap=True)


def take_over() -> None:
    for package in ("risemu", "riscore", "bbu", "ris_controller", "channel_emulator"):
        logging.getLogger(package).addHandler(LogLines())
        logging.getLogger(package).setLevel(logging.INFO)


def with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: object) -> None:
        if arguments.get("json"):
            streams.reserve_stdout()
        try:
            if streams.are_taken_over():
                on_stop_signal(_interrupt)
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


def end_jobs(status: int) -> None:
    """Exit at once if a search still runs, as Python's shutdown would unload its code."""
    if job_is_running():
        kill_descendants()
        os._exit(status)


def _interrupt(number: int, _: object) -> NoReturn:
    raise KeyboardInterrupt("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
