"""Saving one file that is made from a folder, such as its report."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from riscore.errors import InputError, RunError
from risemu.folder.layout import replacing

_FAILURES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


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
