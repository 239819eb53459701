"""A node: a plain object that takes messages and returns actions. It does no I/O itself."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar, get_args

from riscore.errors import Refused
from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from riscore.wire.messages import Hello, Housekeeping, Message, Role, Span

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

Result = TypeVar("Result")


def peers_of(role: Role) -> tuple[Role, ...]:
    return (*DIALS[role], *(other for other in ROLES if role in DIALS[other]))


@dataclass(slots=True)
class Send:
    peer: Role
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

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.schedule = Schedule(scenario)
        self.code: dict[Any, str] = {}
        """The SHA-256 of the user's code that this node calls, by key."""
        self.ready = True
        """Whether peers may start to rely on this node."""
        self.done = False
        self.wake_at = math.inf
        self.counts: Counter[str] = Counter()

    def start(self) -> Actions:
        return ()

    def receive(self, peer: Role, message: Message, now: float) -> Actions:
        """Raises Refused, before changing anything, for a message that it cannot use."""
        raise Refused("unexpected")

    def joined(self, peer: Role, hello: Hello, now: float) -> Actions:
        """A peer is ready, for the first time or after an absence."""
        return ()

    def left(self, peer: Role, now: float) -> Actions:
        """Realtime clock only: a peer is gone, and may come back."""
        return ()

    def wake(self, now: float) -> Actions:
        """Called once `wake_at` has passed and waiting messages have been handled."""
        return ()

    def position(self, now: float) -> tuple[str | None, float | None]:
        """The run that is under way, and its time, if this node can tell a restarted peer."""
        return None, None

    def close(self) -> None:
        """Release whatever `start` opened."""

    def take_counts(self) -> dict[str, int]:
        counts = dict(self.counts)
        self.counts.clear()
        return counts

    def check_frame(self, frame: int) -> None:
        if frame >= self.scenario.run.frames:
            raise Refused("range")

    def check_span(self, span: Span, not_before: int) -> None:
        """Refuse slots that are already past, beyond the run, or in more than one frame."""
        slots = self.scenario.frame.slots
        self.check_frame(span.first // slots)
        if span.first < not_before or span.first // slots != (span.end - 1) // slots:
            raise Refused("range")


class LinkReceiver(Node):
    """The far end of an emulated link. It keeps no clock: the BBU's ticks tell it the slot."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.next_slot = 0
        self._newest = -1
        """The newest configuration whose frame has come."""
        self._early: set[int] = set()

    def joined(self, peer: Role, hello: Hello, now: float) -> Actions:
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
