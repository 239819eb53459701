"""A small process that kills a node whose user's code keeps it from ending.

Compiled code that never returns gives Python's signal handlers no turn, and if it holds the
interpreter's lock, no thread runs either. A signal's number still reaches the wake-up pipe, where
the watchdog reads it. This file runs as a script, so that it starts at once.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time

_ANSWER_S = 2.0
_ORPHAN_S = 4.0
_ANSWER = 0
_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Watchdog:
    """Watches this process until it ends. `lifeline` is a pipe that closes with the launcher."""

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
                elif number in _STOPS:
                    unanswered_by = min(unanswered_by, time.monotonic() + _ANSWER_S)
        if os.getppid() != node:  # a process that it forked may still hold the pipe
            return
    try:
        print(f"risemu: your code does not return, so the {role} is killed", file=sys.stderr)
    finally:
        _kill_family(node)


def _kill_family(node: int) -> None:
    import psutil

    try:
        for child in psutil.Process(node).children(recursive=True):
            if child.pid != os.getpid():
                child.kill()
    finally:
        os.kill(node, signal.SIGKILL)


if __name__ == "__main__":
    _watch(sys.argv[1], *map(int, sys.argv[2:]))
