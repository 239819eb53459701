"""Workers of a Dask cluster. The scheduler gives a dead worker's jobs to the others."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Self, TypeVar, cast

from riscore.errors import InputError, RunError
from risemu.sweep.jobs import Job, installed_version

T = TypeVar("T")

_CONNECT_S = 10.0
_POLL_S = 1.0

log = logging.getLogger(__name__)


class ClusterPool:
    """`patience_s` is how long the cluster may be without a worker."""

    def __init__(self, address: str, patience_s: float) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask: run `pip install -e ".[cluster]"` in the clone of risemu'
            ) from None
        self._address, self._patience_s = address, patience_s
        self._threads, self._counted_at, self._staffed_at = 0, -math.inf, time.monotonic()
        _check_address(address)
        connect_s = min(_CONNECT_S, patience_s)
        try:
            self._client: Any = distributed.Client(address, timeout=connect_s, set_as_default=False)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            why = f" within {connect_s:g} s" if isinstance(error, OSError) else f": {error}"
            raise RunError(f"cannot reach a Dask scheduler at {address}{why}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # If the scheduler is gone, Dask logs a traceback of its attempt to reconnect.
        logging.getLogger("distributed.client").addFilter(quiet := lambda _: False)
        try:
            with suppress(OSError):
                self._client.close(timeout=2)
        finally:
            logging.getLogger("distributed.client").removeFilter(quiet)

    @property
    def width(self) -> int:
        return max(1, self._count_threads())

    def submit(self, job: Job[T]) -> Callable[[], T]:
        with self._explaining():
            future = self._client.submit(_do, partial(job), installed_version(), pure=False)
        return cast(Callable[[], T], partial(self._wait, future, job.name))

    def _wait(self, future: Any, name: str) -> Any:
        warned = False
        while True:
            with self._explaining(f" at {name}"), suppress(TimeoutError):
                return future.result(timeout=_POLL_S)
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
                raise RunError(f"lost the Dask scheduler at {self._address}") from None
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


def _do(job: Callable[[], T], version: str) -> T:
    """The job comes wrapped, or else Dask would take its dataclasses apart."""
    if installed_version() != version:
        raise RunError(f"a Dask worker has risemu {installed_version()}, and not {version}")
    return job()
