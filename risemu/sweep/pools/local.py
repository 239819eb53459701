"""Workers on this machine."""

import logging
import math
import os
import pickle
import sys
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar, cast

from riscore.errors import InputError
from risemu.sweep.pools.pool import Job
from risemu.sweep.pools.worker import Workplace

T = TypeVar("T")

MAX_WORKERS = 1024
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


class LocalPool:
    """A thread for each worker hands it jobs."""

    def __init__(self, workers: int | None = None) -> None:
        if workers is not None and workers not in range(1, MAX_WORKERS + 1):
            raise InputError(f"--workers must be from 1 to {MAX_WORKERS}, not {workers}")
        self.width = workers or usable_cores()
        self._threads = ThreadPoolExecutor(self.width)
        self._places: dict[int, Workplace] = defaultdict(Workplace)
        self._open = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._open = False
        self._threads.shutdown(cancel_futures=True)
        for place in self._places.values():
            place.close()

    def submit(self, job: Job[T]) -> Callable[[], T]:
        return self._threads.submit(self._delegate, job).result

    def _delegate(self, job: Job[T]) -> T:
        place = self._places[threading.get_ident()]
        return cast(T, place.do(job.name, pickle.dumps(job), lambda: self._open, log.warning))
