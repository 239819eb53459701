"""Small unsigned integers packed end to end, most significant bit first."""

from collections.abc import Sequence

import numpy as np
from bitarray import bitarray

from riscore.arrays import IntArray
from riscore.errors import Refused


def packed_size(bits: int) -> int:
    """Bytes that hold so many bits. Zeros pad the last one."""
    return (bits + 7) // 8


def pack(values: IntArray, width: int) -> bytes:
    """Each value, in C order, as `width` bits, from 1 to 16."""
    size = packed_size(width)
    words = np.ascontiguousarray(values, dtype=f">u{size}")
    if width == 8 * size:
        return words.tobytes()
    digits = np.unpackbits(words.reshape(-1).view(np.uint8)).reshape(-1, 8 * size)
    return np.packbits(digits[:, -width:]).tobytes()


def unpack(payloads: Sequence[bytes], count: int, width: int) -> IntArray:
    """`count` values from each payload, shape (payloads, count). Refuses a wrong length."""
    size = packed_size(count * width)
    if any(len(payload) != size for payload in payloads):
        raise Refused("range")
    bits = bitarray(buffer=b"".join(payloads), endian="big")
    rows = np.frombuffer(bits.unpack(), dtype=np.uint8).reshape(len(payloads), 8 * size)
    values: IntArray = np.zeros((len(payloads), count), dtype=f"u{packed_size(width)}")
    for place in range(width):
        values = (values << 1) | rows[:, place : count * width : width]
    return values
