"""ZeroMQ sockets: a ROUTER where a node listens, and a DEALER for each node that it dials."""

import contextlib
import errno
import math
import select
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any, cast

import zmq

from riscore.errors import RunError
from riscore.runtime.keys import KeyRing
from riscore.runtime.limits import MAX_MESSAGE_BYTES
from riscore.runtime.node import DIALS
from riscore.runtime.roster import STARTING, Route
from riscore.scenario.settings.network import Network, split_endpoint
from riscore.wire.messages import Role

_LINGER_MS = 300
_REDIAL_S = 0.05
_CONNECT_MS = 5000
_STALL_S = 2.0
"""Realtime clock: a connection that carries nothing for this long, not even ZeroMQ's pong."""
_BATCH = 64
_UNCOPIED_BYTES = 2**19
"""Below this, a copy costs less than waking the thread that frees a shared buffer."""
_REALTIME_BACKLOG = 20_000

Socket = zmq.Socket[bytes]


def listen(role: Role, endpoint: str | None) -> socket.socket:
    """Bind an endpoint, or any free loopback port. ZeroMQ takes over the socket later.

    The port is never released in between, so two runs cannot race for it.
    """
    host, port = split_endpoint(endpoint) if endpoint else ("127.0.0.1", 0)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        remedy = _remedy(role, port, error)
        raise RunError(f"the {role} cannot listen on {endpoint}: {cause}. {remedy}") from None


def _remedy(role: Role, port: int, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EADDRINUSE:
        return f"Stop the program that has the port, or choose another in network.{role}"
    if number == errno.EACCES:
        return f"Choose a port above 1023 in network.{role}"
    return (
        f"That must be an address of this host. Start the {role} on the host that has it, or "
        f"listen on every address here with --set network.{role}=tcp://0.0.0.0:{port}"
    )


def endpoint_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


class _Dialler:
    """A connection to one peer.

    ZeroMQ would reconnect by itself, and hand a restarted peer what was queued for the dead one.
    So the socket is replaced after each disconnection, once its last messages have been read.
    """

    def __init__(self, make_socket: Callable[[], Socket], endpoint: str) -> None:
        self._make_socket, self._endpoint = make_socket, endpoint
        self.note = ""
        self._dial()

    def _dial(self) -> None:
        self.connected, self.redial_at = False, math.inf
        self.socket = self._make_socket()
        self.socket.ipv6 = "[" in self._endpoint
        self.monitor = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self.socket.connect(self._endpoint)

    def has_hung_up(self) -> bool:
        while _readable(self.monitor):
            event = int.from_bytes(self.monitor.recv_multipart()[0][:2], "little")
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected, self.note = True, STARTING
                continue
            refused = "it refused the connection: do both ends have the same network.keys?"
            self.note = "" if self.connected else refused
            self.connected, self.redial_at = False, time.monotonic() + _REDIAL_S
        if time.monotonic() < self.redial_at or _readable(self.socket):
            return False
        self.close(linger_ms=0)
        self._dial()
        return True

    def close(self, linger_ms: int) -> None:
        self.socket.disable_monitor()
        self.monitor.close(0)
        self.socket.close(linger_ms)


class Transport:
    def __init__(
        self, role: Role, network: Network, listener: socket.socket | None, *, realtime: bool
    ) -> None:
        self._keys = KeyRing.load(network.keys, role) if network.keys else None
        self._backlog = _REALTIME_BACKLOG if realtime else 0  # 0 is no limit
        # The virtual clock cannot lose a message, so there a new connection would mend nothing.
        stall_s = min(_STALL_S, network.timeout_s / 3) if realtime else network.timeout_s
        self._stall_ms = round(1000 * stall_s)
        self._context: zmq.Context[Socket] = zmq.Context()
        self._opened = contextlib.ExitStack()
        self._opened.callback(self._context.term)
        self._router = self._bind(listener) if listener else None
        self._diallers = {peer: self._dial(peer, getattr(network, peer)) for peer in DIALS[role]}
        self._alarm, self._bell = map(self._opened.enter_context, socket.socketpair())
        self._bell.setblocking(False)

    def receive(self, timeout_s: float) -> Iterator[tuple[Route, list[memoryview]]]:
        """Wait for messages, and yield each one's connection and frames."""
        sources: list[tuple[Role | None, Socket]] = [
            (peer, dialler.socket) for peer, dialler in self._diallers.items()
        ]
        if self._router:
            sources.append((None, self._router))
        ready = [pair for pair in sources if _readable(pair[1])]
        if not ready:
            stirred = self._wait([source for _, source in sources], timeout_s)
            ready = [pair for pair in sources if pair[1] in stirred and _readable(pair[1])]
        for peer, source in ready:
            for _ in range(_BATCH):
                route: Route = peer or source.recv()
                frames = [source.recv(copy=False)]
                while frames[-1].more:
                    frames.append(source.recv(copy=False))
                yield route, [frame.buffer for frame in frames]
                if not _readable(source):
                    break

    def send(self, route: Route, wire: bytes | memoryview) -> bool:
        """Never blocks. Returns False if the connection is gone, or hopelessly backed up."""
        try:
            if isinstance(route, bytes):
                assert self._router is not None
                self._router.send(route, _SNDMORE | _NOBLOCK)
                self._router.send(wire, _NOBLOCK, copy=False)
            else:
                self._diallers[cast(Role, route)].socket.send(wire, _NOBLOCK, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return False
        return True

    def hung_up(self) -> list[str]:
        """The dialled peers whose connections have closed since the previous call."""
        return [peer for peer, dialler in self._diallers.items() if dialler.has_hung_up()]

    def connected(self) -> set[str]:
        return {peer for peer, dialler in self._diallers.items() if dialler.connected}

    def notes(self) -> dict[str, str]:
        return {peer: dialler.note for peer, dialler in self._diallers.items()}

    def ring(self) -> None:
        """End the current wait. Safe from other threads and from signal handlers."""
        with contextlib.suppress(OSError):  # it is already ringing, or closed
            self._bell.send(b"\0")

    def close(self) -> None:
        for dialler in self._diallers.values():
            dialler.close(_LINGER_MS if dialler.connected else 0)
        self._opened.close()

    def _wait(self, sources: list[Socket], timeout_s: float) -> list[Socket]:
        """Those that may have a message. zmq.Poller counts milliseconds, and a slot is shorter."""
        descriptors: list[Any] = [source.get(_FD) for source in sources]
        stirred = select.select([self._alarm, *descriptors], [], [], max(timeout_s, 0))[0]
        if self._alarm in stirred:
            self._alarm.recv(4096)
        return [source for source, fd in zip(sources, descriptors, strict=True) if fd in stirred]

    def _socket(self, kind: int) -> Socket:
        made = self._context.socket(kind)
        made.maxmsgsize, made.sndhwm, made.linger = MAX_MESSAGE_BYTES, self._backlog, 0
        made.copy_threshold = _UNCOPIED_BYTES
        if self._keys:
            made.curve_publickey, made.curve_secretkey = self._keys.public, self._keys.secret
        return made

    def _bind(self, listener: socket.socket) -> Socket:
        router = self._socket(zmq.ROUTER)
        router.router_mandatory = True
        if self._keys:
            from zmq.auth.thread import ThreadAuthenticator

            authenticator = ThreadAuthenticator(self._context)
            authenticator.start()
            self._opened.callback(authenticator.stop)
            authenticator.configure_curve_callback("*", self._keys)
            router.curve_server = True
        self._opened.callback(router.close, _LINGER_MS)
        endpoint = endpoint_of(listener)
        router.ipv6 = listener.family == socket.AF_INET6
        listener.setblocking(False)
        router.use_fd = listener.detach()
        router.bind(endpoint)
        return router

    def _dial(self, peer: Role, endpoint: str) -> _Dialler:
        def make_socket() -> Socket:
            dealer = self._socket(zmq.DEALER)
            dealer.connect_timeout, dealer.heartbeat_timeout = _CONNECT_MS, self._stall_ms
            dealer.heartbeat_ivl = self._stall_ms // 2
            dealer.rcvhwm = 0  # a full queue would hide the pongs
            if self._keys:
                dealer.curve_serverkey = self._keys.peers[peer]
            return dealer

        return _Dialler(make_socket, endpoint)


def _readable(source: Socket) -> bool:
    events: Any = source.get(_EVENTS)
    return bool(events & _POLLIN)


# Arithmetic on enums is slow, and these are used for every message.
_EVENTS, _POLLIN, _FD = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.FD)
_NOBLOCK, _SNDMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
