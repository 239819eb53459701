"""One node in this process, started by hand or as the launcher's child."""

import ctypes
import logging
import os
import signal
import socket
import sys
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

from threadpoolctl import threadpool_limits

from riscore.errors import InputError, RunError, in_words
from riscore.runtime.loop import Loop
from riscore.runtime.node import Node
from riscore.runtime.transport import Transport
from riscore.scenario import Scenario
from riscore.scenario.calling import is_in_own_code
from riscore.scenario.model import from_keys
from riscore.wire.messages import Bye, Role, Status
from risemu.folder.layout import new_run_id
from risemu.folder.summary import Summary
from risemu.folder.writer import RunWriter
from risemu.launch.children import Parent
from risemu.launch.interrupts import on_stop_signal
from risemu.launch.watchdog import Watchdog
from risemu.oran.capture import capturing

_MALLOC_OPTIONS = {-1: 2**28, -4: 0, -8: 1}
"""M_TRIM_THRESHOLD, M_MMAP_MAX and M_ARENA_MAX."""
_NUDGE_S = 0.5
_ORPHAN_S = 3.0
_ORPHANED = "the launcher died"


def _wake_without_preempting() -> None:
    """Let a sender finish its burst before ZeroMQ's thread or a peer takes the core from it."""
    with suppress(OSError):  # a sandbox may forbid it, which costs only some speed
        if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _keep_freed_memory() -> None:
    """Have glibc reuse a wide frame's buffers: fresh pages cost more than the samples in them."""
    with suppress(OSError, AttributeError):  # another C library is only slower
        if sys.platform == "linux":
            mallopt = ctypes.CDLL(None).mallopt
            for option, value in _MALLOC_OPTIONS.items():
                mallopt(option, value)


class NodeProcess:
    """Wires a role's node to its sockets and its files. `lifeline` closes with the launcher."""

    def __init__(
        self,
        role: Role,
        scenario: Scenario,
        listener: socket.socket | None,
        writer: RunWriter | None = None,
        pcap: Path | None = None,
        lifeline: int | None = None,
    ) -> None:
        self._role, self._scenario, self._writer = role, scenario, writer
        self._files = ExitStack()
        self._stopped: Bye | None = None
        self._loop: Loop | None = None
        self._watchdog = Watchdog(role, lifeline) if scenario.code else None
        self._listener, self._pcap = listener, pcap
        self.summary: Summary | None = None

    def serve(self) -> Bye:
        """Run until the run ends or a signal comes. The run folder is concluded either way."""
        on_stop_signal(self._on_signal)
        _wake_without_preempting()
        if self._role in ("aas", "channel_emulator"):
            _keep_freed_memory()
        try:
            with self._files:
                bye = self._run()
        except KeyboardInterrupt:
            bye = self._stopped or Bye(status="failed", reason="your code raised KeyboardInterrupt")
        except Exception as error:
            if self._writer:
                with suppress(RunError):  # the first failure is the one to report
                    self._writer.close("failed", in_words(error))
            raise
        if self._writer:
            self.summary = self._writer.close(bye.status, bye.reason)
        return bye

    def stop(self, status: Status, reason: str, *, end_the_run: bool = True) -> None:
        """Make `serve` return. Safe from other threads and from signal handlers."""
        self._stopped = self._stopped or Bye(status=status, reason=reason)
        if self._loop:
            self._loop.stop(status, reason, end_the_run=end_the_run)

    def _run(self) -> Bye:
        # The sockets come first: they show the peers that a slow import is still alive.
        transport = Transport(self._role, self._scenario, self._listener)
        try:
            self._loop = Loop(self._make_node(self._pcap), transport)
        except BaseException:
            transport.close()
            raise
        if self._stopped:
            self.stop(self._stopped.status, self._stopped.reason)
        sys.setswitchinterval(1e-4)  # a solver's thread must not keep the loop waiting
        with threadpool_limits(1):
            return self._loop.run()

    def _on_signal(self, number: signal.Signals, frame: FrameType | None) -> None:
        reason = f"the {self._role} was stopped by {number.name}"
        can_come_back = self._scenario.clock.realtime and self._role != "channel_emulator"
        self.stop("interrupted", reason, end_the_run=not can_come_back)
        if self._watchdog:
            self._watchdog.answer()
        if is_in_own_code(frame):  # which might never return to the loop
            raise KeyboardInterrupt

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

                assert self._writer is not None
                return make_emulator(self._scenario, self._writer, new_run_id())


def serve_for(launcher: Parent) -> None:
    """A child's life: it gets its orders, and answers with its status and reason."""
    orders = launcher.connection.recv()
    role = orders["role"]
    progress = logging.getLogger("bbu")  # of a design that takes long
    progress.addHandler(logging.StreamHandler())
    progress.setLevel(logging.INFO)
    try:
        process = _make_process(orders, launcher.lifeline)
        launcher.on_death(partial(_stop_as_orphan, process))
        bye = process.serve()
        status, reason = str(bye.status), bye.reason
    except (InputError, RunError) as error:
        status, reason = "refused" if isinstance(error, InputError) else "failed", str(error)
    except (OSError, MemoryError) as error:
        status, reason = "failed", f"the {role}: {in_words(error)}"
    if reason == _ORPHANED and role == "channel_emulator":
        print(f"risemu: {reason}, so the run has stopped", file=sys.stderr)
    launcher.connection.send((status, reason))


def _make_process(orders: dict[str, Any], lifeline: int) -> NodeProcess:
    role, scenario = orders["role"], from_keys(orders["scenario"] | orders["code"])
    listener = None if orders["listener"] is None else socket.socket(fileno=orders["listener"])
    recording = role == "channel_emulator"
    writer = RunWriter(scenario, orders["folder"], claimed=True) if recording else None
    return NodeProcess(role, scenario, listener, writer, orders["pcap"], lifeline)


def _stop_as_orphan(process: NodeProcess) -> None:
    process.stop("failed", _ORPHANED)
    time.sleep(_NUDGE_S)
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        os.kill(os.getpid(), signal.SIGTERM)  # gets the main thread out of the user's code
    time.sleep(_ORPHAN_S)
