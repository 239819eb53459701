"""Child processes that never outlive their parent: a run's nodes, and a sweep's workers.

A child has a session of its own, so Ctrl-C reaches only the parent. It has an empty standard
input, and all that it prints goes to standard error. Two pipes join them. Messages travel both
ways on the first. The second, the lifeline, carries nothing, and closes when the parent dies.
"""

import fcntl
import os
import pkgutil
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

GRACE_S = 2.5
"""A child's time to end, once it has been asked to."""
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_STDERR = 2
_DYING_S = 1.0


class Child:
    """Calls `main`, which is "MODULE:FUNCTION", with a `Parent`, in a new process.

    `name` shows in the list of processes, and the child keeps the `inherited` descriptors.
    """

    def __init__(self, name: str, main: str, inherited: Sequence[int] = ()) -> None:
        self._connection, theirs = Pipe()
        lifeline, self._lifeline = Pipe(duplex=False)
        with theirs, lifeline:
            pipes = theirs.fileno(), lifeline.fileno()
            self._process = subprocess.Popen(
                [sys.executable, "-Pum", __name__, name, main, *map(str, pipes)],
                stdin=subprocess.DEVNULL,
                stdout=_STDERR,
                pass_fds=[*pipes, *inherited],
                env=os.environ | _ONE_THREAD,
                start_new_session=True,
            )
        self.name, self.pid = name, self._process.pid
        self.inbox: deque[Any] = deque()
        """What it has sent, as far as `poll` has collected it."""
        self.fate: str | None = None
        """How it ended, as in "(pid 7) exited with status 1", once `poll` has seen that."""

    def send(self, message: object) -> None:
        with suppress(OSError):  # `fate` will say why it died
            self._connection.send(message)

    def poll(self, wait_s: float = 0.0) -> bool:
        """Collect its messages, waiting this long for the first. Returns whether it still runs."""
        if self.fate is not None:
            return False
        if (code := self._process.poll()) is not None:
            self._kill()  # whatever the user's code has left behind
        try:
            while self._connection.poll(wait_s):
                self.inbox.append(self._connection.recv())
                wait_s = 0.0
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):  # killing it at once would hide the cause
                self._process.wait(_DYING_S)
            self._kill()
            code = self._process.wait()
        if code is not None:
            how = f"was killed by {_name(-code)}" if code < 0 else f"exited with status {code}"
            self.fate = f"(pid {self.pid}) {how}"
            self._connection.close()
            self._lifeline.close()
        return code is None

    def _kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):  # there is usually nothing left
            os.killpg(self.pid, signal.SIGKILL)


def stop_all(children: Iterable[Child], grace_s: float = GRACE_S) -> None:
    """Ask them to end, with SIGTERM, and kill those that do not."""
    running = [child for child in children if child.poll()]
    for child in running:
        child._process.terminate()
    kill_at = time.monotonic() + grace_s
    while running := [child for child in running if child.poll(0.01)]:
        if time.monotonic() > kill_at:
            for child in running:
                child._kill()


class Parent:
    """A child's side of the two pipes."""

    def __init__(self, connection: int, lifeline: int) -> None:
        os.set_inheritable(connection, False)  # or a program that we start would hide our death
        self.connection: Connection[Any, Any] = Connection(connection)
        self.lifeline, self.has_died = lifeline, False

    def on_death(self, tidy: Callable[[], None]) -> None:
        """When it dies, call `tidy` in a thread. Then kill this process and all that it started."""

        def watch() -> None:
            os.read(self.lifeline, 1)
            self.has_died = True
            tidy()
            os.killpg(0, signal.SIGKILL)

        threading.Thread(target=watch, daemon=True).start()

    def die_with(self, at_once: bool) -> None:
        """Have Linux do the killing, with no tidying: no thread can, while code holds the GIL."""
        if sys.platform == "linux":
            fcntl.fcntl(self.lifeline, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(self.lifeline, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(self.lifeline, fcntl.F_SETFL, os.O_ASYNC if at_once else 0)


def _name(number: int) -> str:
    return signal.Signals(number).name if number in list(signal.Signals) else f"signal {number}"


def _main() -> NoReturn:
    _, _, main, *pipes = sys.argv
    parent = Parent(*map(int, pipes))
    with suppress(EOFError, ConnectionError):  # the parent has gone
        pkgutil.resolve_name(main)(parent)
    if parent.has_died:
        os.killpg(0, signal.SIGKILL)
    os._exit(0)  # a search may still be running in its thread


if __name__ == "__main__":
    _main()
