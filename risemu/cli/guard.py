"""What every command runs within: its log lines, Ctrl-C, and one message for a failure."""

import functools
import logging
import os
import signal
import sys
from collections.abc import Callable
from typing import NoReturn

from riscore.errors import InputError, RunError, in_words
from riscore.runtime.workers import job_is_running
from risemu.cli import streams
from risemu.cli.terminal import LogLines, complain
from risemu.launch.interrupts import kill_descendants, on_stop_signal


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
