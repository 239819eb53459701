"""The one loop that connects any node to its sockets."""

import gc
import os
import queue
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any

from riscore.errors import InputError, Refused, RunError, warn_once
from riscore.runtime.agreement import Mismatch
from riscore.runtime.limits import message_limit
from riscore.runtime.node import DIALS, Actions, Job, Node, Order, Send
from riscore.runtime.roster import HEARTBEAT_S, Roster, Route
from riscore.runtime.transport import Transport
from riscore.runtime.workers import Workers
from riscore.wire.messages import (
    Burst,
    Bye,
    Changed,
    Hello,
    Housekeeping,
    Message,
    Status,
    decode,
    encode,
)
from riscore.wire.packets import is_packet

Wire = bytes | memoryview
_WATCH_S = 0.02
_HOLD_S = 0.003
"""Answers to a long burst leave after this time, so that the peers can work meanwhile."""
_BURST_BYTES = 2**18
_BIN_HEADER_BYTES = 5
_VERSION_FIELD = b"\xa1v\x01"
"""Follows the first byte of our housekeeping, which tells that from a damaged packet."""


def _abridged(reason: str) -> str:
    """What fits a bye. A traceback's end says the most."""
    return reason if len(reason) <= 2000 else f"{reason[:500]}\n...\n{reason[-1490:]}"


def _in_bursts(wires: list[Wire]) -> Iterator[Wire]:
    """A long message goes by itself, since it would be copied."""
    first = size = 0
    for end, following in enumerate([*map(len, wires[1:]), _BURST_BYTES], 1):
        size += len(wires[end - 1]) + _BIN_HEADER_BYTES
        if size + following >= _BURST_BYTES:
            yield encode(Burst(messages=wires[first:end])) if end - first > 1 else wires[first]
            first, size = end, 0


class Loop:
    def __init__(self, node: Node, transport: Transport) -> None:
        self._node, self._transport = node, transport
        self._roster = Roster(node, time.monotonic())
        self._limit = message_limit(node.scenario)
        self._calls: queue.SimpleQueue[Callable[[float], Actions]] = queue.SimpleQueue()
        """What other threads have left for this one."""
        self._workers, self._jobs = Workers(), 0
        self._outbox: dict[str, list[Wire]] = defaultdict(list)
        self._unanswered: set[Future[int]] = set()
        self._ending: Bye | None = None
        self._ends_the_run = True
        self._under_way = False
        self._said_ready = False
        self._greeted: set[str] = set()
        self._watch_at = self._heartbeat_at = 0.0
        self._closed = False

    def stop(self, status: Status, reason: str, *, end_the_run: bool = True) -> None:
        """Make `run` return. Safe from other threads and from signal handlers."""
        if self._ending is None:
            self._ending = Bye(status=status, reason=_abridged(reason))
            self._ends_the_run = end_the_run
        self._transport.ring()

    def steer(self, order: Order) -> Future[int]:
        """Give the node an order, from any thread. The result is the frame from which it holds.

        It fails with InputError if the order is refused, and with RunError if the run ends first.
        """
        answer: Future[int] = Future()
        answer.set_running_or_notify_cancel()
        self._unanswered.add(answer)
        answer.add_done_callback(self._unanswered.discard)
        self._call(partial(self._node.steer, order, answer))
        if self._closed:
            self._answer_no_more()
        return answer

    def run(self) -> Bye:
        """Serve until the run ends, tell the peers, and return how it ended."""
        try:
            self._perform(self._node.start())
            while self._ending is None:
                self._turn()
            return self._ending
        except Exception as error:
            known = isinstance(error, InputError | RunError)
            self.stop("failed", str(error) if known else f"the {self._node.name}: {error!r}")
            raise
        finally:
            self._closed = True
            self._answer_no_more()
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
            self._receive(route, frames)
            self._flush()
            if self._ending:
                return
        for _ in range(self._calls.qsize()):
            self._perform(self._calls.get()(time.monotonic()))
        if (now := time.monotonic()) >= node.wake_at:
            self._perform(node.wake(now))
        if node.done:
            self.stop("done", "")
        elif now >= self._watch_at or node.ready != self._said_ready:
            self._watch_peers(now)

    def _receive(self, route: Route, frames: Sequence[Wire], *, in_burst: bool = False) -> None:
        try:
            self._handle(route, frames, time.monotonic(), in_burst)
        except Refused as refusal:
            self._node.counts[f"refused_{refusal.kind}"] += 1

    def _handle(self, route: Route, frames: Sequence[Wire], now: float, in_burst: bool) -> None:
        peer, wire = self._roster.peer_at(route), frames[0]
        try:
            message = self._read(frames)
        except Refused as refusal:
            if peer is None or not (is_packet(wire) or wire[1:4] == _VERSION_FIELD):
                raise
            refusal.lasting = True
            self._node.refuse(peer, "message", refusal)
            return
        if isinstance(message, Hello):
            self._greet(route, message, now)
            return
        if peer is None:
            raise Refused("unexpected")
        self._roster.heard(peer, now)
        if isinstance(message, Bye):
            self._ending = message
            return
        if isinstance(message, Burst) and not in_burst:
            for part in message.messages:
                self._receive(route, [part], in_burst=True)
                if time.monotonic() > now + _HOLD_S:
                    self._flush()
                    now = time.monotonic()
            return
        self._post(self._node.take(peer, message, now, len(wire) * is_packet(wire)))
        if not self._under_way and not isinstance(message, Changed):
            self._under_way = True
            gc.freeze()  # a collection that walked all that start-up loaded would take frames

    def _read(self, frames: Sequence[Wire]) -> Message:
        if len(frames) != 1:
            raise Refused("malformed", "it has several parts")
        if (size := len(frames[0])) > self._limit:
            raise Refused("oversized", f"it has {size:,} bytes, and the limit is {self._limit:,}")
        return decode(frames[0])

    def _greet(self, route: Route, hello: Hello, now: float) -> None:
        if self._roster.peer_at(route) is None and isinstance(route, bytes):
            # Answer before judging, so that a peer with another scenario sees the difference too.
            self._transport.send(route, encode(self._hello(now)))
        try:
            newly_ready = self._roster.greet(route, hello, now)
        except Mismatch as mismatch:
            farewell = Bye(status="failed", reason=_abridged(str(mismatch)))
            self._transport.send(route, encode(farewell))  # it is in no roster, so it gets no other
            if not self._under_way:
                raise
            warn_once(str(mismatch))
            raise Refused("unexpected") from None
        self._perform(self._node.greeted(hello, now))
        if newly_ready:
            self._perform(self._node.joined(hello.name, hello, now))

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
        settings, features = self._roster.agreement.settings, self._roster.agreement.features
        busy = self._jobs > 0
        return self._node.hello(
            now, pid=os.getpid(), settings=settings, features=features, busy=busy
        )

    def _perform(self, actions: Actions) -> None:
        self._post(actions)
        self._flush()

    def _post(self, actions: Actions) -> None:
        for action in actions:
            if isinstance(action, Job):
                self._jobs += 1
                self._workers.start(action.work).add_done_callback(partial(self._done, action))
            else:
                message = action.message
                wire = message if isinstance(message, bytes) else encode(message)
                self._outbox[action.peer].append(wire)

    def _flush(self) -> None:
        """Messages that leave together share ZeroMQ's wake-ups, and so do their answers."""
        outbox, self._outbox = self._outbox, defaultdict(list)
        for peer in [peer for peer, wires in outbox.items() if not self._send(peer, wires)]:
            self._lose(peer)

    def _send(self, peer: str, wires: list[Wire]) -> bool:
        """Returns False if a connection that was there has gone."""
        route = self._roster.route_to(peer)
        if route is None or (route in DIALS[self._node.role] and route not in self._greeted):
            return True
        bursts = _in_bursts(wires) if self._node.offers(peer, "bursts") else wires
        return all(self._transport.send(route, wire) for wire in bursts)

    def _broadcast(self, message: Housekeeping) -> None:
        wire = bytes(encode(message))
        self._perform(Send(peer, wire) for peer in self._node.peers)

    def _lose(self, peer: str) -> None:
        now = time.monotonic()
        if self._ending is None and self._roster.close(peer, now):
            self._perform(self._node.left(peer, now))

    def _done(self, job: Job[Any], outcome: Future[Any]) -> None:
        self._call(partial(self._finish, job, outcome))

    def _finish(self, job: Job[Any], outcome: Future[Any], now: float) -> Actions:
        self._jobs -= 1
        return job.then(outcome.result(), now)

    def _call(self, call: Callable[[float], Actions]) -> None:
        self._calls.put(call)
        self._transport.ring()

    def _answer_no_more(self) -> None:
        for answer in self._unanswered.copy():
            with suppress(InvalidStateError):  # another thread has been quicker
                answer.set_exception(RunError("the run has ended"))
