"""What local workers and a cluster have in common."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from importlib import metadata
from typing import Protocol, TypeVar

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

_JOBS_A_WORKER = 32
"""How far the other workers can run ahead of one slow job."""
_PENDING_BYTES = 2**28


class PoolJob(Protocol[T_co]):
    """Work that can be pickled, and that gives the same result if it is done again."""

    @property
    def name(self) -> str: ...

    @property
    def size_bytes(self) -> int:
        """The channels and the code that it carries."""

    @property
    def tidies_up(self) -> bool:
        """Whether it has processes to end and files to remove, and so must not just be killed."""

    def __call__(self) -> T_co: ...


class Pool(Protocol):
    @property
    def width(self) -> int:
        """How many jobs it can do at once."""

    def submit(self, job: PoolJob[T]) -> Callable[[], T]:
        """Start a job. Returns a function that waits for its result."""


def in_order(pool: Pool, jobs: Iterable[PoolJob[T]]) -> Iterator[T]:
    """The jobs' results, in the jobs' order. Few are under way at once, so memory stays flat."""
    pending: deque[tuple[Callable[[], T], int]] = deque()
    carried = 0
    for job in jobs:
        pending.append((pool.submit(job), job.size_bytes))
        carried += job.size_bytes
        while len(pending) > pool.width * (1 if carried > _PENDING_BYTES else _JOBS_A_WORKER):
            wait, size = pending.popleft()
            carried -= size
            yield wait()
    while pending:
        yield pending.popleft()[0]()


@cache
def installed_version() -> str:
    return metadata.version("risemu")
