"""Workers on this machine.

ProcessPoolExecutor would not do: it imports the user's script again, gives up when one worker
dies, and leaves its workers behind when their parent is killed.
"""

import logging
import math
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import Self, TypeVar, cast

from riscore.errors import InputError, RunError
from risemu.sweep.jobs import Job

T = TypeVar("T")

MAX_WORKERS = 1024
GRACE_S = 4.0
"""A worker's time to end the four processes of a run."""
_ATTEMPTS = 3
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}

log = logging.getLogger(__name__)


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # no such file, or no quota
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return min(cores, math.ceil(quota / period))
    return cores


class LocalPool:
    """A thread for each worker hands it jobs, and starts it when it is first needed or has died."""

    def __init__(self, workers: int | None = None) -> None:
        if workers is not None and workers not in range(1, MAX_WORKERS + 1):
            raise InputError(f"--workers must be from 1 to {MAX_WORKERS}, not {workers}")
        self.width = workers or usable_cores()
        self._threads = ThreadPoolExecutor(self.width)
        self._workers: dict[int, _Worker] = {}
        self._lock = threading.Lock()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers.values():
            worker.dismiss()
        for worker in self._workers.values():
            worker.end()
        self._threads.shutdown()
        for worker in self._workers.values():
            worker.connection.close()

    def submit(self, job: Job[T]) -> Callable[[], T]:
        return self._threads.submit(self._delegate, job).result

    def _delegate(self, job: Job[T]) -> T:
        for attempt in range(1, _ATTEMPTS + 1):
            worker = self._own_worker()
            try:
                worker.connection.send(job)
                outcome = worker.connection.recv()
            except (EOFError, OSError):
                how = worker.end()
                worker.connection.close()
                if attempt < _ATTEMPTS and not self._closed:
                    log.warning("a worker %s; a new one takes over its job", how)
                continue
            if isinstance(outcome, Exception):
                raise outcome
            return cast(T, outcome)
        raise RunError(f"{_ATTEMPTS} workers in turn died at {job.name}; the last {how}")

    def _own_worker(self) -> "_Worker":
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise RunError("the sweep has stopped")
            if thread not in self._workers or self._workers[thread].connection.closed:
                try:
                    self._workers[thread] = _Worker()
                except OSError as error:
                    raise RunError(f"cannot start a worker: {error}; lower --workers") from None
            return self._workers[thread]


class _Worker:
    """It has a session of its own, so Ctrl-C reaches only the sweep."""

    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "risemu.sweep.pools.worker", str(theirs.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | _ONE_THREAD,
                start_new_session=True,
            )

    def dismiss(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()

    def end(self) -> str:
        """Returns how it ended."""
        self.dismiss()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(GRACE_S)
        self._process.kill()
        code = self._process.wait()
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        return f"(pid {self._process.pid}) {how}"
