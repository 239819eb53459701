"""A serial port that carries lines of text, and never waits longer than it was told to."""

import errno
import os
import termios
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import ClassVar

from riscore.errors import InputError

_POLL_S = 0.01
_LONGEST_LINE = 4096
_TTYS = Path("/sys/class/tty")
_USUAL_LATENCY_S = 0.016
_CAUSES = {
    errno.EACCES: "permission denied (is this user in the port's group, such as dialout?)",
    errno.EWOULDBLOCK: "another program is using it",
}


class Fault(Exception):
    """The board failed in a way that another try may mend. The text continues "the board …"."""

    counter: ClassVar[str]


class Silent(Fault):
    counter = "board_timeouts"


class Rebooted(Fault):
    """Every element is back at code 0."""

    counter = "board_reboots"


class Disconnected(Fault):
    counter = "board_disconnects"


def require_pyserial() -> None:
    try:
        import serial

        serial.Serial  # noqa: B018 (an unrelated package is called serial too)
    except (ImportError, AttributeError):
        raise InputError(
            "board.driver needs the extra `hardware`: run pip install pyserial"
        ) from None


def latency_timer(port: str) -> Path:
    """The file in which Linux shows an FTDI bridge's latency timer, in milliseconds."""
    return _TTYS / Path(port).resolve().name / "device" / "latency_timer"


def _read_latency(port: str) -> float | None:
    try:
        return int(latency_timer(port).read_bytes()) / 1000
    except (OSError, ValueError):  # other ports have no such timer
        return None


class Line:
    """8 data bits, no parity, 1 stop bit and no flow control. Setting `stop` ends any wait."""

    def __init__(self, port: str, baud: int, timeout_s: float, stop: threading.Event) -> None:
        import serial

        self._timeout_s, self._stop = timeout_s, stop
        self._received = b""
        try:
            self._serial = serial.Serial(
                port, baud, timeout=_POLL_S, write_timeout=timeout_s, exclusive=True
            )
        except (OSError, termios.error) as error:
            number = getattr(error, "errno", None)
            cause = _CAUSES.get(number, os.strerror(number)) if number else "not a serial port"
            raise Disconnected(f"cannot be opened: {cause}") from None
        # A USB bridge holds a short reply until its latency timer runs out.
        with suppress(ValueError, NotImplementedError):  # this port or system has no such mode
            self._serial.set_low_latency_mode(True)
        self.latency_s = _read_latency(port)
        """What the bridge's timer is now set to, or None if the port does not tell."""

    def send(self, data: bytes) -> None:
        with self._in_use():
            self._serial.write(data)

    def waiting(self) -> Iterator[bytes]:
        """The whole lines that have already come, without their ends."""
        return self._read(at_least=0)

    def replies(self) -> Iterator[bytes]:
        """Lines as they come. Raises Silent if the caller still wants more after the time-out."""
        held_s = _USUAL_LATENCY_S if self.latency_s is None else self.latency_s
        deadline = time.monotonic() + self._timeout_s + held_s
        while time.monotonic() < deadline and not self._stop.is_set():
            yield from self._read(at_least=1)
        yield from self.waiting()  # if this host was the slow one, the reply is here
        raise Silent(f"gave no valid reply in {self._timeout_s:g} s (board.timeout_s)")

    def close(self) -> None:
        with suppress(OSError, termios.error):  # an unplugged port has nothing left to lose
            self._serial.reset_output_buffer()  # or closing would wait for unsent bytes
        with suppress(OSError):
            self._serial.close()

    def _read(self, at_least: int) -> Iterator[bytes]:
        with self._in_use():
            fresh = self._serial.read(max(at_least, self._serial.in_waiting))
        self._received = self._received[-_LONGEST_LINE:] + fresh
        while b"\n" in self._received:
            line, _, self._received = self._received.partition(b"\n")
            yield line.strip()

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:  # which pyserial's own errors are
            raise Disconnected("was disconnected") from error
