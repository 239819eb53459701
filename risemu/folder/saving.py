"""Writing files whole or not at all, and telling ours from the user's."""

import errno
import json
import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from riscore.errors import InputError, RunError, refusing
from riscore.files import file_sha256, read_head

LEDGER = ".written.json"
"""The SHA-256 of each file that risemu made from a folder's results, such as its report."""

_FAILURES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_HEAD_BYTES = 512

_BY_SCIPY = b"MATLAB 5.0 MAT-file Platform:"
"""MATLAB's own files begin otherwise."""

ELSEWHERE = "choose another place with --out"
_EXPORTED = {"scenario", "summary", "sweep", "results", "sum_rate", "frames", "links", "designs"}
_EXPORTED |= {"convergence", "events", "frame", "H", "G", "D", "W", "theta"}

log = logging.getLogger(__name__)


@contextmanager
def creating(what: object, remedy: str = "") -> Iterator[None]:
    """A full or faulty disk is a failure. Anything else, such as a wrong path, is bad input."""
    try:
        yield
    except OSError as error:
        kind = RunError if error.errno in _FAILURES else InputError
        raise kind(f"cannot write {what}: {error.strerror}{remedy and '; '}{remedy}") from None


def writing(folder: Path) -> AbstractContextManager[None]:
    """Turns an OSError into a RunError that names the folder."""
    return refusing(f"cannot write in {folder}", RunError)


@contextmanager
def replacing(file: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """Write a file whole or not at all. Only its owner can ever read a `private` one."""
    draft = file.with_name(f".{file.name}.{os.getpid()}")
    try:
        draft.unlink(missing_ok=True)
        opener = partial(os.open, mode=0o600 if private else 0o666)
        with open(draft, "x+b", opener=opener) as stream:
            yield stream
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def write_file(file: Path, content: bytes, *, private: bool = False) -> None:
    with replacing(file, private=private) as stream:
        stream.write(content)


@contextmanager
def saving(target: Path) -> Iterator[BinaryIO]:
    """Write a file that is made from results. One that cannot be made is refused before any work.

    In a run's or a sweep's folder it is marked as ours.
    """
    with creating(target, ELSEWHERE):
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not a file: give --out a file's name")
        with replacing(target) as stream:
            yield stream
        if target.with_name("scenario.toml").exists():
            mark_ours(target)


def mark_ours(*files: Path) -> None:
    """Note in their folder that risemu wrote these files, as they are now."""
    folder = files[0].parent
    _save_ledger(folder, _ledger(folder) | {file.name: file_sha256(file) for file in files})


def is_ours(file: Path) -> bool:
    """Whether risemu wrote this file, and no one has changed it since."""
    if file.is_symlink() or not file.is_file():
        return False
    if (digest := _ledger(file.parent).get(file.name)) is not None:
        return digest == file_sha256(file)
    return _looks_ours(file)


def remove_ours(folder: Path, names: Iterable[str]) -> None:
    """Delete those of these files that are ours, and say which others stay."""
    ledger = _ledger(folder)
    for name in names:
        if is_ours(file := folder / name):
            file.unlink()
            ledger.pop(name, None)
        elif os.path.lexists(file):
            log.warning("%s stays, since risemu did not write it or it has been changed", file)
    if ledger != _ledger(folder):
        _save_ledger(folder, ledger)


def is_report(file: Path) -> bool:
    return b'<meta name="generator" content="risemu' in read_head(file, _HEAD_BYTES)


def _looks_ours(file: Path) -> bool:
    """Version 0.1.0 kept no ledger, so its reports and exports are known by their content."""
    if read_head(file, len(_BY_SCIPY)) != _BY_SCIPY:
        return is_report(file)
    from scipy.io.matlab import MatReadError, whosmat

    try:
        names = {name for name, _, _ in whosmat(file)}
    except (MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error):  # cut short
        return False
    return {"scenario", "summary"} < names <= _EXPORTED


def _ledger(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / LEDGER).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError, RecursionError):
        return {}


def _save_ledger(folder: Path, ledger: dict[str, str]) -> None:
    if ledger:
        write_file(folder / LEDGER, json.dumps(ledger, indent=2, sort_keys=True).encode() + b"\n")
    else:
        (folder / LEDGER).unlink(missing_ok=True)
