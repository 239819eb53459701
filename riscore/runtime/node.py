"""A node takes a message and the time, and returns messages and slow jobs. It holds no socket.

A node has a role and a name. The name is the role, or for the controller of one of several
surfaces the role and its panel, as in "ris_controller.east".
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar, cast, get_args

from pydantic_core import to_jsonable_python

from riscore.errors import InputError, Refused, RunError
from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from riscore.scenario.changes import Change
from riscore.scenario.references import short_reference
from riscore.wire.messages import Changed, Hello, Housekeeping, Message, Role, Span

ROLES: tuple[Role, ...] = get_args(Role)
DIALS: dict[Role, tuple[Role, ...]] = {
    "channel_emulator": (),
    "bbu": ("channel_emulator",),
    "aas": ("channel_emulator", "bbu"),
    "ris_controller": ("channel_emulator", "bbu"),
}
"""The nodes that each node connects to."""
LISTENERS: tuple[Role, ...] = ("channel_emulator", "bbu")
CATCH_UP_S = 1.0
"""Realtime clock: a node that is further behind than this skips ahead, so no backlog grows."""
_CHANGES_AT_ONCE = 5000

Result = TypeVar("Result")


def role_of(name: str) -> Role:
    return cast(Role, name.partition(".")[0])


def node_names(scenario: Scenario) -> tuple[str, ...]:
    """Every node of a run.

    >>> node_names(Scenario().with_overrides({"panels.east": {}, "panels.west": {}}))
    ('bbu', 'aas', 'ris_controller.east', 'ris_controller.west', 'channel_emulator')
    """
    return ("bbu", "aas", *(panel.node for panel in scenario.surfaces), "channel_emulator")


def receivers(scenario: Scenario) -> dict[str, str]:
    """The node at the far end of each link that a run uses."""
    ends = {"fronthaul": "aas", "uplink": "bbu"} | {p.link: p.node for p in scenario.surfaces}
    return {link: ends[link] for link in scenario.links}


def peers_of(name: str, among: Iterable[str] = ROLES) -> tuple[str, ...]:
    """Those that a node connects to, and then those that connect to it."""
    return (*DIALS[role_of(name)], *(other for other in among if name in DIALS[role_of(other)]))


def clock_samples(scenario: Scenario) -> int:
    """Realtime clock: the least delayed of so many messages dates the run's start.

    Radios may hold the clock back, and then only the newest message is true.
    """
    return 1 if scenario.radio.enabled else 100


def as_message(number: int, change: Change) -> Changed:
    """Files go by their names alone, since each host has its own folders."""
    values = {
        key: short_reference(value) if key == "optimizer.scheme" else value
        for key, value in to_jsonable_python(change.set).items()
    }
    return Changed(number=number, frame=change.frame, set=values)


def written_changes(scenario: Scenario) -> list[Changed]:
    """Outside feedback is left out: it concerns the channel emulator alone."""
    return [as_message(*made) for made in enumerate(c for c in scenario.changes if c.set)]


@dataclass(frozen=True)
class Order:
    """What the user asks of a run that is under way. It holds one of these."""

    set: Mapping[str, Any] | None = None
    feedback_sinr_db: Sequence[float] | None = None
    stop: bool = False


@dataclass(slots=True)
class Send:
    peer: str
    message: Housekeeping | bytes
    """Bytes are a packet as it left an emulated link."""


@dataclass(frozen=True)
class Job(Generic[Result]):
    """Slow work. It runs in another thread, so that messages and heartbeats go on.

    `then` gets the result and the time, back in the node's own thread.
    """

    work: Callable[[], Result]
    then: Callable[[Result, float], "Actions"]


Actions = Iterable[Send | Job[Any]]


class Node:
    """`now` is this host's monotonic time in seconds. No node compares it with another host's."""

    role: ClassVar[Role]

    def __init__(self, scenario: Scenario, name: str = "") -> None:
        self.name = name or self.role
        self.peers = peers_of(self.name, node_names(scenario))
        self.scenario = self._written = scenario
        """With the changes that have been made since the start."""
        self.changes = written_changes(scenario)
        self.schedule = Schedule(scenario)
        self.realtime = scenario.clock.realtime
        """Whether the run goes on without a message that is late, or a peer that is absent."""
        self.code: dict[Any, str] = {}
        """The SHA-256 of the user's code that this node calls, by key."""
        self.ready = True
        """Whether peers may start to rely on this node."""
        self.done = False
        self.wake_at = math.inf
        self.counts: Counter[str] = Counter()
        self.hellos: dict[str, Hello] = {}
        """Each peer's newest."""
        self.refusals: dict[str, str] = {}
        """Why each peer's message was last refused."""

    def start(self) -> Actions:
        return ()

    def take(self, peer: str, message: Message, now: float, size: int = 0) -> Actions:
        """Act on any message but a hello or a bye. `size` is a packet's length on its link."""
        try:
            if isinstance(message, Changed):
                return self._learn(peer, message)
            actions = list(self.receive(peer, message, now))
        except Refused as refusal:
            self.refuse(peer, type(message).__name__, refusal)
            return ()
        if size:
            self.counts["received_bytes"] += size
        return actions

    def refuse(self, peer: str, what: str, refusal: Refused) -> None:
        """Count a refusal. Raises RunError if the run cannot be right without that message."""
        self.counts[f"refused_{refusal.kind}"] += 1
        if refusal.kind == "checksum":  # the emulated link's doing
            return
        self.refusals[peer] = f"the {self.name} refused the {peer}'s {what.lower()} ({refusal})"
        if self.offers(peer, "strict") and (refusal.lasting or not self.realtime):
            raise RunError(self.refusals[peer])

    def receive(self, peer: str, message: Message, now: float) -> Actions:
        """Raises Refused, before changing anything, for a message that it cannot use."""
        raise Refused("unexpected")

    def greeted(self, hello: Hello, now: float) -> Actions:
        """Each hello. A listener answers with the changes that the peer lacks."""
        before, self.hellos[hello.name] = self.hellos.get(hello.name), hello
        if self.role in LISTENERS:
            catching_up = before is not None and before.changes < hello.changes
            if "changes" in hello.features and not catching_up:
                missing = self.changes[hello.changes : hello.changes + _CHANGES_AT_ONCE]
                return [Send(hello.name, change) for change in missing]
        elif hello.role == "bbu" and before and before.pid != hello.pid:  # maybe of another run
            self.changes = written_changes(self._written)
            self.schedule.frames = self._written.run.frames
            self.follow(self._written)
        return ()

    def offers(self, peer: str, feature: str) -> bool:
        return peer in self.hellos and feature in self.hellos[peer].features

    def follow(self, scenario: Scenario) -> None:
        """Go on with a scenario that has other changes."""
        self.scenario = scenario
        self.schedule.follow(scenario)

    def steer(self, order: Order, answer: Future[int], now: float) -> Actions:
        """`answer` gets the frame from which the order holds, or an InputError."""
        answer.set_exception(InputError(f"the channel_emulator takes orders, not the {self.name}"))
        return ()

    def joined(self, peer: str, hello: Hello, now: float) -> Actions:
        """A peer is ready, for the first time or after an absence."""
        return ()

    def left(self, peer: str, now: float) -> Actions:
        """Realtime clock only: a peer is gone, and may come back."""
        return ()

    def wake(self, now: float) -> Actions:
        """Called once `wake_at` has passed and waiting messages have been handled."""
        return ()

    def hello(self, now: float, **more: Any) -> Hello:
        """What the node says of itself. `more` is what only its process knows."""
        more |= {"panel": self.name.partition(".")[2], "changes": len(self.changes)}
        return Hello(role=self.role, ready=self.ready, code=self.code, **more)

    def close(self) -> None:
        """Release whatever `start` opened."""

    def take_counts(self) -> dict[str, int]:
        counts = dict(self.counts)
        self.counts.clear()
        return counts

    def check_frame(self, frame: int) -> None:
        if frame >= self.schedule.frames:
            raise Refused("range", f"frame {frame} is beyond the run")

    def check_span(self, span: Span, not_before: int) -> None:
        """Refuse slots that are already past, beyond the run, or in more than one frame."""
        slots = self.scenario.frame.slots
        self.check_frame(span.first // slots)
        if span.first < not_before or span.first // slots != (span.end - 1) // slots:
            raise Refused("range", f"slots {span.first} to {span.end - 1} are out of turn")

    def _learn(self, peer: str, change: Changed) -> Actions:
        """One that comes twice or out of turn is passed over: the next hello asks for the rest."""
        if peer not in LISTENERS:
            raise Refused("unexpected")
        if change.number != len(self.changes):
            return ()
        try:
            changed = self.scenario.with_change(change.frame, change.set) if change.set else None
        except InputError as error:
            raise Refused("range", str(error), lasting=True) from None
        return self._adopt(change, changed, source=peer)

    def _adopt(self, change: Changed, changed: Scenario | None, source: str = "") -> Actions:
        """A listener passes a change on at once, so on each connection it precedes its frame."""
        self.changes.append(change)
        if change.stop:
            self.schedule.frames = min(change.frame, self.schedule.frames)
        self.follow(changed or self.scenario)
        told = self.peers if self.role in LISTENERS else ()
        return [Send(p, change) for p in told if p != source and self.offers(p, "changes")]


class LinkReceiver(Node):
    """The far end of an emulated link. It keeps no clock: the BBU's ticks tell it the slot."""

    def __init__(self, scenario: Scenario, name: str = "") -> None:
        super().__init__(scenario, name)
        self.next_slot = 0
        self._newest = -1
        """The newest configuration whose frame has come."""
        self._early: set[int] = set()

    def joined(self, peer: str, hello: Hello, now: float) -> Actions:
        if peer == "bbu":  # it may be a new one, in a new run
            self.next_slot, self._newest, self._early = 0, -1, set()
        return ()

    def accept_tick(self, tick: Span) -> None:
        self.check_span(tick, self.next_slot)
        self.next_slot = tick.end

    def accept_configuration(self, sequence: int, copies: int) -> bool:
        """Whether it is news. An older one never replaces a newer one."""
        self.check_frame(sequence)
        self.counts["received"] += 1
        frame = self.next_slot // self.schedule.slots if self.schedule.lead else math.inf
        self._newest = max([self._newest, *(held for held in self._early if held <= frame)])
        self._early = {held for held in self._early if held > frame}
        if sequence > self._newest and sequence not in self._early:
            self._early.add(sequence)
            return True
        if copies == 1 or sequence < self._newest:
            self.counts["stale"] += 1
        return False
