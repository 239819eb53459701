"""Ctrl-C and its kin: the first asks for an orderly end, and a second Ctrl-C does not wait."""

import contextlib
import math
import os
import signal
import time
from collections.abc import Callable
from types import FrameType
from typing import NoReturn

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_ECHO_S = 0.05
"""A wrapper such as `timeout` passes on a signal that has just reached this process anyway."""


def on_stop_signal(stop: Callable[[signal.Signals, FrameType | None], None]) -> None:
    """Have `stop` called in the main thread. A SIGHUP that `nohup` ignores stays ignored."""
    first_at = math.inf

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal first_at
        now = time.monotonic()
        if 0 <= now - first_at < _ECHO_S:
            return
        if now > first_at and number == signal.SIGINT:
            _end_at_once()
        first_at = min(first_at, now)
        stop(signal.Signals(number), frame)

    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handle)


def kill_descendants() -> None:
    """Kill every process that this one has started, and theirs."""
    import psutil

    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def _end_at_once() -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        kill_descendants()
        show_cursor = b"\x1b[?25h\n" * os.isatty(2)  # a live view has hidden it
        os.write(2, show_cursor + b"risemu: stopped at once by a second Ctrl-C\n")
    finally:
        os._exit(130)
