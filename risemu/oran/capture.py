"""`--pcap`: what the BBU sends to the AAS, as O-RAN frames in a file that Wireshark opens."""

import fcntl
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from io import FileIO
from pathlib import Path
from typing import TYPE_CHECKING

from riscore.errors import InputError, RunError, refusing
from riscore.files import write_all
from riscore.scenario import Scenario
from risemu.oran.layout import WORD_BYTES, OranLayout
from risemu.oran.stream import MAX_TIME_S, PCAP_HEADER, Stream

if TYPE_CHECKING:  # the BBU brings Numba, which only its own process should wait for
    from bbu.node import Tap

_OPTION = "-o oran_fh_cus.oran."

log = logging.getLogger(__name__)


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
def capturing(scenario: Scenario, file: Path) -> Iterator["Tap"]:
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
                raise InputError(_cannot_write(file, "another run is writing it")) from None
        stream.truncate(0)
        stream.seek(0)
        _append(stream, PCAP_HEADER)
        yield Stream(scenario, partial(_append, stream))


def _check_place(file: Path, overwrite: bool, channels: Iterable[Path]) -> None:
    nearest = next(place for place in (file, *file.absolute().parents) if place.exists())
    if nearest == file:
        if not file.is_file():
            raise InputError(_cannot_write(file, "it is not a regular file"))
        if any(source.exists() and file.samefile(source) for source in channels):
            raise InputError(_cannot_write(file, "it is channel.file"))
        if not overwrite:
            raise InputError(f"{file} already exists: choose another --pcap, or --overwrite")
    elif not nearest.is_dir():
        raise InputError(_cannot_write(file, f"{nearest} is not a folder"))
    if not os.access(nearest, os.W_OK):
        raise InputError(_cannot_write(file, f"{nearest} is not writable"))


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
        raise RunError(_cannot_write(stream.name, error.strerror)) from None


def _cannot_write(file: object, reason: str | None = None) -> str:
    return f"cannot write the capture {file}" + f": {reason}" * bool(reason)
