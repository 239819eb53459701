"""What a Dask worker does with a job.

Dask cannot stop a task that has begun. So the task hands its job to a process of its own, and ends
that when it is cancelled. The user's code then cannot hang or crash Dask's worker, either.
"""

import logging
import threading
from typing import Any

from riscore.errors import InputError, RunError
from risemu.sweep.pools.pool import installed_version
from risemu.sweep.pools.worker import Workplace

_IDLE_S = 5.0
_idle: dict[Workplace, tuple[str, threading.Timer]] = {}
"""Each waits for another job of the same sweep: in a later one, the user's modules may differ."""
_lock = threading.Lock()

log = logging.getLogger(__name__)


def do(name: str, pickled_job: bytes, sweep: str, version: str) -> Any:
    """A failure is returned, since Dask would log one that is raised with our frames around it."""
    from distributed import get_worker

    if installed_version() != version:
        return RunError(f"a Dask worker has risemu {installed_version()}, and not {version}")
    dask: Any = get_worker()
    task = dask.state.tasks.get(dask.get_current_task())

    def wanted() -> bool:
        closing = dask.status.name in ("closing", "closed")
        return task is not None and task.state != "cancelled" and not closing

    place = _take_idle(sweep) or Workplace()
    try:
        return place.do(name, pickled_job, wanted, log.warning)
    except (InputError, RunError) as error:
        return error
    finally:
        _put_back(place, sweep)


def dismiss(sweep: str) -> None:
    """End the sweep's idle processes now. If its own process is killed, they end by themselves."""
    while place := _take_idle(sweep):
        place.close()


def _take_idle(sweep: str) -> Workplace | None:
    with _lock:
        place = next((place for place, (owner, _) in _idle.items() if owner == sweep), None)
        if place:
            _idle.pop(place)[1].cancel()
    return place


def _put_back(place: Workplace, sweep: str) -> None:
    timer = threading.Timer(_IDLE_S, _retire, [place])
    timer.daemon = True
    with _lock:
        _idle[place] = sweep, timer
    timer.start()


def _retire(place: Workplace) -> None:
    with _lock:
        was_idle = _idle.pop(place, None)
    if was_idle:
        place.close()
