"""Workers on this machine: processes that do jobs, one at a time.

The usual pools would not do. Both loky and the standard library's fail every job when one worker
dies, and leave a busy worker behind when their parent is killed. The standard library's also
imports the user's script again, and cannot end a job that has begun.
"""

import logging
import math
import os
import pickle
import signal
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, cast

from riscore.errors import InputError, RunError
from risemu.launch.children import GRACE_S, Child, Parent, stop_all
from risemu.sweep.pools.pool import PoolJob, T

MAX_WORKERS = 1024
_TIDYING_S = GRACE_S + 1.5
"""A worker's time to end the processes of a run."""
_POLL_S = 0.1
_ATTEMPTS = 3
_QUOTA = Path("/sys/fs/cgroup/cpu.max")

log = logging.getLogger(__name__)


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    if os.access(_QUOTA, os.R_OK):
        with suppress(ValueError):  # it is "max" without a quota
            quota, period = map(int, _QUOTA.read_text().split())
            return min(cores, math.ceil(quota / period))
    return cores


class LocalPool(AbstractContextManager["LocalPool"]):
    """A thread for each worker hands it jobs."""

    def __init__(self, workers: int | None = None) -> None:
        if workers is not None and workers not in range(1, MAX_WORKERS + 1):
            raise InputError(f"--workers must be from 1 to {MAX_WORKERS}, not {workers}")
        self.width = workers or usable_cores()
        self._threads = ThreadPoolExecutor(self.width)
        self._workers: dict[int, Worker] = defaultdict(Worker)
        self._open = True

    def __exit__(self, *exception: object) -> None:
        self._open = False
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            worker.close()

    def submit(self, job: PoolJob[T]) -> Callable[[], T]:
        return self._threads.submit(self._delegate, job).result

    def _delegate(self, job: PoolJob[T]) -> T:
        worker = self._workers[threading.get_ident()]
        return cast(T, worker.do(job.name, pickle.dumps(job), lambda: self._open))


class Worker:
    """Does jobs in a process, which it starts when that is first needed or has died."""

    def __init__(self) -> None:
        self._child: Child | None = None

    def do(self, name: str, pickled_job: bytes, wanted: Callable[[], bool]) -> Any:
        """The job's result. The process is ended as soon as that is no longer wanted."""
        for attempt in range(1, _ATTEMPTS + 1):
            if not wanted():
                raise RunError("the sweep has stopped")
            try:
                child = self._child = self._child or Child("worker", f"{__name__}:serve")
            except OSError as error:
                raise RunError(f"cannot start a worker: {error}; use fewer workers") from None
            child.send(pickled_job)
            while child.poll(_POLL_S) and not child.inbox and wanted():
                pass
            if child.inbox:
                if isinstance(outcome := child.inbox.pop(), Exception):
                    raise outcome
                return outcome
            self.close()
            if attempt < _ATTEMPTS and wanted():
                log.warning("a worker %s; a new one takes over its job", child.fate)
        raise RunError(f"{_ATTEMPTS} workers in turn died at {name}; the last {child.fate}")

    def close(self) -> None:
        stop_all([self._child] if self._child else [], _TIDYING_S)
        self._child = None


def serve(sweep: Parent) -> None:
    """A worker's own side. It ends with the sweep, even in the middle of a job."""
    logging.getLogger("risemu").setLevel(logging.CRITICAL)  # the sweep gave each point's warnings
    sweep.die_with(at_once=True)
    sweep.on_death(_interrupt_job)
    with suppress(KeyboardInterrupt):
        while True:
            job: PoolJob[Any] = pickle.loads(sweep.connection.recv())
            if job.tidies_up:
                signal.signal(signal.SIGTERM, signal.default_int_handler)
                sweep.die_with(at_once=False)
            try:
                sweep.connection.send(job())
            except (InputError, RunError) as error:
                sweep.connection.send(error)


def _interrupt_job() -> None:
    if signal.getsignal(signal.SIGTERM) == signal.default_int_handler:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        time.sleep(_TIDYING_S)
