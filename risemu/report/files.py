"""What reports and exports share: telling what a folder holds, and saving one file from it."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from riscore.errors import InputError, RunError
from risemu.folder.layout import SCENARIO, replacing
from risemu.sweep.folder import Sweep
from risemu.sweep.manifest import MANIFEST

_FAILURES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def check_holds_results(folder: Path) -> None:
    try:
        names = {file.name for file in folder.iterdir()}
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from None
    if not names & {SCENARIO, MANIFEST}:
        raise InputError(
            f"{folder} is not a run's or a sweep's folder: it has no {SCENARIO} or {MANIFEST}"
        )


def is_paper(sweep: Sweep) -> bool:
    """Whether `risemu paper` finished this sweep, and so left its own figures and tables."""
    from risemu.paper.setting import POWERS_DBM, SCHEMES

    grid = [("optimizer.scheme", list(SCHEMES)), ("bs.power_dbm", list(POWERS_DBM))]
    finished = sweep.complete and (sweep.folder / "convergence.csv").exists()
    return finished and list(sweep.over.items()) == grid


@contextmanager
def saving(target: Path) -> Iterator[BinaryIO]:
    """Write a file whole or not at all. One that cannot be made is refused before any work."""
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not a file: give --out a file's name")
        with replacing(target) as stream:
            yield stream
    except OSError as error:
        message = f"cannot write {target}: {error.strerror}; choose another place with --out"
        raise (RunError if error.errno in _FAILURES else InputError)(message) from None
