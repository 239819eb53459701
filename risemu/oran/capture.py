"""`--pcap`: what the BBU sends to the AAS, as O-RAN frames in a file that Wireshark opens."""

import fcntl
import logging
import os
import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from io import FileIO
from pathlib import Path
from typing import NamedTuple

from riscore.errors import InputError, RunError, refusing
from riscore.files import write_all
from riscore.radio.alphabets import QuantizedPrecoder
from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from riscore.timebase import PICOSECONDS, picoseconds
from risemu.oran.encoder import EcpriMessage, Encoder, compressed_beams, compressed_samples
from risemu.oran.layout import WORD_BYTES, OranLayout

_OPTION = "-o oran_fh_cus.oran."

log = logging.getLogger(__name__)
_NANOSECOND_MAGIC, _VERSION, _LONGEST_FRAME, _ETHERNET = 0xA1B23C4D, (2, 4), 2**18, 1
PCAP_HEADER = struct.pack("<IHH8xII", _NANOSECOND_MAGIC, *_VERSION, _LONGEST_FRAME, _ETHERNET)
MAX_TIME_S = 2**31 - 1
"""Some readers take a record's seconds as signed."""

_NUMEROLOGIES = (1, 2, 4, 8, 16)
"""Slots in a subframe of 1 ms, at 15 to 240 kHz between subcarriers."""


def check_capture(scenario: Scenario, file: Path, overwrite: bool) -> None:
    """Raise InputError unless the run can be captured there without loss. Writes nothing."""
    layout = OranLayout.of(scenario)
    if obstacle := layout.obstacle():
        raise InputError(f"--pcap: {obstacle}")
    if layout.user_plane and scenario.radio.enabled:
        raise InputError(
            "--pcap: oran.user_plane holds the emulator's own symbols, and with radio.inputs none "
            "are sent: set it to false, which captures the precoders alone"
        )
    frames = 0 if scenario.run.endless else scenario.run.frames
    if frames * scenario.frame.duration_s + scenario.clock.compute_s > MAX_TIME_S:
        raise InputError(
            f"--pcap: run.frames = {scenario.run.frames} last longer than the "
            f"{MAX_TIME_S} s that a capture can date"
        )
    with refusing(_cannot_write(file)):
        _check_place(file, overwrite, scenario.channel.files)
    if layout.user_plane:  # what a radio unit is told beforehand, Wireshark must be told too
        log.info("To read the capture, give tshark %siq_bitwidth_down:%d", _OPTION, layout.iq_width)
    if layout.bundled:
        log.info(
            "If your tshark has the option, as 4.0 does, it needs %snum_weights_per_bundle:%d",
            _OPTION,
            layout.antennas,
        )
    if _wireshark_misreads(layout):
        log.warning(
            "Wireshark 4.0 will misread this capture's %d-bit weights for %d antennas. "
            "It reads oran.width = 16 at any size, and 8 in block floating point",
            layout.width,
            layout.antennas,
        )


@contextmanager
def capturing(scenario: Scenario, file: Path) -> Iterator["Stream"]:
    """Start the file anew, and yield the BBU's tap. `check_capture` comes first.

    Nothing is buffered, so the file is a valid capture after each slot that is written.
    """
    with refusing(_cannot_write(file)):
        file.parent.mkdir(parents=True, exist_ok=True)
        stream = FileIO(file, "a")
    with stream:
        with suppress(OSError):  # some file systems have no locks
            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{_cannot_write(file)}: another run is writing it") from None
        stream.truncate(0)
        stream.seek(0)
        _append(stream, PCAP_HEADER)
        yield Stream(scenario, partial(_append, stream))


def _check_place(file: Path, overwrite: bool, channels: Iterable[Path]) -> None:
    nearest = next(place for place in (file, *file.absolute().parents) if place.exists())
    if nearest == file:
        if not file.is_file():
            raise InputError(f"{_cannot_write(file)}: it is not a regular file")
        if any(source.exists() and file.samefile(source) for source in channels):
            raise InputError(f"{_cannot_write(file)}: it is channel.file")
        if not overwrite:
            raise InputError(f"{file} already exists: choose another --pcap, or --overwrite")
    elif not nearest.is_dir():
        raise InputError(f"{_cannot_write(file)}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{_cannot_write(file)}: {nearest} is not writable")


def _wireshark_misreads(layout: OranLayout) -> bool:
    """In extension 11 it skips no padding, and takes any uncompressed weight to have 16 bits.

    In extension 1 it takes all after the header for weights, and wants to end in the last word.
    It overshoots by forgetting the exponent, and falls short by rounding down to whole bytes.
    """
    if layout.bundled:
        padded = 2 * layout.antennas * layout.width % 8 > 0
        return padded or (not layout.has_exponent and layout.width < 16)
    room = 8 * (layout.extension_bytes(1, weights=True) - 3)
    unread = room % (2 * layout.width) - 8 * layout.has_exponent
    return not 0 <= unread <= 8 * (WORD_BYTES - 1)


def _append(stream: FileIO, content: bytes) -> None:
    """Write all of it or none of it."""
    start = stream.tell()
    try:
        write_all(stream.fileno(), content)
    except OSError as error:
        with suppress(OSError):
            stream.truncate(start)
        raise RunError(f"{_cannot_write(stream.name)}: {error.strerror}") from None


def _cannot_write(file: object) -> str:
    return f"cannot write the capture {file}"


class _Update(NamedTuple):
    time: int
    slot: int
    """The first that uses it."""
    bank: int
    messages: list[EcpriMessage]


class Stream:
    """The BBU's tap: which O-RAN messages it would send for each slot, and when.

    It gives `write` the records of a classic pcap file, one slot at a time and in time order.
    Times are in picoseconds, and in the file in nanoseconds.
    """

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
        beams = compressed_beams(s.carrier, layout, made)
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
            symbols = compressed_samples(self._scenario, self._layout, slot)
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
