"""The ways in which things fail."""

from typing import Literal


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The command line exits with status 2."""


class RunError(RuntimeError):
    """Something failed while running. The command line exits with status 1."""


class Refused(Exception):
    """A message from a peer cannot be used. The node counts it under `kind`, and goes on."""

    def __init__(
        self,
        kind: Literal["malformed", "oversized", "version", "checksum", "range", "unexpected"],
    ) -> None:
        super().__init__(kind)
        self.kind = kind
