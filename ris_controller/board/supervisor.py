"""Keeps a board at the newest pattern, through jobs, so that the node's loop never waits."""

import logging
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from ris_controller.board.connection import Connection
from ris_controller.board.line import Fault
from riscore.arrays import IntArray
from riscore.errors import RunError
from riscore.runtime.node import Actions, Job
from riscore.scenario.panels import Panel

log = logging.getLogger(__name__)


class Supervisor:
    """One job runs at a time. `changed` gets the time whenever there is news of the board."""

    def __init__(
        self, panel: Panel, counts: Counter[str], changed: Callable[[float], Actions]
    ) -> None:
        self._panel, self._counts, self._changed = panel, counts, changed
        self._connection = Connection(panel.board)
        self.held = self._wanted = self._connection.held
        """The pattern that the board was last known to hold."""
        self.newest = self.confirmed = 0
        """Patterns are numbered as they are set. Number 0 is all zeros, which comes first."""
        self.settled = False
        """Whether the board has confirmed the newest pattern, with no fault since."""
        self._busy = False
        self._failures: Counter[str] = Counter()

    def set(self, pattern: IntArray) -> Actions:
        """It replaces a pattern that is still waiting for the board."""
        self._wanted, self.settled = pattern, False
        self.newest += 1
        return self.attend()

    def attend(self) -> Actions:
        """If the board is free, send it what it lacks, or else listen for a reboot.

        Between patterns, a reboot or a pulled plug is noticed, but silence is not.
        """
        if self._busy:
            return ()
        self._busy, sent = True, None if self.settled else self._wanted
        work = partial(self._connection.attempt, sent)
        return [Job(work, partial(self._finished, self.newest, sent))]

    def close(self) -> None:
        self._connection.close()

    def _finished(
        self, number: int, sent: IntArray | None, fault: Fault | None, now: float
    ) -> Actions:
        self._busy, self.held = False, self._connection.held
        if fault:
            self.settled = False
            self._note_failure(fault)
        elif sent is not None:
            self._failures.clear()
            self._counts += Counter(
                board_confirmed=int(number > self.confirmed),
                board_replaced=max(0, number - self.confirmed - 1),
                board_mismatches=int(not np.array_equal(self.held, sent)),
            )
            self.confirmed, self.settled = number, number == self.newest
        if fault or sent is not None:
            yield from self._changed(now)
        if not self.settled:
            yield from self.attend()

    def _note_failure(self, fault: Fault) -> None:
        settings, key = self._panel.board, self._panel.key
        self._counts[fault.counter] += 1
        self._failures[str(fault)] += 1
        board, tries = f"the board at {key('board.port')} = {settings.port}", self._failures.total()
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
