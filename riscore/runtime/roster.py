"""Who a node's peers are: handshakes, heartbeats, absences and time-outs. No I/O."""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass

from riscore.errors import Refused, RunError
from riscore.runtime.agreement import Agreement, Mismatch
from riscore.runtime.node import DIALS, Node, role_of
from riscore.scenario.references import is_reference
from riscore.wire.messages import Hello

HEARTBEAT_S = 0.2
SILENCE_S = 1.0
"""Realtime clock: a peer that is silent for this long is absent."""
FAREWELL_S = 0.5
"""Virtual clock: how long to wait, when a connection closes, for the bye that explains it."""
REMINDER_S = 5.0
STARTING = "it is starting"
"""The transport's note on a peer whose sockets answer."""

Route = Hashable
"""A connection: the peer's name if this node dialled it, or else the identity that it got."""

log = logging.getLogger(__name__)


@dataclass
class _Peer:
    heard: float
    route: Route | None = None
    ready: bool = False
    closed: float = math.inf
    """When its connection closed, if it has had one."""


class Roster:
    def __init__(self, node: Node, now: float) -> None:
        self._node, scenario = node, node.scenario
        self.agreement = Agreement(node.name, scenario)
        self.notes: dict[str, str] = {}
        """What the transport knows about why a peer cannot be reached."""
        self._network, self._dialled = scenario.network, DIALS[node.role]
        self._peers = {peer: _Peer(now) for peer in node.peers}
        self._remind_at = now + 1.0
        own = {"bbu": scenario.schemes, "channel_emulator": [scenario.channel.model]}
        self._importers = {peer for peer, names in own.items() if any(map(is_reference, names))}

    def route_to(self, peer: str) -> Route | None:
        return peer if peer in self._dialled else self._peers[peer].route

    def peer_at(self, route: Route) -> str | None:
        return next((name for name, peer in self._peers.items() if peer.route == route), None)

    def heard(self, peer: str, now: float) -> None:
        self._peers[peer].heard = now

    def greet(self, route: Route, hello: Hello, now: float) -> bool:
        """Admit or refresh a peer. Returns whether it has just become ready."""
        name, dialled = hello.name, self._dialled
        kin = [other for other in self._peers if role_of(other) == hello.role]
        if not kin or ((route in dialled or name in dialled) and route != name):
            raise Refused("unexpected")
        peer = self._peers.get(name)
        if (peer and peer.route not in (None, route)) or self.peer_at(route) not in (None, name):
            raise Refused("unexpected")  # a second node of a name, or a node with a second name
        self.agreement.check(hello, steered=bool(self._node.changes))
        if peer is None:
            raise Mismatch(f"the {self._node.name}'s scenario has no {name}, only {', '.join(kin)}")
        # Only the BBU waits for others before it is ready. Any other must be at work by then.
        if hello.ready or hello.busy or name == "bbu" or peer.route is None:
            peer.heard = now
        peer.route, peer.closed = route, math.inf
        newly_ready, peer.ready = hello.ready and not peer.ready, peer.ready or hello.ready
        if newly_ready:
            log.info("the %s has joined", name)
        return newly_ready

    def close(self, name: str, now: float) -> bool:
        """Note that a peer's connection is gone. Returns whether the node knew it as ready."""
        peer = self._peers[name]
        if peer.route is None:
            return False
        was_ready = peer.ready
        if self._node.realtime:
            peer.route, peer.ready = None, False
            log.info("the %s has left", name)
            return was_ready
        peer.closed = min(peer.closed, now)
        return False

    def silent(self, now: float) -> list[str]:
        """The peers to treat as absent. The virtual clock waits, so load changes nothing."""
        if not self._node.realtime:
            return []
        peers = ((name, peer) for name, peer in self._peers.items() if not self._is_importing(name))
        return [name for name, peer in peers if peer.route and now - peer.heard > SILENCE_S]

    def check(self, now: float) -> None:
        """Say whom the node is waiting for, and raise RunError once it has waited enough."""
        timeout_s = self._network.timeout_s
        for name, peer in self._peers.items():
            if self._is_importing(name):
                peer.heard = now
            if now - peer.closed > FAREWELL_S:
                raise RunError(f"the {self._node.name} lost its connection to the {name}")
            if now - peer.heard > timeout_s:
                absent = [other for other, state in self._peers.items() if state.route is None]
                raise RunError(
                    f"the {self._node.name} heard nothing for {timeout_s:g} s (network.timeout_s) "
                    f"from {self._describe(absent if name in absent else [name])}"
                )
        waiting = [name for name, peer in self._peers.items() if not peer.ready]
        if waiting and now >= self._remind_at:
            self._remind_at = now + REMINDER_S
            log.info("waiting for %s", self._describe(waiting))

    def _is_importing(self, name: str) -> bool:
        """Whether a peer is connected but not yet ready, and has the user's code to load."""
        peer = self._peers[name]
        if peer.ready or name not in self._importers:
            return False
        if name in self._dialled:
            return self.notes.get(name) == STARTING
        return peer.route is not None

    def _describe(self, names: list[str]) -> str:
        def one(name: str) -> str:
            dialled = name in self._dialled
            place = f" at {getattr(self._network, name)}" if dialled else ""
            peer = self._peers[name]
            state = "connected" if peer.ready else "connected, but not ready"
            note = self.notes.get(name) if peer.route is None else state
            return f"the {name}{place}" + (f" ({note})" if note else "")

        return " and ".join(map(one, names))
