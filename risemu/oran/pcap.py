"""Classic pcap files of Ethernet frames, with nanosecond times."""

import struct

MAX_TIME_S = 2**31 - 1
"""Some readers take a record's seconds as signed."""

_NANOSECOND_MAGIC = 0xA1B23C4D
_VERSION = (2, 4)
_LONGEST_FRAME = 2**18
_ETHERNET = 1

FILE_HEADER = struct.pack("<IHH8xII", _NANOSECOND_MAGIC, *_VERSION, _LONGEST_FRAME, _ETHERNET)


def record(time: int, frame: bytes) -> bytes:
    """A frame that is dated so many picoseconds after the epoch."""
    return struct.pack("<4I", *divmod(time // 1000, 10**9), len(frame), len(frame)) + frame
