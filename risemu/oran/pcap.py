"""Classic pcap files of Ethernet frames, with nanosecond times."""

import struct
from collections.abc import Iterable

MAX_TIME_S = 2**31 - 1
"""Some readers take a record's seconds as signed."""

_NANOSECOND_MAGIC = 0xA1B23C4D
_VERSION = (2, 4)
_LONGEST_FRAME = 2**18
_ETHERNET = 1

FILE_HEADER = struct.pack("<IHH8xII", _NANOSECOND_MAGIC, *_VERSION, _LONGEST_FRAME, _ETHERNET)


def records(time_s: float, frames: Iterable[bytes]) -> bytes:
    """These frames, all dated `time_s` after the epoch."""
    time = divmod(round(time_s * 1e9), 10**9)
    return b"".join(struct.pack("<4I", *time, len(frame), len(frame)) + frame for frame in frames)
