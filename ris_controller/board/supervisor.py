"""Keeps a board at the newest pattern, through jobs, so that the node's loop never waits."""

import logging
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from ris_controller.board.connection import Connection, Report
from ris_controller.board.line import Fault
from riscore.arrays import IntArray
from riscore.errors import RunError
from riscore.node import Actions, Job
from riscore.settings.hardware import Board

log = logging.getLogger(__name__)


class Supervisor:
    """One job runs at a time. `changed` gets the time whenever there is news of the board."""

    def __init__(
        self, settings: Board, counts: Counter[str], changed: Callable[[float], Actions]
    ) -> None:
        self._settings, self._counts, self._changed = settings, counts, changed
        self._connection = Connection(settings)
        self.held = self._wanted = self._connection.cleared
        """The pattern that the board was last known to hold."""
        self.confirmed: IntArray | None = None
        """The very array given to `set` that the board has confirmed, until a fault."""
        self._in_flight: IntArray | None = None
        self._is_new = self._busy = False
        self._failures: Counter[str] = Counter()

    @property
    def settled(self) -> bool:
        """Whether the board has confirmed the newest pattern. At first that is all zeros."""
        return self.confirmed is self._wanted

    def set(self, pattern: IntArray) -> Actions:
        """It replaces a pattern that is still waiting for the board."""
        if self._is_new and self._in_flight is not self._wanted:
            self._counts["board_replaced"] += 1
        self._wanted, self._is_new = pattern, True
        return self.attend()

    def attend(self) -> Actions:
        """If the board is free, send it what it lacks, or else listen for a reboot."""
        if self._busy:
            return ()
        self._busy, self._in_flight = True, None if self.settled else self._wanted
        return [Job(partial(self._connection.attempt, self._in_flight), self._finished)]

    def close(self) -> None:
        self._connection.close()

    def _finished(self, report: Report, now: float) -> Actions:
        sent, self._in_flight, self._busy = self._in_flight, None, False
        self.held = report.held
        if report.fault:
            self.confirmed = None
            self._note_failure(report.fault)
        elif sent is not None:
            self.confirmed = sent
            self._failures.clear()
            self._is_new &= not self.settled
            self._counts["board_confirmed"] += 1
            if not np.array_equal(self.held, sent):
                self._counts["board_mismatches"] += 1
        if report.fault or sent is not None:
            yield from self._changed(now)
        if not self.settled:
            yield from self.attend()

    def _note_failure(self, fault: Fault) -> None:
        settings = self._settings
        self._counts[fault.counter] += 1
        self._failures[str(fault)] += 1
        board, tries = f"the board at board.port = {settings.port}", self._failures.total()
        if tries > settings.retries:
            story = ", then ".join(
                text if count == 1 else f"{text}, {count} times"
                for text, count in self._failures.items()
            )
            raise RunError(
                f"{board} {story}. board.retries = {settings.retries} allows no further try: "
                "check its power and its cable"
            )
        if tries == 1:
            log.warning("%s %s; trying again", board, fault)
