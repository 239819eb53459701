"""Threads for a node's slow jobs."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_BUSY, _IDLE = "risemu job", "risemu idle"


def job_is_running() -> bool:
    return any(thread.name == _BUSY for thread in threading.enumerate())


class Workers:
    """Each job starts at once. Threads are kept, since starting one can take a millisecond.

    They are daemons, unlike the standard library's, so a job that hangs holds up no exit.
    """

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = (
            queue.SimpleQueue()
        )
        self._idle = threading.Semaphore(0)

    def start(self, work: Callable[[], Any]) -> Future[Any]:
        outcome: Future[Any] = Future()
        self._jobs.put((work, outcome))
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._serve, name=_BUSY, daemon=True).start()
        return outcome

    def close(self) -> None:
        """Each thread ends once its job has."""
        self._jobs.put(None)

    def _serve(self) -> None:
        thread = threading.current_thread()
        while job := self._jobs.get():
            thread.name, (work, outcome) = _BUSY, job
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)
            thread.name = _IDLE
            self._idle.release()
        self.close()  # for the next thread
