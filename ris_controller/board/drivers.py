"""What a driver must do, and the drivers that there are."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ris_controller.board.emulated import EmulatedBoard
from ris_controller.board.line import Line, Rebooted
from riscore.arrays import IntArray
from riscore.scenario.settings.hardware import DriverName

_OK = re.compile(rb"#OK$")
_PATTERN = re.compile(rb"#0X([0-9A-F]{64})$")


class Driver(Protocol):
    """One board's protocol. A pattern has a code for each element, row by row from the top left.

    A method tries once. It may block for the line's time-out, and may raise any Fault.
    """

    def write(self, pattern: IntArray) -> None:
        """Set the pattern, and return once the board has acknowledged it."""

    def read(self) -> IntArray:
        """The pattern that the board holds."""

    def recover(self) -> IntArray:
        """Like `read`, when the port is newly opened or the previous command failed."""

    def listen(self) -> None:
        """Without waiting, raise Rebooted if the board has said so."""


class OpenSourceRis:
    """The driver for github.com/mheinri/OpenSourceRIS, firmware 1.1.

    A pattern is 64 hex digits: the top left element is the most significant bit, and 1 is ON.
    One command is in flight at a time, because the firmware drops any that overlaps another.
    """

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


@dataclass(frozen=True)
class Model:
    driver: Callable[[Line], Driver]
    baud: int
    emulate: Callable[[], EmulatedBoard] | None = None


MODELS: dict[DriverName, Model] = {
    "opensourceris": Model(OpenSourceRis, 115200, EmulatedBoard),
}
