"""Who a node's peers are: handshakes, heartbeats, absences and time-outs. No I/O."""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass

from riscore.errors import Refused, RunError
from riscore.runtime.agreement import Agreement
from riscore.runtime.node import DIALS, peers_of
from riscore.scenario import Scenario
from riscore.scenario.references import is_reference
from riscore.wire.messages import Hello, Role

HEARTBEAT_S = 0.2
SILENCE_S = 1.0
"""Realtime clock: a peer that is silent for this long is absent."""
FAREWELL_S = 0.5
"""Virtual clock: how long to wait, when a connection closes, for the bye that explains it."""
REMINDER_S = 5.0
STARTING = "it is starting"
"""The transport's note on a peer whose sockets answer."""

Route = Hashable
"""A connection: the peer's role if this node dialled it, or else the identity that it got."""

log = logging.getLogger(__name__)


@dataclass
class _Peer:
    heard: float
    route: Route | None = None
    ready: bool = False
    closed: float = math.inf
    """When its connection closed, if it has had one."""


class Roster:
    def __init__(self, role: Role, scenario: Scenario, now: float) -> None:
        self.agreement = Agreement(role, scenario)
        self.notes: dict[Role, str] = {}
        """What the transport knows about why a peer cannot be reached."""
        self._role, self._scenario = role, scenario
        self._peers = {peer: _Peer(heard=now) for peer in peers_of(role)}
        self._remind_at = now + 1.0
        own = {"bbu": scenario.optimizer.scheme, "channel_emulator": scenario.channel.model}
        self._importers = {role for role, name in own.items() if is_reference(name)}

    def route_to(self, peer: Role) -> Route | None:
        return peer if peer in DIALS[self._role] else self._peers[peer].route

    def peer_at(self, route: Route) -> Role | None:
        return next((role for role, peer in self._peers.items() if peer.route == route), None)

    def heard(self, peer: Role, now: float) -> None:
        self._peers[peer].heard = now

    def greet(self, route: Route, hello: Hello, now: float) -> bool:
        """Admit or refresh a peer. Returns whether it has just become ready."""
        peer = self._peers.get(hello.role)
        dialled = DIALS[self._role]
        if peer is None or ((route in dialled or hello.role in dialled) and route != hello.role):
            raise Refused("unexpected")
        if peer.route not in (None, route) or self.peer_at(route) not in (None, hello.role):
            raise Refused("unexpected")  # a second node in a role, or a node in a second role
        self.agreement.check(hello)
        peer.route, peer.heard, peer.closed = route, now, math.inf
        newly_ready, peer.ready = hello.ready and not peer.ready, peer.ready or hello.ready
        if newly_ready:
            log.info("the %s has joined", hello.role)
        return newly_ready

    def close(self, role: Role, now: float) -> bool:
        """Note that a peer's connection is gone. Returns whether the node knew it as ready."""
        peer = self._peers[role]
        if peer.route is None:
            return False
        was_ready = peer.ready
        if self._scenario.clock.realtime:
            peer.route, peer.ready = None, False
            log.info("the %s has left", role)
            return was_ready
        peer.closed = min(peer.closed, now)
        return False

    def silent(self, now: float) -> list[Role]:
        """The peers to treat as absent. The virtual clock waits, so load changes nothing."""
        if not self._scenario.clock.realtime:
            return []
        peers = ((role, peer) for role, peer in self._peers.items() if not self._is_importing(role))
        return [role for role, peer in peers if peer.route and now - peer.heard > SILENCE_S]

    def check(self, now: float) -> None:
        """Say whom the node is waiting for, and raise RunError once it has waited enough."""
        timeout_s = self._scenario.network.timeout_s
        for role, peer in self._peers.items():
            if self._is_importing(role):
                peer.heard = now
            if now - peer.closed > FAREWELL_S:
                raise RunError(f"the {self._role} lost its connection to the {role}")
            if now - peer.heard > timeout_s:
                absent = [other for other, state in self._peers.items() if state.route is None]
                raise RunError(
                    f"the {self._role} heard nothing for {timeout_s:g} s (network.timeout_s) "
                    f"from {self._describe(absent if role in absent else [role])}"
                )
        waiting = [role for role, peer in self._peers.items() if not peer.ready]
        if waiting and now >= self._remind_at:
            self._remind_at = now + REMINDER_S
            log.info("waiting for %s", self._describe(waiting))

    def _is_importing(self, role: Role) -> bool:
        """Whether a peer is connected but not yet ready, and has the user's code to load."""
        peer = self._peers[role]
        if peer.ready or role not in self._importers:
            return False
        if role in DIALS[self._role]:
            return self.notes.get(role) == STARTING
        return peer.route is not None

    def _describe(self, roles: list[Role]) -> str:
        def one(role: Role) -> str:
            dialled = role in DIALS[self._role]
            place = f" at {getattr(self._scenario.network, role)}" if dialled else ""
            note = self.notes.get(role) if self._peers[role].route is None else "connected"
            return f"the {role}{place}" + (f" ({note})" if note else "")

        return " and ".join(map(one, roles))
