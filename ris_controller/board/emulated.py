"""An emulated OpenSourceRIS board on a pseudo-terminal, which opens like any serial port.

Like the firmware, it takes its wire time, ignores a malformed or overlapping command and one that
ends in CRLF, and is deaf while it boots. It has no Bluetooth, and so no ``!BT-Key``.
"""

import math
import os
import re
import select
import threading
import time
import tty
from contextlib import suppress

_IDLE_S = 0.02
BYTE_S = 10 / 115200
BOOT_S = 0.53
"""The sum of the firmware's waits between a reset and its banner."""

_BANNER = (
    b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:   0\n"
    b"Row count: 16\nColumn count: 16\n\n#READY!\n"
)
_CLEARED = b"0" * 64
_UNFINISHED = re.compile(rb"![0-9A-Z=-]{0,127}|\?[A-Z]{0,127}")


class Firmware:
    """What firmware 1.1 answers, and when, in seconds on any one clock. It does no I/O."""

    def __init__(self, boot_s: float = BOOT_S) -> None:
        self.pattern = _CLEARED
        """The latched pattern, in upper-case hex digits."""
        self.outbox: list[tuple[float, bytes]] = []
        """Replies, each with the time at which its last byte has crossed the wire."""
        self._boot_s = boot_s
        self._command = b""
        self._wire_free_at = self._deaf_until = -math.inf

    def receive(self, data: bytes, now: float) -> None:
        """Take bytes that the host began to send at `now`."""
        for byte in data.upper():
            self._wire_free_at = arrival = max(now, self._wire_free_at) + BYTE_S
            if arrival < self._deaf_until:
                continue
            if byte == ord("\n"):
                command, self._command = self._command, b""
                self._obey(command, arrival)
            else:  # a byte out of place, even a new ! or ?, is lost along with the command
                longer = self._command + bytes([byte])
                self._command = longer if _UNFINISHED.fullmatch(longer) else b""

    def reboot(self, now: float) -> None:
        self.pattern, self._command, self.outbox = _CLEARED, b"", []
        self._reply(_BANNER, now + self._boot_s)

    def _obey(self, command: bytes, now: float) -> None:
        if re.fullmatch(rb"!0X[0-9A-F]{64}", command):
            self.pattern = command[3:]
            self._reply(b"#OK\n", now)
        elif command == b"?PATTERN":
            self._reply(b"#0X" + self.pattern + b"\n", now)
        elif command == b"?VEXT":
            self._reply(b"#00.00 V\n", now)
        elif command == b"?SERIALNO":
            self._reply(b"#SerNo:   0\n", now)
        elif command == b"!RESET":
            self.reboot(now)

    def _reply(self, text: bytes, start: float) -> None:
        self._deaf_until = start + len(text) * BYTE_S
        self.outbox.append((self._deaf_until, text))


class EmulatedBoard:
    """It serves from a thread of its own until `close`, which is like pulling its plug."""

    def __init__(self, firmware: Firmware | None = None) -> None:
        self.firmware = firmware or Firmware()
        # The host's end stays open here too, so that hosts may come and go.
        self._board_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._board_end, False)
        self.port = os.ttyname(self._host_end)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        try:
            while not self._closing.is_set():
                self._turn(self.firmware)
        finally:
            os.close(self._board_end)
            os.close(self._host_end)

    def _turn(self, firmware: Firmware) -> None:
        wait_s = firmware.outbox[0][0] - time.monotonic() if firmware.outbox else _IDLE_S
        readable = select.select([self._board_end], [], [], min(max(wait_s, 0), _IDLE_S))[0]
        with suppress(BlockingIOError):  # a host that does not read loses replies
            if readable:
                firmware.receive(os.read(self._board_end, 4096), time.monotonic())
            while firmware.outbox and firmware.outbox[0][0] <= time.monotonic():
                os.write(self._board_end, firmware.outbox.pop(0)[1])
