"""A worker's own side: ``python -m risemu.sweep.pools.serving CONNECTION LIFELINE``.

Both are descriptors. Jobs and their outcomes travel on the first. The second is closed when the
sweep ends or dies, and the worker ends with it, even in the middle of a job.
"""

import fcntl
import logging
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from riscore.errors import InputError, RunError
from risemu.sweep.pools.pool import Job
from risemu.sweep.pools.worker import GRACE_S


def main() -> NoReturn:
    descriptor, lifeline = map(int, sys.argv[1:])
    os.set_inheritable(descriptor, False)  # or a program that a job starts would hide our death
    connection: Connection[Any, Any] = Connection(descriptor)
    tidying = threading.Event()
    logging.getLogger("risemu").setLevel(logging.CRITICAL)  # the sweep gave each point's warnings
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):  # each is the sweep's end
        _die_with(lifeline, True)
        threading.Thread(target=_end_with, args=(lifeline, tidying), daemon=True).start()
        while True:
            job: Job[Any] = connection.recv()
            if job.tidies_up:
                tidying.set()
                _die_with(lifeline, False)
            try:
                connection.send(job())
            except (InputError, RunError) as error:
                connection.send(error)
    os._exit(0)


def _die_with(lifeline: int, armed: bool) -> None:
    """Have Linux kill us and all that we started, as no thread can while a job holds the GIL."""
    if sys.platform == "linux":
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC if armed else 0)


def _end_with(lifeline: int, tidying: threading.Event) -> None:
    os.read(lifeline, 1)
    if tidying.is_set():
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        time.sleep(GRACE_S)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
