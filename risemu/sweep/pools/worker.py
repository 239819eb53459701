"""A process that does jobs, one at a time, and never outlives the one that started it.

The usual pools would not do. Both loky and the standard library's fail every job when one worker
dies, and leave a busy worker behind when their parent is killed. The standard library's also
imports the user's script again, and cannot end a job that has begun.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Pipe
from typing import Any

from riscore.errors import RunError

GRACE_S = 4.0
"""A worker's time to end the four processes of a run."""
_POLL_S = 0.1
_STDERR = 2
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class WorkerEnded(Exception):
    """Says how it ended, in words that follow "a worker"."""


class Worker:
    """It has a session of its own, so Ctrl-C reaches only the sweep.

    What the user's code prints in it goes to standard error.
    """

    def __init__(self) -> None:
        try:
            self._connection, theirs = Pipe()
            lifeline, self._lifeline = Pipe(duplex=False)
            with theirs, lifeline:
                ends = theirs.fileno(), lifeline.fileno()
                self._process = subprocess.Popen(
                    [sys.executable, "-Pum", "risemu.sweep.pools.serving", *map(str, ends)],
                    stdin=subprocess.DEVNULL,
                    stdout=_STDERR,
                    pass_fds=ends,
                    env=os.environ | _ONE_THREAD,
                    start_new_session=True,
                )
        except OSError as error:
            raise RunError(f"cannot start a worker: {error}; use fewer workers") from None

    def do(self, pickled_job: bytes, wanted: Callable[[], bool]) -> Any:
        """The job's result. The worker is ended as soon as that is no longer wanted."""
        try:
            self._connection.send_bytes(pickled_job)
            while not self._connection.poll(_POLL_S):
                if not wanted() or self._process.poll() is not None:
                    raise WorkerEnded(self.end())
            outcome = self._connection.recv()
        except (EOFError, OSError) as error:
            raise WorkerEnded(self.end(error)) from None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def end(self, lost_by: Exception | None = None) -> str:
        """Returns how it ended."""
        if lost_by:  # it is dying already, and dismissing it would hide the cause
            self._wait(1.0)
        was_alive = self._process.poll() is None
        self._lifeline.close()
        if not self._wait(GRACE_S):
            os.killpg(self._process.pid, signal.SIGKILL)
        code = self._process.wait()
        self._connection.close()
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        lost = f"was lost ({lost_by!r})" if lost_by and was_alive else ""
        return f"(pid {self._process.pid}) {lost or how}"

    def _wait(self, seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        return self._process.returncode is not None


class Workplace:
    """Does jobs in a worker, which it starts when that is first needed or has died."""

    _ATTEMPTS = 3

    def __init__(self) -> None:
        self._worker: Worker | None = None

    def do(
        self, name: str, pickled_job: bytes, wanted: Callable[[], bool], warn: Callable[[str], None]
    ) -> Any:
        for attempt in range(1, self._ATTEMPTS + 1):
            if not wanted():
                raise RunError("the sweep has stopped")
            self._worker = self._worker or Worker()
            try:
                return self._worker.do(pickled_job, wanted)
            except WorkerEnded as ended:
                self._worker, how = None, str(ended)
            if attempt < self._ATTEMPTS and wanted():
                warn(f"a worker {how}; a new one takes over its job")
        raise RunError(f"{self._ATTEMPTS} workers in turn died at {name}; the last {how}")

    def close(self) -> None:
        if self._worker:
            self._worker.end()
            self._worker = None
