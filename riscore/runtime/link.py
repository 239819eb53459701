"""A rate-limited, faulty link. Time is in whole picoseconds, so it never drifts."""

import heapq
import itertools
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from riscore.scenario.settings.links import LinkSettings
from riscore.seeding import generator
from riscore.timebase import PICOSECONDS, picoseconds, sending_time
from riscore.wire.messages import LinkReport
from riscore.wire.packets import wire_bits

DROP_CAUSES = ("replaced", "expired", "lost", "corrupt", "unreachable", "unfinished")
"""Why a message was dropped: a newer configuration took its place in the queue; it was data that
could not make its slot; loss or an outage; bit errors; the receiver was down; the run ended."""


@dataclass(slots=True)
class Parcel:
    """An encoded packet, and when it is needed."""

    wire: bytes
    due: int
    frame_start: int | None = None
    """For a configuration, the start of the frame whose CSI it comes from. None for data."""


@dataclass(slots=True)
class Arrival:
    wire: bytes
    time: int
    due: int
    is_configuration: bool
    """The first intact copy of one."""
    intact: bool = True


@dataclass(slots=True)
class _Transfer:
    parcel: Parcel
    bits: int
    start: int
    remaining: int


class Link:
    """A queue with a rate. A packet arrives after its last bit, plus delay and jitter.

    A configuration goes before data, and interrupts data that is on the wire, as Ethernet frame
    preemption does. So its delay depends on the rate alone, and not on the load.
    """

    def __init__(self, name: str, settings: LinkSettings, seed: int, encrypted: bool) -> None:
        self.name = name
        self.receiver_is_up = True
        self._settings, self._rng, self._encrypted = settings, generator(seed, name), encrypted
        self._delay = picoseconds(settings.delay_s)
        self._outages = [(picoseconds(a), picoseconds(a + span)) for a, span in settings.outages]
        self._now = 0
        self._waiting: list[Parcel] = []
        """The copies of the newest configuration that have not begun."""
        self._delivered: Parcel | None = None
        self._queue: deque[Parcel] = deque()
        self._sending_configuration: _Transfer | None = None
        self._sending_data: _Transfer | None = None
        self._flying: list[tuple[int, int, Parcel]] = []
        self._order = itertools.count()
        self._counts: dict[str, int] = defaultdict(int)
        self._costs: dict[int, tuple[int, int]] = {}
        """A packet's bits and sending time, by its length."""
        self._longest_delay: int | None = None

    @property
    def corrupts(self) -> bool:
        return self._settings.bit_error_rate > 0

    def retune(self, settings: LinkSettings, time: int) -> None:
        """Go on with other settings from `time`. The rest of a packet leaves at the new rate."""
        if settings == self._settings:
            return
        self._transmit(time)
        for transfer in filter(None, (self._sending_configuration, self._sending_data)):
            slowing = self._settings.rate_bps / settings.rate_bps
            transfer.remaining = round(transfer.remaining * slowing)
        self._settings, self._delay, self._costs = settings, picoseconds(settings.delay_s), {}

    def submit(self, parcel: Parcel, time: int) -> None:
        """Queue a packet at `time`, or now if that has passed. A configuration goes in copies."""
        if parcel.frame_start is None:
            self.submit_data([parcel], time)
            return
        self._transmit(time)
        if self._waiting:
            self._counts["replaced"] += len(self._waiting)
        self._counts["sent"] += self._settings.copies
        self._waiting = [replace(parcel)] * self._settings.copies

    def submit_data(self, parcels: Sequence[Parcel], time: int) -> None:
        if parcels:
            self._transmit(time)
            self._counts["sent"] += len(parcels)
            self._queue += parcels

    def advance(self, time: int) -> Iterator[Arrival]:
        """What reaches the receiver up to and including `time`, corrupt packets too."""
        self._transmit(time)
        while self._queue and self._queue[0].due < time:
            self._queue.popleft()
            self._counts["expired"] += 1
        while self._flying and self._flying[0][0] <= time:
            arrival, _, parcel = heapq.heappop(self._flying)
            if self.receiver_is_up:
                yield self._deliver(parcel, arrival)
            else:
                self._counts["unreachable"] += 1

    def abandon(self, time: int) -> None:
        """Drop whatever is queued or in flight, and go on from `time`."""
        held = (self._sending_configuration, self._sending_data)
        self._counts["unfinished"] += sum(item is not None for item in held)
        self._sending_configuration = self._sending_data = None
        for backlog in self._waiting, self._queue, self._flying:
            self._counts["unfinished"] += len(backlog)
            backlog.clear()
        self._now = time

    def take_report(self) -> LinkReport:
        """The messages queued, the fates settled and the bits sent since the previous report."""
        delay_s = None if self._longest_delay is None else self._longest_delay / PICOSECONDS
        report = LinkReport(counts=dict(self._counts), delay_s=delay_s)
        self._counts.clear()
        self._longest_delay = None
        return report

    def _transmit(self, until: int) -> None:
        while self._now < until and (transfer := self._next_transfer()):
            if (end := self._now + transfer.remaining) > until:
                transfer.remaining = end - until
                break
            self._now = end
            self._release(transfer)
        self._now = max(self._now, until)

    def _next_transfer(self) -> _Transfer | None:
        if self._sending_configuration is None and self._waiting:
            self._sending_configuration = self._begin(self._waiting.pop())
        if self._sending_configuration is not None:
            return self._sending_configuration
        while self._sending_data is None and self._queue:
            transfer = self._begin(self._queue.popleft())
            if self._now + transfer.remaining + self._delay <= transfer.parcel.due:
                self._sending_data = transfer
            else:
                self._counts["expired"] += 1
        return self._sending_data

    def _begin(self, parcel: Parcel) -> _Transfer:
        if (size := len(parcel.wire)) not in self._costs:
            bits = wire_bits(size, encrypted=self._encrypted)
            self._costs[size] = bits, sending_time(bits, self._settings.rate_bps)
        bits, duration = self._costs[size]
        return _Transfer(parcel, bits, self._now, duration)

    def _release(self, transfer: _Transfer) -> None:
        """The last bit has left: decide whether and when the packet arrives."""
        parcel, settings = transfer.parcel, self._settings
        if transfer is self._sending_data:
            self._sending_data = None
        else:
            self._sending_configuration = None
        self._counts["wire_bits"] += transfer.bits
        arrival = self._now + self._delay
        if settings.jitter_s:
            arrival += int(self._rng.random() * settings.jitter_s * PICOSECONDS)
        lost = settings.loss and self._rng.random() < settings.loss
        if lost or (self._outages and self._is_out(transfer.start, arrival)):
            self._counts["lost"] += 1
        elif parcel.frame_start is None and arrival > parcel.due:
            self._counts["expired"] += 1
        else:
            heapq.heappush(self._flying, (arrival, next(self._order), parcel))

    def _is_out(self, sent: int, arrival: int) -> bool:
        return any(start < arrival and sent < end for start, end in self._outages)

    def _deliver(self, parcel: Parcel, time: int) -> Arrival:
        wire, due = parcel.wire, parcel.due
        if self.corrupts and (damaged := self._with_bit_errors(wire)) != wire:
            self._counts["corrupt"] += 1
            return Arrival(damaged, time, due, is_configuration=False, intact=False)
        self._counts["delivered"] += 1
        self._counts["late"] += time > due
        if parcel.frame_start is None:
            return Arrival(wire, time, due, False)
        self._longest_delay = max(self._longest_delay or 0, time - parcel.frame_start)
        is_first, self._delivered = parcel is not self._delivered, parcel
        return Arrival(wire, time, due, is_configuration=is_first)

    def _with_bit_errors(self, wire: bytes) -> bytes:
        errors = self._rng.binomial(8 * len(wire), self._settings.bit_error_rate)
        damaged = bytearray(wire)
        for position in self._rng.choice(8 * len(wire), errors, replace=False):
            damaged[position // 8] ^= 1 << position % 8
        return bytes(damaged)
