"""Which O-RAN messages the BBU would send for each slot, and when, as a classic pcap file.

Times are in picoseconds, and in the file in nanoseconds.
"""

import struct
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from riscore.radio.alphabets import QuantizedPrecoder
from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from riscore.timebase import PICOSECONDS, picoseconds
from risemu.oran import compression
from risemu.oran.encoder import EcpriMessage, Encoder
from risemu.oran.layout import OranLayout

_NANOSECOND_MAGIC, _VERSION, _LONGEST_FRAME, _ETHERNET = 0xA1B23C4D, (2, 4), 2**18, 1
PCAP_HEADER = struct.pack("<IHH8xII", _NANOSECOND_MAGIC, *_VERSION, _LONGEST_FRAME, _ETHERNET)
MAX_TIME_S = 2**31 - 1
"""Some readers take a record's seconds as signed."""

_NUMEROLOGIES = (1, 2, 4, 8, 16)
"""Slots in a subframe of 1 ms, at 15 to 240 kHz between subcarriers."""


class _Update(NamedTuple):
    time: int
    slot: int
    """The first that uses it."""
    bank: int
    messages: list[EcpriMessage]


class Stream:
    """The BBU's tap. It gives `write` the pcap records of one slot at a time, in time order."""

    def __init__(self, scenario: Scenario, write: Callable[[bytes], None]) -> None:
        self._scenario, self._write = scenario, write
        self._schedule, self._layout = Schedule(scenario), OranLayout.of(scenario)
        self._encoder = Encoder(self._layout, _numerology(scenario))
        self._unwritten: list[_Update] = []
        self._coming: deque[_Update] = deque()
        self._in_use: _Update | None = None
        self._updates = self._written_until = self._next_slot = 0

    def follow(self, scenario: Scenario) -> None:
        """Take the scenario after a live change, which may move the soundings."""
        self._schedule.follow(scenario)

    def precoder(self, frame: int, time_s: float, made: QuantizedPrecoder) -> None:
        """It is for the frame's first data slot, or for the next to come if it is late."""
        s, schedule, layout = self._scenario, self._schedule, self._layout
        time = max(picoseconds(round(time_s, 9)), self._written_until)
        slot = max(-(-time // schedule.slot), frame * schedule.slots, self._next_slot)
        while not (slots := schedule.data_slots(slot // schedule.slots)):
            slot = slots.stop
        slot, bank = max(slot, slots.start), self._updates % layout.banks
        beams = compression.beams(s.carrier, layout, made)
        update = _Update(time, slot, bank, self._encoder.control(slot, bank, beams))
        self._unwritten.append(update)
        self._coming.append(update)
        self._updates += 1

    def frame(self, frame: int) -> None:
        schedule = self._schedule
        for slot in schedule.data_slots(frame):
            self._write_until(slot * schedule.slot, list(self._messages_for(slot)))
        self._next_slot = (frame + 1) * schedule.slots
        self._write_until(self._next_slot * schedule.slot, [])

    def _messages_for(self, slot: int) -> Iterator[tuple[int, EcpriMessage]]:
        """They go out during the slot before: the control messages, and then symbol by symbol."""
        while self._coming and self._coming[0].slot <= slot:
            self._in_use = self._coming.popleft()
        if (update := self._in_use) is None:
            return
        end = slot * self._schedule.slot
        start = max(end - self._schedule.slot, update.time)
        if update.slot != slot:
            yield from ((start, message) for message in self._encoder.control(slot, update.bank))
        if self._layout.user_plane:
            symbols = compression.samples(self._scenario, self._layout, slot)
            for symbol, samples in enumerate(symbols):
                time = start + (symbol + 1) * (end - start) // (len(symbols) + 1)
                yield from ((time, m) for m in self._encoder.user(slot, symbol, samples))

    def _write_until(self, end: int, dated: list[tuple[int, EcpriMessage]]) -> None:
        due = [
            (u.time, message) for u in self._unwritten if u.time <= end for message in u.messages
        ]
        self._unwritten = [update for update in self._unwritten if update.time > end]
        in_order = sorted(due + dated, key=lambda pair: pair[0])
        if in_order:
            frames = ((time, self._encoder.ethernet_frame(message)) for time, message in in_order)
            self._write(b"".join(_pcap_record(time, frame) for time, frame in frames))
            self._written_until = in_order[-1][0]


def _pcap_record(time: int, frame: bytes) -> bytes:
    return struct.pack("<4I", *divmod(time // 1000, 10**9), len(frame), len(frame)) + frame


def _numerology(scenario: Scenario) -> int:
    """That of a flat channel's slots, if 5G NR has their length, or else of the spacing."""
    slots, rest = divmod(PICOSECONDS // 1000, picoseconds(scenario.frame.slot_s))
    if scenario.carrier.flat and not rest and slots in _NUMEROLOGIES:
        return slots
    return min(_NUMEROLOGIES, key=lambda slots: abs(15e3 * slots - scenario.carrier.spacing_hz))
