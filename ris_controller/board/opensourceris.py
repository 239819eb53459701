"""The driver for OpenSourceRIS (github.com/mheinri/OpenSourceRIS), firmware 1.1.

A pattern is 64 hex digits: the top left element is the most significant bit, and 1 is ON.
"""

import re

import numpy as np

from ris_controller.board.line import Line, Rebooted
from riscore.arrays import IntArray

_OK = re.compile(rb"#OK$")
_PATTERN = re.compile(rb"#0X([0-9A-F]{64})$")


class OpenSourceRis:
    """One command is in flight at a time, because the firmware drops any that overlaps another."""

    def __init__(self, line: Line) -> None:
        self._line = line

    def write(self, pattern: IntArray) -> None:
        digits = np.packbits(pattern).tobytes().hex().upper()
        self._ask(f"!0x{digits}\n".encode(), _OK)

    def read(self) -> IntArray:
        digits = self._ask(b"?Pattern\n", _PATTERN)[1].decode()
        return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))

    def recover(self) -> IntArray:
        self._line.send(b"\n")  # ends a half-received command, which would swallow the next
        return self.read()

    def listen(self) -> None:
        for line in self._line.waiting():
            _check_for_banner(line)

    def _ask(self, command: bytes, reply: re.Pattern[bytes]) -> re.Match[bytes]:
        self.listen()  # nothing that came before a command is its reply
        self._line.send(command)
        lines = map(_check_for_banner, self._line.replies())
        return next(filter(None, map(reply.search, lines)))


def _check_for_banner(line: bytes) -> bytes:
    if b"#READY" in line:
        raise Rebooted("rebooted")
    return line
