"""Child processes that never outlive their parent: a run's nodes, and a sweep's workers.

A child has a session of its own, so Ctrl-C reaches only the parent. It has an empty standard
input, and all that it prints goes to standard error. Two pipes join them. Messages travel both
ways on the first. The second, the lifeline, carries nothing, and closes when the parent dies.
"""

import fcntl
import gc
import io
import logging
import os
import pkgutil
import signal
import stat
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

GRACE_S = 2.5
"""A child's time to end, once it has been asked to."""
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_STDERR = 2
_DYING_S = 1.0
_may_fork = False


def allow_forking() -> None:
    """Start children as copies of this process, which saves each of them its imports.

    Only the command line may: a user's program can hold what no copy survives, such as a GPU.
    Call it before NumPy is imported, which is when the limits on threads are read.
    """
    global _may_fork
    _may_fork = sys.platform == "linux"
    os.environ.update(_ONE_THREAD)


class Child:
    """Calls `main`, which is "MODULE:FUNCTION", with a `Parent`, in a new process.

    `name` shows in the list of processes, and the child keeps the `inherited` descriptors.
    """

    def __init__(self, name: str, main: str, inherited: Sequence[int] = ()) -> None:
        self._connection, theirs = Pipe()
        lifeline, self._lifeline = Pipe(duplex=False)
        with theirs, lifeline:
            pipes = theirs.fileno(), lifeline.fileno()
            self._process: subprocess.Popen[bytes] | _Fork
            if _may_fork and threading.active_count() == 1:
                self._process = _Fork(name, main, pipes, inherited)
            else:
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
            kill_at = time.monotonic() + _DYING_S  # killing it at once would hide the cause
            while (code := self._process.poll()) is None:
                time.sleep(0.001)
                if time.monotonic() > kill_at:
                    self._kill()
            self._kill()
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
        os.kill(child.pid, signal.SIGTERM)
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


class _Fork:
    """A copy of this process, left as a new interpreter would be but for its imports."""

    def __init__(self, name: str, main: str, pipes: Sequence[int], kept: Sequence[int]) -> None:
        self._code: int | None = None
        sys.stdout.flush()
        sys.stderr.flush()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            self.pid = os.fork()
            if not self.pid:
                try:
                    _forget_parent(name, {*pipes, *kept})
                    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                    _live(main, Parent(*pipes))
                except BaseException:
                    traceback.print_exc()
                finally:
                    os._exit(1)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def poll(self) -> int | None:
        if self._code is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self._code = os.waitstatus_to_exitcode(ended[1])
        return self._code


def _forget_parent(name: str, kept: set[int]) -> None:
    os.setsid()
    gc.freeze()  # or an object of the parent's might close a descriptor that has been reused
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(_STDERR, 1)
    for descriptor in {int(entry.name) for entry in Path("/proc/self/fd").iterdir()} - kept:
        with suppress(OSError):  # the listing's own has gone
            if descriptor > _STDERR and not stat.S_ISREG(os.fstat(descriptor).st_mode):
                os.close(descriptor)
    raw = io.FileIO(_STDERR, "w", closefd=False)
    sys.stdout = sys.stderr = io.TextIOWrapper(raw, errors="backslashreplace", write_through=True)
    for logger in map(logging.getLogger, list(logging.root.manager.loggerDict)):
        logger.handlers.clear()
        logger.setLevel(logging.NOTSET)
    with suppress(OSError):  # it is only for `ps` and `top`
        Path("/proc/self/comm").write_text(name)


def _live(main: str, parent: Parent) -> NoReturn:
    with suppress(EOFError, ConnectionError):  # the parent has gone
        pkgutil.resolve_name(main)(parent)
    if parent.has_died:
        os.killpg(0, signal.SIGKILL)
    os._exit(0)  # a search may still be running in its thread


if __name__ == "__main__":
    _live(sys.argv[2], Parent(*map(int, sys.argv[3:])))
