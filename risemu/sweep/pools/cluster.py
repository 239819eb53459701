"""Workers of a Dask cluster. The scheduler gives a dead worker's jobs to the others.

Dask cannot stop a task that has begun. So a task hands its job to a process of its own, and ends
that when it is cancelled. The user's code then cannot hang or crash Dask's worker, either.
"""

import logging
import math
import pickle
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import partial
from typing import Any

from riscore.errors import InputError, RunError
from risemu.sweep.pools.local import Worker
from risemu.sweep.pools.pool import PoolJob, T, installed_version

_CONNECT_S = 10.0
_POLL_S = 1.0
_LEAVE_S = 2.0
_IDLE_S = 5.0
_idle: dict[Worker, tuple[str, threading.Timer]] = {}
"""Each waits for another job of the same sweep: in a later one, the user's modules may differ."""
_lock = threading.Lock()

log = logging.getLogger(__name__)


class ClusterPool(AbstractContextManager["ClusterPool"]):
    """`patience_s` is how long the cluster may be without a worker."""

    def __init__(self, address: str, patience_s: float) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs the extra `cluster`: run pip install "dask[distributed]"'
            ) from None
        self._address, self._patience_s = address, patience_s
        self._threads, self._counted_at, self._staffed_at = 0, -math.inf, time.monotonic()
        self._sweep = secrets.token_hex(8)
        self._pending: set[Any] = set()
        _check_address(address)
        connect_s = min(_CONNECT_S, patience_s)
        try:
            self._client: Any = distributed.Client(address, timeout=connect_s, set_as_default=False)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            why = f" within {connect_s:g} s" if isinstance(error, OSError) else f": {error}"
            raise RunError(f"cannot reach a Dask scheduler at {address}{why}") from None

    def __exit__(self, *exception: object) -> None:
        # If the scheduler is gone, Dask logs a traceback of its attempt to reconnect.
        logging.getLogger("distributed.client").addFilter(quiet := lambda _: False)
        try:
            with closing(self):
                self._withdraw()
        except (OSError, CancelledError) as error:
            log.warning(
                "could not take leave of the Dask scheduler at %s (%s); it cancels the sweep's "
                "jobs when it notices",
                self._address,
                str(error) or "no answer",
            )
        finally:
            logging.getLogger("distributed.client").removeFilter(quiet)

    def close(self) -> None:
        self._client.close(timeout=_LEAVE_S)

    @property
    def width(self) -> int:
        return max(1, self._count_threads())

    def submit(self, job: PoolJob[T]) -> Callable[[], T]:
        task = partial(_do, job.name, pickle.dumps(job), self._sweep, installed_version())
        with self._explaining():
            future = self._client.submit(task, key=f"risemu-{secrets.token_hex(16)}")
        self._pending.add(future)
        return partial(self._wait, future, job.name)

    def _withdraw(self) -> None:
        """Cancel the jobs that are waiting or running, and end the processes that were idle."""
        if (client := self._client).status == "running":
            client.sync(client.cancel, [*self._pending], callback_timeout=_LEAVE_S)
            client.sync(
                client.run,
                _dismiss,
                self._sweep,
                on_error="ignore",  # such a worker's processes end when they have idled
                callback_timeout=_LEAVE_S,
            )

    def _wait(self, future: Any, name: str) -> Any:
        warned = False
        while True:
            # A timeout only means that the job is not done. It is asked for again.
            with self._explaining(f" at {name}"), suppress(TimeoutError):
                result = future.result(timeout=_POLL_S)
                self._pending.discard(future)
                if isinstance(result, Exception):
                    raise result
                return result
            if self._count_threads():
                continue
            if time.monotonic() - self._staffed_at > self._patience_s:
                raise RunError(
                    f"the Dask scheduler at {self._address} has had no worker for "
                    f"{self._patience_s:g} s (network.timeout_s)"
                )
            if not warned:
                log.warning("waiting for a worker to join the Dask scheduler at %s", self._address)
                warned = True

    def _count_threads(self) -> int:
        if (now := time.monotonic()) > self._counted_at + _POLL_S:
            with self._explaining():
                counts = self._client.sync(
                    self._client.scheduler.ncores, callback_timeout=self._patience_s
                )
            self._threads, self._counted_at = sum(counts.values()), now
            self._staffed_at = now if self._threads else self._staffed_at
        return self._threads

    @contextmanager
    def _explaining(self, place: str = "") -> Iterator[None]:
        """Dask passes on whatever went wrong in the scheduler, a worker or the network."""
        from distributed import KilledWorker

        try:
            yield
        except (InputError, RunError):
            raise
        except KilledWorker:
            raise RunError(f"several Dask workers in turn died{place}") from None
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                why = f": {error!s:.300}" if isinstance(error, OSError) and str(error) else ""
                raise RunError(f"lost the Dask scheduler at {self._address}{why}") from None
            raise RunError(
                f"the Dask cluster failed{place}: {type(error).__name__}: {error!s:.300}. Its "
                "scheduler and workers need the same Python, Dask and risemu as this machine"
            ) from None


def _check_address(address: str) -> None:
    from distributed.comm.addressing import get_address_host_port

    with suppress(ValueError, TypeError, NotImplementedError):
        host, port = get_address_host_port(address, strict=False)
        if host and 0 < port < 2**16:
            return
    raise InputError(f"--scheduler {address!r:.100} is not an address, such as tcp://HOST:8786")


def _do(name: str, pickled_job: bytes, sweep: str, version: str) -> Any:
    """A Dask worker's task. It returns a failure, since Dask would log one that is raised."""
    from distributed import get_worker

    if installed_version() != version:
        return RunError(f"a Dask worker has risemu {installed_version()}, and not {version}")
    dask: Any = get_worker()
    task = dask.state.tasks.get(dask.get_current_task())

    def wanted() -> bool:
        closing = dask.status.name in ("closing", "closed")
        return task is not None and task.state != "cancelled" and not closing

    worker = _take_idle(sweep) or Worker()
    try:
        return worker.do(name, pickled_job, wanted)
    except (InputError, RunError) as error:
        return error
    finally:
        _put_back(worker, sweep)


def _dismiss(sweep: str) -> None:
    """End the sweep's idle processes now. If its own process is killed, they end by themselves."""
    while worker := _take_idle(sweep):
        worker.close()


def _take_idle(sweep: str) -> Worker | None:
    with _lock:
        worker = next((worker for worker, (owner, _) in _idle.items() if owner == sweep), None)
        if worker:
            _idle.pop(worker)[1].cancel()
    return worker


def _put_back(worker: Worker, sweep: str) -> None:
    timer = threading.Timer(_IDLE_S, _retire, [worker])
    timer.daemon = True
    with _lock:
        _idle[worker] = sweep, timer
    timer.start()


def _retire(worker: Worker) -> None:
    with _lock:
        was_idle = _idle.pop(worker, None)
    if was_idle:
        worker.close()
