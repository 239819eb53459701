"""The ways in which things fail."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Literal


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The command line exits with status 2.

    >>> from riscore import load_scenario
    >>> try:
    ...     load_scenario(overrides={"ris.bits": 9})
    ... except InputError as error:
    ...     print(error)
    ris.bits = 9 is not allowed: it must be a whole number from 1 to 4
    """


class RunError(RuntimeError):
    """Something failed while running. The command line exits with status 1.

    >>> from riscore import Scenario
    >>> from bbu import design
    >>> sizes = {"bs.antennas": 1, "ue.count": 1, "ris.rows": 1, "ris.columns": 1}
    >>> faulty = Scenario().with_overrides(sizes | {"optimizer.scheme": lambda seen: 1 / 0})
    >>> try:
    ...     design([[1]], [[1]], faulty)
    ... except RunError as error:
    ...     print(str(error).splitlines()[-1])
    ZeroDivisionError: division by zero
    """


class Refused(Exception):
    """A message from a peer cannot be used. The node counts it under `kind`.

    A refusal is `lasting` if the fault is in what the message holds, and not in when it came.
    """

    def __init__(
        self,
        kind: Literal["malformed", "oversized", "version", "checksum", "range", "unexpected"],
        why: str = "",
        *,
        lasting: bool = False,
    ) -> None:
        super().__init__(f"{kind}: {why}" if why else kind)
        self.kind, self.lasting = kind, lasting


def in_words(error: Exception) -> str:
    """One message for a failure of ours or of the machine."""
    if isinstance(error, MemoryError):
        return "this machine ran out of memory: use a smaller scenario, or fewer workers"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror if error.filename is None else f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Put the file, key or point that an InputError is about in front of its message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


@contextmanager
def refusing(attempt: str, kind: type[Exception] = InputError) -> Iterator[None]:
    """Turn an OSError into a message such as "cannot read a.toml: Permission denied"."""
    try:
        yield
    except OSError as error:
        raise kind(f"{attempt}: {error.strerror}") from None


warn_once = lru_cache(maxsize=32)(logging.getLogger(__name__).warning)
"""For a warning whose cause is met again in every frame, or at every point of a sweep."""
