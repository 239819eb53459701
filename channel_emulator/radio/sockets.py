"""Ports that speak ZeroMQ as srsRAN and GNU Radio do.

A receiver connects and sends a request, whose content does not matter. A transmitter binds, and
replies with bare little-endian cf32 samples. There is no header, and no time but the count.
"""

import logging
import socket
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from channel_emulator.radio.ports import Input, Output, Samples
from riscore.errors import InputError, RunError

Context = zmq.Context[zmq.Socket[bytes]]

LONGEST_REPLY = 2**18
"""Samples. The peer that takes the fewest, OpenAirInterface, takes 300,000."""
_REQUESTS_AT_ONCE = 16
_READABLE = int(zmq.POLLIN)
_LONGEST_REQUEST_BYTES = 4096
_LINGER_MS = 1000
_TAG_MAGIC = b"\xf0\x5f\x01"

log = logging.getLogger(__name__)


class SocketInput(Input):
    """Keeps requests open while it holds fewer than `capacity` samples.

    To its peer it is a REQ socket. It is a DEALER, so that it can ask ahead: replies then come
    several at a time, and share the cost of a wake-up and of a pass through the filters.
    """

    def __init__(self, name: str, address: str, context: Context, capacity: int) -> None:
        super().__init__(name, address)
        self._context, self._capacity = context, capacity
        self._replies: deque[Samples] = deque()
        self._fault: RunError | None = None
        self.available = self._received = self._longest = 0
        self._connect()

    def sockets(self) -> list[Any]:
        return [self._socket, self._monitor]

    def serve(self, readable: Collection[Any]) -> None:
        if self._socket in readable:
            self._read()
        if self._monitor in readable:
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.met = True
                if self._received:
                    log.warning("%s has a new transmitter from sample %d on", self, self._received)
            elif self.met:
                self._reconnect()
        self._request()

    def take(self, count: int) -> Samples:
        self.available -= count
        self._request()
        return _from_the_front(self._replies, count)

    def check(self) -> None:
        if self._fault and not self.available:
            raise self._fault

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(0)

    def _connect(self) -> None:
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.ipv6 = "[" in self.address
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._monitor = self._socket.get_monitor_socket(events)
        self._open_requests, self.met = 0, False
        try:
            self._socket.connect(self.address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"{self} cannot be connected to: {error.strerror}") from None

    def _reconnect(self) -> None:
        """Some open requests went with the peer. A new socket has none."""
        self._read()
        self.close()
        self._connect()

    def _request(self) -> None:
        """Not while a reply is under way: a request to a peer that has sent its last one and closed
        would reset the connection, and cut that reply off."""
        idle = self.met and not (self._fault or self._open_requests)
        if not idle or self.available >= self._capacity:
            return
        fitting = self._capacity // (2 * self._longest) if self._longest else 1
        for _ in range(min(max(fitting, 1), _REQUESTS_AT_ONCE)):
            try:
                self._socket.send(b"", zmq.DONTWAIT | zmq.SNDMORE)
                self._socket.send(b"\0", zmq.DONTWAIT)
            except zmq.Again:  # the peer has just gone, which the monitor is about to tell
                return
            self._open_requests += 1

    def _read(self) -> None:
        """Each reply follows an empty frame."""
        while int(self._socket.getsockopt(zmq.EVENTS)) & _READABLE:
            part = self._socket.recv(copy=False)
            self._open_requests -= not part.more
            if not self._fault and (fault := _what_is_wrong(part.buffer)):
                self._fault = RunError(f"{self} sent {fault}")
            if len(part) and not self._fault:
                self._replies.append(samples := np.frombuffer(part.buffer, "<c8"))
                self.available += len(samples)
                self._received += len(samples)
                self._longest = max(self._longest, len(samples))


class SocketOutput(Output):
    """Answers each request with all that has gathered, and never with nothing.

    To its peer it is a REP socket. It is a ROUTER, since that tells when the one who asked has
    gone, so that the samples can be kept for the next.
    """

    def __init__(self, name: str, address: str, context: Context) -> None:
        super().__init__(name, address)
        self.met = False
        self._receivers: set[bytes] = set()
        self._waiting: deque[Samples] = deque()
        self._socket = context.socket(zmq.ROUTER)
        self._socket.router_mandatory = True
        self._socket.maxmsgsize, self._socket.sndhwm = _LONGEST_REQUEST_BYTES, 8
        self._socket.ipv6 = "[" in address
        host, _, port = address.removeprefix("tcp://").rpartition(":")
        try:  # ZeroMQ binds to numbers only
            number = host if host == "*" or "[" in host else socket.gethostbyname(host)
            self._socket.bind(f"tcp://{number}:{port}")
        except (zmq.ZMQError, OSError) as error:
            self._socket.close(0)
            raise InputError(
                f"{self} cannot be listened on: {error.strerror}. An output binds, so give it a "
                "free port of this machine, and have the peer's receiver connect to that"
            ) from None

    def sockets(self) -> list[Any]:
        return [self._socket] if self.backlog else []

    def serve(self, readable: Collection[Any]) -> None:
        if self._socket not in readable:
            return
        request = self._socket.recv_multipart()
        envelope = request[: request.index(b"") + 1] if b"" in request else request[:1]
        reply = _from_the_front(self._waiting, min(self.backlog, LONGEST_REPLY))
        try:
            self._socket.send_multipart([*envelope, reply.data], zmq.DONTWAIT, copy=False)
        except zmq.ZMQError:
            self._waiting.appendleft(reply)
        else:
            self._note_receiver(request[0])
            self.backlog, self.met = self.backlog - len(reply), True

    def _note_receiver(self, identity: bytes) -> None:
        """The protocol has no receipt, so a reply that went with its receiver cannot be known."""
        if self._receivers and identity not in self._receivers:
            log.warning(
                "%s has a new receiver from sample %d on. The reply before went to the old one",
                *(self, self.meter.samples - self.backlog),
            )
        self._receivers.add(identity)

    def give(self, samples: Samples) -> None:
        self._waiting.append(samples)
        self.backlog += len(samples)

    def close(self) -> None:
        self._socket.close(_LINGER_MS)


def _what_is_wrong(reply: memoryview) -> str | None:
    """Samples can begin like a tag header by chance, so its count of tags must fit as well."""
    tags = int.from_bytes(reply[11:19], "little")
    if reply[:3] == _TAG_MAGIC and (len(reply) % 8 or 0 < tags < 2**16):
        return "a GNU Radio tag header: set Pass Tags (pass_tags) to No in its ZMQ REP Sink"
    if len(reply) % 8:
        return (
            f"a reply of {len(reply):,} bytes, which is no multiple of 8: have it send complex "
            "float32 samples (fc32, or gr_complex) with no header"
        )
    return None


def _from_the_front(pieces: deque[Samples], count: int) -> Samples:
    taken = []
    while count:
        piece = pieces.popleft()
        if len(piece) > count:
            pieces.appendleft(piece[count:])
        taken.append(piece[:count])
        count -= len(taken[-1])
    return taken[0] if len(taken) == 1 else np.concatenate(taken)
