"""A local worker: ``python -m risemu.sweep.pools.worker DESCRIPTOR``.

Jobs and their outcomes travel on the descriptor. The end of standard input means that the sweep
has ended or died, and the worker ends with it, even in the middle of a search.
"""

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
from risemu.sweep.jobs import Run
from risemu.sweep.pools.local import GRACE_S


def main() -> NoReturn:
    connection: Connection[Any, Any] = Connection(int(sys.argv[1]))
    emulating = threading.Event()
    logging.disable()  # the sweep has already given each point's warnings
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        threading.Thread(target=_end_with_the_sweep, args=(emulating,), daemon=True).start()
        while True:
            job = connection.recv()
            if isinstance(job, Run):
                emulating.set()
            try:
                connection.send(job())
            except (InputError, RunError) as error:
                connection.send(error)
    os._exit(0)


def _end_with_the_sweep(emulating: threading.Event) -> NoReturn:
    while os.read(sys.stdin.fileno(), 1):
        pass
    if emulating.is_set():  # a run has processes to end and a folder to remove
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        time.sleep(GRACE_S)
    os._exit(0)


if __name__ == "__main__":
    main()
