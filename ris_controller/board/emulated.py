"""An emulated OpenSourceRIS board on a pseudo-terminal, which opens like any serial port.

Like the firmware, it takes its wire time, ignores a malformed or overlapping command and one that
ends in CRLF, and is deaf while it boots. It has no Bluetooth, and so no ``!BT-Key``.
"""

import os
import select
import threading
import time
import tty
from contextlib import suppress

from ris_controller.board.firmware import Firmware

_IDLE_S = 0.02


class EmulatedBoard:
    """It serves from a thread of its own until `close`, which is like pulling its plug."""

    def __init__(self, firmware: Firmware | None = None) -> None:
        self.firmware = firmware or Firmware()
        # The host's end stays open here too, so that hosts may come and go.
        self._board_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._board_end, False)
        self.port = os.ttyname(self._host_end)
        self._rebooting, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def reboot(self) -> None:
        self._rebooting.set()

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
        if self._rebooting.is_set():
            self._rebooting.clear()
            firmware.reboot(time.monotonic())
        with suppress(BlockingIOError):  # a host that does not read loses replies
            if readable:
                firmware.receive(os.read(self._board_end, 4096), time.monotonic())
            while firmware.outbox and firmware.outbox[0][0] <= time.monotonic():
                os.write(self._board_end, firmware.outbox.pop(0)[1])
