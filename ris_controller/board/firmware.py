"""What an OpenSourceRIS board with firmware 1.1 answers, and when. No I/O."""

import math
import re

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
    """Times are seconds on any one clock. What it cannot parse gets no reply."""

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
