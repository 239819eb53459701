"""The lock on a folder that a run or a sweep is writing. It ends when its holder dies."""

import fcntl
import logging
import os
import time
import weakref
from pathlib import Path
from typing import Self

from riscore.errors import InputError

_TRIES, _PAUSE_S = 10, 0.02

log = logging.getLogger(__name__)


class Lock:
    """Takes an existing folder, or raises InputError if a run or a sweep is writing it.

    With `join`, it shares the lock of the process that took the folder.
    """

    def __init__(self, folder: Path, *, join: bool = False) -> None:
        if not os.path.isdir(folder):  # noqa: PTH112
            raise InputError(f"{folder} is a file, not a folder")
        descriptor = os.open(folder, os.O_RDONLY)
        self.release = weakref.finalize(self, os.close, descriptor)
        try:
            taken = (join or _take(descriptor, fcntl.LOCK_EX)) and _take(descriptor, fcntl.LOCK_SH)
        except OSError as error:  # some network file systems have no locks
            taken = True
            if not join:
                log.warning("cannot lock %s (%s): start no other run in it", folder, error.strerror)
        if not taken:
            self.release()
            raise InputError(
                f"another run or sweep is still writing {folder}: wait for it, stop it, or choose "
                "another --out"
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def is_locked(folder: Path) -> bool:
    """Whether a process on this machine is writing the folder."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # where there are no locks, no one holds one
        return isinstance(error, BlockingIOError)
    finally:
        os.close(descriptor)
    return False


def _take(descriptor: int, kind: int) -> bool:
    """It tries a few times, since `is_locked` holds the lock for a moment."""
    for _ in range(_TRIES):
        try:
            fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(_PAUSE_S)
        else:
            return True
    return False
