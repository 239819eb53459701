"""The lock on a folder that a run or a sweep is writing. It ends when its holders die.

It is held on a file in the folder, since on NFS the lock of a directory is local to one host.
"""

import fcntl
import logging
import os
import time
import weakref
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from riscore.errors import InputError

LOCK = ".lock"
_TRIES, _PAUSE_S = 10, 0.02

log = logging.getLogger(__name__)


class Lock(AbstractContextManager["Lock"]):
    """Takes an existing folder, or raises InputError if a run or a sweep is writing it.

    A child that inherits the `descriptor` keeps the folder locked if this process dies.
    """

    def __init__(self, folder: Path) -> None:
        if not os.path.isdir(folder):  # noqa: PTH112 (this one never raises)
            raise InputError(f"{folder} is a file, not a folder")
        file = Path(folder, LOCK).absolute()
        for _ in range(_TRIES):  # `is_locked` holds the lock for a moment
            self.descriptor = os.open(file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            if _take(self.descriptor, file):
                self.release = weakref.finalize(self, _release, self.descriptor, file, os.getpid())
                return
            os.close(self.descriptor)
            time.sleep(_PAUSE_S)
        raise InputError(
            f"another run or sweep is still writing {folder}: wait for it, stop it, or choose "
            "another --out"
        )

    def __exit__(self, *_: object) -> None:
        self.release()


def is_locked(folder: Path) -> bool:
    """Whether a process is writing the folder."""
    try:
        with Path(folder, LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # where there is no file, or there are no locks, no one holds one
        return isinstance(error, BlockingIOError)
    return False


def _take(descriptor: int, file: Path) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(descriptor), file.stat())  # its last holder removes it
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError as error:  # some network file systems have no locks
        log.warning("cannot lock %s (%s): start no other run in it", file.parent, error.strerror)
        return True


def _release(descriptor: int, file: Path, holder: int) -> None:
    if os.getpid() == holder:  # and not a fork of it
        with suppress(OSError):  # a file that stays locks nothing
            file.unlink()
    os.close(descriptor)
