"""The one loop that connects any node to its sockets."""

import gc
import logging
import os
import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from riscore.errors import InputError, Refused, RunError
from riscore.radio.schedule import pattern_count, pilot_length
from riscore.runtime.agreement import Mismatch
from riscore.runtime.node import DIALS, Actions, Job, Node, Send, peers_of
from riscore.runtime.roster import HEARTBEAT_S, Roster, Route
from riscore.runtime.transport import Transport
from riscore.runtime.workers import Workers
from riscore.scenario import Scenario
from riscore.wire.messages import Bye, Hello, Housekeeping, Role, Status, decode, encode
from riscore.wire.packets import is_packet

_WATCH_S = 0.02
_DESIGNS_A_REPORT = 3
"""A realtime BBU that has been held up may finish several in one frame."""

log = logging.getLogger(__name__)


def message_limit(scenario: Scenario) -> int:
    """Bytes in the longest message that a node reads: the scenario's largest, and 1 MiB more."""
    s, antennas, users = scenario, scenario.bs.antennas, scenario.ue.count
    csi = s.ris.elements * (antennas + users) + 2 * antennas * users
    design = csi + s.ris.elements + s.csi.measured * s.ris.groups * users * antennas
    samples = s.frame.data_slots * s.frame.slot_symbols * max(antennas, users) + antennas * users
    pilots = pattern_count(s) * max(antennas * pilot_length(s), s.ris.elements)
    return 16 * s.carrier.blocks * max(_DESIGNS_A_REPORT * design, samples, pilots) + 2**20


def _abridged(reason: str) -> str:
    """What fits a bye. A traceback's end says the most."""
    return reason if len(reason) <= 2000 else f"{reason[:500]}\n...\n{reason[-1490:]}"


class Loop:
    def __init__(self, node: Node, transport: Transport) -> None:
        self._node, self._transport = node, transport
        self._roster = Roster(node.role, node.scenario, time.monotonic())
        self._limit = message_limit(node.scenario)
        self._finished_jobs: queue.SimpleQueue[Callable[[float], Actions]] = queue.SimpleQueue()
        self._workers = Workers()
        self._ending: Bye | None = None
        self._ends_the_run = True
        self._under_way = False
        self._said_ready = False
        self._greeted: set[Role] = set()
        self._watch_at = self._heartbeat_at = 0.0
        self._last_mismatch = ""

    def stop(self, status: Status, reason: str, *, end_the_run: bool = True) -> None:
        """Make `run` return. Safe from other threads and from signal handlers."""
        if self._ending is None:
            self._ending = Bye(status=status, reason=_abridged(reason))
            self._ends_the_run = end_the_run
        self._transport.ring()

    def run(self) -> Bye:
        """Serve until the run ends, tell the peers, and return how it ended."""
        try:
            self._perform(self._node.start())
            while self._ending is None:
                self._turn()
            return self._ending
        except Exception as error:
            known = isinstance(error, InputError | RunError)
            self.stop("failed", str(error) if known else f"the {self._node.role}: {error!r}")
            raise
        finally:
            if self._ending and self._ends_the_run:
                self._broadcast(self._ending)
            self._workers.close()
            self._transport.close()
            self._node.close()

    def _turn(self) -> None:
        node = self._node
        watch_by = self._watch_at + _WATCH_S  # a busy node needs no wake-up of its own for that
        timeout_s = min(node.wake_at, watch_by) - time.monotonic()
        for route, frames in self._transport.receive(timeout_s):
            try:
                self._handle(route, frames, time.monotonic())
            except Refused as refusal:
                node.counts[f"refused_{refusal.kind}"] += 1
            if self._ending:
                return
        while not self._finished_jobs.empty():
            self._perform(self._finished_jobs.get()(time.monotonic()))
        if (now := time.monotonic()) >= node.wake_at:
            self._perform(node.wake(now))
        if node.done:
            self.stop("done", "")
        elif now >= self._watch_at or node.ready != self._said_ready:
            self._watch_peers(now)

    def _handle(self, route: Route, frames: list[memoryview], now: float) -> None:
        if len(frames) != 1:
            raise Refused("malformed")
        if len(wire := frames[0]) > self._limit:
            raise Refused("oversized")
        message = decode(wire)
        if isinstance(message, Hello):
            self._greet(route, message, now)
            return
        if (peer := self._roster.peer_at(route)) is None:
            raise Refused("unexpected")
        self._roster.heard(peer, now)
        if isinstance(message, Bye):
            self._ending = message
            return
        self._perform(self._node.receive(peer, message, now))
        if not self._under_way:
            self._under_way = True
            gc.freeze()  # a collection that walked all that start-up loaded would take frames
        if is_packet(wire):
            self._node.counts["received_bytes"] += len(wire)

    def _greet(self, route: Route, hello: Hello, now: float) -> None:
        if self._roster.peer_at(route) is None and isinstance(route, bytes):
            # Answer before judging, so that a peer with another scenario sees the difference too.
            self._transport.send(route, encode(self._hello(now)))
        try:
            newly_ready = self._roster.greet(route, hello, now)
        except Mismatch as mismatch:
            if not self._under_way:
                raise
            if str(mismatch) != self._last_mismatch:
                log.warning("%s", mismatch)
            self._last_mismatch = str(mismatch)
            raise Refused("unexpected") from None
        if newly_ready:
            self._perform(self._node.joined(hello.role, hello, now))

    def _watch_peers(self, now: float) -> None:
        self._watch_at = now + _WATCH_S
        for peer in (*self._transport.hung_up(), *self._roster.silent(now)):
            self._lose(peer)
        connected = self._transport.connected()
        news = connected - self._greeted or self._node.ready != self._said_ready
        self._greeted, self._said_ready = connected, self._node.ready
        if news or now >= self._heartbeat_at:
            self._heartbeat_at = now + HEARTBEAT_S
            self._broadcast(self._hello(now))
        self._roster.notes = self._transport.notes()
        self._roster.check(now)

    def _hello(self, now: float) -> Hello:
        run, time_s = self._node.position(now)
        return Hello(
            role=self._node.role,
            ready=self._node.ready,
            pid=os.getpid(),
            settings=self._roster.agreement.settings,
            features=self._roster.agreement.features,
            code=self._node.code,
            run=run,
            time_s=time_s,
        )

    def _perform(self, actions: Actions) -> None:
        lost = set()
        for action in list(actions):  # messages sent in one burst share ZeroMQ's wake-ups
            if isinstance(action, Job):
                self._workers.start(partial(self._work, action))
            elif not self._send(action):
                lost.add(action.peer)
        for peer in lost:
            self._lose(peer)

    def _send(self, action: Send) -> bool:
        """Returns False if a connection that was there has gone."""
        route, message = self._roster.route_to(action.peer), action.message
        if route is None or (route in DIALS[self._node.role] and route not in self._greeted):
            return True
        wire = message if isinstance(message, bytes) else encode(message)
        return self._transport.send(route, wire)

    def _broadcast(self, message: Housekeeping) -> None:
        self._perform(Send(peer, message) for peer in peers_of(self._node.role))

    def _lose(self, peer: Role) -> None:
        now = time.monotonic()
        if self._ending is None and self._roster.close(peer, now):
            self._perform(self._node.left(peer, now))

    def _work(self, job: Job[Any]) -> None:
        outcome: Future[Any] = Future()
        try:
            outcome.set_result(job.work())
        except Exception as error:
            outcome.set_exception(error)
        self._finished_jobs.put(lambda now: job.then(outcome.result(), now))
        self._transport.ring()
