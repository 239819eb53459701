"""The connection to a board: blocking calls that each try once, and report what happened."""

import logging
import threading

import numpy as np

from ris_controller.board.drivers import MODELS, Driver
from ris_controller.board.line import (
    Disconnected,
    Fault,
    Line,
    Rebooted,
    latency_timer,
    require_pyserial,
)
from riscore.arrays import IntArray
from riscore.errors import InputError
from riscore.scenario.settings.hardware import BOARDS, EMULATED, Board

log = logging.getLogger(__name__)


def check_board(settings: Board) -> None:
    """Refuse a board that this host could not reach. Nothing is sent to it."""
    if settings.driver is None:
        return
    require_pyserial()
    model = MODELS[settings.driver]
    if settings.port == EMULATED:
        if model.emulate is None:
            raise InputError(f"board.driver = {settings.driver} is not emulated: set board.port")
        return
    try:
        line = Line(settings.port, model.baud, settings.timeout_s, threading.Event())
    except Disconnected as fault:
        raise InputError(
            f'board.port = {settings.port} {fault}; "{EMULATED}" runs without hardware'
        ) from None
    line.close()
    if (line.latency_s or 0) > 0.002:
        log.warning(
            "the USB bridge at board.port = %s holds each reply for up to %g ms, which can make "
            "patterns late in real time: as root, write 1 to %s",
            settings.port,
            1000 * (line.latency_s or 0),
            latency_timer(settings.port),
        )


class Connection:
    """It opens the port on first use, and again after a disconnection."""

    def __init__(self, settings: Board) -> None:
        assert settings.driver is not None
        facts, self._model = BOARDS[settings.driver], MODELS[settings.driver]
        self._settings = settings
        self.held: IntArray = np.zeros(facts.rows * facts.columns, np.uint8)
        """The pattern that the board was last known to hold."""
        emulate = self._model.emulate if settings.port == EMULATED else None
        self._emulated = emulate() if emulate else None
        self._open: tuple[Line, Driver] | None = None
        self._in_step = False
        self._lock, self._closing = threading.Lock(), threading.Event()

    def attempt(self, pattern: IntArray | None) -> Fault | None:
        """Set a pattern. With None, only look for a reboot or a disconnection."""
        with self._lock:
            try:
                if pattern is None:
                    self._driver().listen()
                else:
                    self._set(self._driver(), pattern)
            except Fault as fault:
                self._in_step = False
                if isinstance(fault, Rebooted):
                    self.held = np.zeros_like(self.held)
                elif isinstance(fault, Disconnected):
                    self._hang_up()
                    self._closing.wait(self._settings.timeout_s)  # for it to be plugged in again
                return fault
            return None

    def close(self) -> None:
        """Ends an attempt that is under way. The board keeps its pattern."""
        self._closing.set()
        with self._lock:
            self._hang_up()
        if self._emulated:
            self._emulated.close()

    def _set(self, driver: Driver, pattern: IntArray) -> None:
        if not self._in_step:
            # Replies come in order, so after this one no late acknowledgement is left to be
            # mistaken for that of a later pattern.
            self.held, self._in_step = driver.recover(), True
            if np.array_equal(self.held, pattern):
                return
        driver.write(pattern)
        self.held = pattern
        if self._settings.read_back:
            self.held = driver.read()

    def _driver(self) -> Driver:
        if self._closing.is_set():
            raise Disconnected("was released")
        if self._open is None:
            port = self._emulated.port if self._emulated else self._settings.port
            line = Line(port, self._model.baud, self._settings.timeout_s, self._closing)
            self._open = line, self._model.driver(line)
        return self._open[1]

    def _hang_up(self) -> None:
        if self._open is not None:
            self._open[0].close()
        self._open = None
