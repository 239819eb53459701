"""One node in this process, started by hand or as the launcher's child."""

import ctypes
import logging
import os
import pickle
import signal
import socket
import sys
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

from threadpoolctl import threadpool_limits

from riscore.errors import InputError, RunError, in_words
from riscore.runtime.loop import Loop
from riscore.runtime.node import Node, Order, role_of
from riscore.runtime.transport import Transport
from riscore.scenario import Scenario
from riscore.scenario.calling import is_in_own_code
from riscore.scenario.references import CODE_KEYS
from riscore.wire.messages import Bye, Status
from risemu.folder.layout import new_run_id
from risemu.folder.summary import Summary
from risemu.folder.writer import RunWriter
from risemu.launch.children import Parent
from risemu.launch.control import ControlPort, view
from risemu.launch.interrupts import Watchdog, on_stop_signal
from risemu.oran.capture import capturing

_MALLOC_OPTIONS = {-1: 2**28, -4: 0, -8: 1}
"""M_TRIM_THRESHOLD, M_MMAP_MAX and M_ARENA_MAX."""
_ABSENT_RADIO_S = 1.0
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
    """Wires a node to its sockets and its files. `lifeline` closes with the launcher.

    The channel emulator has the `writer`, and takes orders on the `control` port.
    """

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        listener: socket.socket | None,
        writer: RunWriter | None = None,
        control: ControlPort | None = None,
        pcap: Path | None = None,
        lifeline: int | None = None,
    ) -> None:
        self._name, self._scenario, self._writer = name, scenario, writer
        self._listener, self._control, self._pcap = listener, control, pcap
        self._held, self._realtime = ExitStack(), scenario.clock.realtime
        self._stopped: Bye | None = None
        self._loop: Loop | None = None
        self._started = threading.Event()
        self._watchdog = Watchdog(name, lifeline) if scenario.hashes(*CODE_KEYS) else None
        self.summary: Summary | None = None

    def serve(self) -> Bye:
        """Run until the run ends or a signal comes. The run folder is concluded either way."""
        on_stop_signal(self._on_signal)
        _wake_without_preempting()
        if self._name in ("aas", "channel_emulator"):
            _keep_freed_memory()
        try:
            with self._held:
                if self._control:
                    self._held.enter_context(self._control.answering(self._answer))
                    self._held.callback(self._started.set)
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
        role, network = role_of(self._name), self._scenario.network
        transport = Transport(role, network, self._listener, realtime=self._realtime)
        try:
            self._loop = Loop(self._make_node(), transport)
        except BaseException:
            transport.close()
            raise
        self._started.set()
        if self._writer:
            self._writer.stop_run = partial(self._loop.steer, Order(stop=True))
        if self._stopped:
            self.stop(self._stopped.status, self._stopped.reason)
        sys.setswitchinterval(1e-4)  # a solver's thread must not keep the loop waiting
        with threadpool_limits(1):
            return self._loop.run()

    def _answer(self, request: dict[str, Any]) -> Any:
        """A request on the control port, in a thread of its own."""
        if "frames_after" in request:
            recorder = self._writer.recorder if self._writer else None
            return view(recorder, request["frames_after"]) if recorder else {}
        self._started.wait()
        if self._loop is None:
            raise RunError("the run could not start")
        frame = self._loop.steer(order := Order(**request)).result()
        if order.stop and self._scenario.radio.enabled:
            threading.Thread(target=self._end_without_radio, daemon=True).start()
        return frame

    def _end_without_radio(self) -> None:
        """A run that has been stopped does not wait for a radio that is absent."""
        recorder, before = self._writer.recorder if self._writer else None, None
        while recorder and recorder.radio and not self.summary:
            radio = recorder.radio.summary()
            if radio["waiting_for"] and radio["samples"] == before:
                self.stop("done", "")
                return
            before = radio["samples"]
            time.sleep(_ABSENT_RADIO_S)

    def _on_signal(self, number: signal.Signals, frame: FrameType | None) -> None:
        reason = f"the {self._name} was stopped by {number.name}"
        can_come_back = self._realtime and self._name != "channel_emulator"
        self.stop("interrupted", reason, end_the_run=not can_come_back)
        if self._watchdog:
            self._watchdog.answer()
        if is_in_own_code(frame):  # which might never return to the loop
            raise KeyboardInterrupt

    def _make_node(self) -> Node:
        """Each role imports only its own package, so only the BBU pays for Numba."""
        match role_of(self._name):
            case "bbu":
                from bbu.node import make_bbu

                if self._pcap is None:
                    return make_bbu(self._scenario)
                tap = self._held.enter_context(capturing(self._scenario, self._pcap))
                return make_bbu(self._scenario, tap)
            case "aas":
                from aas.node import AasNode

                return AasNode(self._scenario)
            case "ris_controller":
                from ris_controller.node import ControllerNode

                return ControllerNode(self._scenario, self._name)
            case "channel_emulator":
                from channel_emulator.node import make_emulator

                assert self._writer is not None
                return make_emulator(self._scenario, self._writer, new_run_id())


@dataclass(frozen=True)
class NodePlan:
    """What the launcher sends a child. Sockets go by the descriptors that it has inherited."""

    name: str
    pickled_scenario: bytes
    folder: Path
    pcap: Path | None
    listener: int | None
    control: tuple[int, str] | None
    """The channel emulator's control port, and its token."""

    def make_process(self, lifeline: int) -> NodeProcess:
        scenario = pickle.loads(self.pickled_scenario)
        listener = None if self.listener is None else socket.socket(fileno=self.listener)
        writer = control = None
        if self.control:
            writer = RunWriter(scenario, self.folder, claimed=True)
            control = ControlPort(socket.socket(fileno=self.control[0]), self.control[1])
        return NodeProcess(self.name, scenario, listener, writer, control, self.pcap, lifeline)


def serve_for(launcher: Parent) -> None:
    """A child's life: it gets its `NodePlan`, and answers with its status and reason."""
    plan: NodePlan = launcher.connection.recv()
    _log_to_the_terminal()
    try:
        process = plan.make_process(launcher.lifeline)
        launcher.on_death(partial(_stop_as_orphan, process))
        bye = process.serve()
        status, reason = str(bye.status), bye.reason
    except (InputError, RunError) as error:
        status, reason = "refused" if isinstance(error, InputError) else "failed", str(error)
    except (OSError, MemoryError) as error:
        status, reason = "failed", f"the {plan.name}: {in_words(error)}"
    if reason == _ORPHANED and plan.name == "channel_emulator":
        print(f"risemu: {reason}, so the run has stopped", file=sys.stderr)
    launcher.connection.send((status, reason))


def _log_to_the_terminal() -> None:
    """The warnings of our packages, and the progress of a design that takes long."""
    notes, warnings = logging.StreamHandler(), logging.StreamHandler()
    notes.addFilter(lambda record: record.levelno < logging.WARNING)
    warnings.setLevel(logging.WARNING)
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    for package in "risemu", "riscore", "bbu", "ris_controller", "channel_emulator":
        logging.getLogger(package).handlers = [notes, warnings]
    logging.getLogger("bbu").setLevel(logging.INFO)


def _stop_as_orphan(process: NodeProcess) -> None:
    process.stop("failed", _ORPHANED)
    time.sleep(_NUDGE_S)
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        os.kill(os.getpid(), signal.SIGTERM)  # gets the main thread out of the user's code
    time.sleep(_ORPHAN_S)
