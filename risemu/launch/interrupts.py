"""Ctrl-C and its kin: the first asks for an orderly end, and a second Ctrl-C does not wait.

This file is also the watchdog's script, so at its top it imports only the standard library.
"""

import contextlib
import math
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import NoReturn

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_ECHO_S = 0.05
"""A wrapper such as `timeout` passes on a signal that has just reached this process anyway."""
_ANSWER_S = 2.0
_ORPHAN_S = 4.0
_ANSWER = 0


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


def kill_descendants(pid: int | None = None) -> None:
    """Kill every process that this one, or else `pid`, has started, and theirs, but not itself."""
    import psutil

    for process in psutil.Process(pid).children(recursive=True):
        if process.pid != os.getpid():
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


class Watchdog:
    """A small process that kills a node whose user's code keeps it from ending.

    Compiled code that never returns gives Python's signal handlers no turn, and if it holds the
    interpreter's lock, no thread runs either. A signal's number still reaches the wake-up pipe,
    where the watchdog reads it. This file runs as its script, so that it starts at once.
    It watches this process until it ends. `lifeline` is a pipe that closes with the launcher.
    """

    def __init__(self, role: str, lifeline: int | None) -> None:
        its_end, self._pipe = os.pipe()
        os.set_blocking(self._pipe, False)
        pipes = [its_end] if lifeline is None else [its_end, lifeline]
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__, role, *map(str, [os.getpid(), *pipes])],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=pipes,
            start_new_session=True,
        )
        os.close(its_end)
        signal.set_wakeup_fd(self._pipe, warn_on_full_buffer=False)

    def answer(self) -> None:
        """Say that a signal's handler has run, so the node is ending by itself."""
        with contextlib.suppress(BrokenPipeError):  # the watchdog has been ended already
            os.write(self._pipe, bytes([_ANSWER]))


def _watch(role: str, node: int, signals: int, *lifeline: int) -> None:
    pipes, unanswered_by, orphan_by = [signals, *lifeline], float("inf"), float("inf")
    while time.monotonic() < min(unanswered_by, orphan_by):
        for pipe in select.select(pipes, [], [], 0.1)[0]:
            if not (numbers := os.read(pipe, 256)):
                if pipe == signals:
                    return
                pipes.remove(pipe)
                orphan_by = time.monotonic() + _ORPHAN_S
            for number in numbers:
                if number == _ANSWER:
                    unanswered_by = float("inf")
                elif number in STOP_SIGNALS:
                    unanswered_by = min(unanswered_by, time.monotonic() + _ANSWER_S)
        if os.getppid() != node:  # a process that it forked may still hold the pipe
            return
    try:
        with contextlib.suppress(OSError):  # the terminal may have gone
            print(f"risemu: your code does not return, so the {role} is killed", file=sys.stderr)
        kill_descendants(node)
    finally:
        os.kill(node, signal.SIGKILL)


if __name__ == "__main__":
    _watch(sys.argv[1], *map(int, sys.argv[2:]))
