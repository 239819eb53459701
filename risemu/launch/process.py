"""One node in this process."""

import os
import signal
import socket
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from riscore.errors import RunError
from riscore.runtime.loop import Loop
from riscore.runtime.node import Node
from riscore.runtime.transport import Transport
from riscore.scenario import Scenario
from riscore.wire.messages import Bye, Role
from risemu.folder.keeper import Keeper
from risemu.folder.layout import new_run_id
from risemu.folder.summary import Summary
from risemu.oran.capture import capturing

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@dataclass(frozen=True)
class Outcome:
    bye: Bye
    summary: Summary | None


def _wake_without_preempting() -> None:
    """Let a sender finish its burst before ZeroMQ's thread or a peer takes the core from it."""
    with suppress(OSError):
        if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


class NodeProcess:
    """Wires a role's node to its sockets and its files."""

    def __init__(
        self,
        role: Role,
        scenario: Scenario,
        listener: socket.socket | None,
        keeper: Keeper | None = None,
        pcap: Path | None = None,
    ) -> None:
        self._role, self._scenario, self._keeper = role, scenario, keeper
        self._files = ExitStack()
        _wake_without_preempting()
        self.loop = Loop(self._make_node(pcap), Transport(role, scenario, listener))

    def serve(self) -> Outcome:
        """Run until the run ends or a signal comes. The run folder is concluded either way."""
        for number in STOP_SIGNALS:
            signal.signal(number, self._on_signal)
        sys.setswitchinterval(1e-4)  # a solver's thread must not keep the loop waiting
        with self._files, threadpool_limits(1):
            try:
                bye = self.loop.run()
            except Exception as error:
                if self._keeper:
                    with suppress(RunError):  # the first failure is the one to report
                        self._keeper.close("failed", str(error))
                raise
        return Outcome(bye, self._keeper.close(bye.status, bye.reason) if self._keeper else None)

    def _on_signal(self, number: int, _: object) -> None:
        reason = f"the {self._role} was stopped by {signal.Signals(number).name}"
        can_come_back = self._scenario.clock.realtime and self._role != "channel_emulator"
        self.loop.stop("interrupted", reason, end_the_run=not can_come_back)

    def _make_node(self, pcap: Path | None) -> Node:
        """Each role imports only its own package, so only the BBU pays for Numba."""
        match self._role:
            case "bbu":
                from bbu.node import make_bbu

                if pcap is None:
                    return make_bbu(self._scenario)
                tap = self._files.enter_context(capturing(self._scenario, pcap))
                return make_bbu(self._scenario, tap)
            case "aas":
                from aas.node import AasNode

                return AasNode(self._scenario)
            case "ris_controller":
                from ris_controller.node import ControllerNode

                return ControllerNode(self._scenario)
            case "channel_emulator":
                from channel_emulator.node import make_emulator

                assert self._keeper is not None
                return make_emulator(self._scenario, self._keeper, new_run_id())
