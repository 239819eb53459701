"""Small unsigned integers packed end to end, most significant bit first."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from bitarray import bitarray
from numpy.typing import NDArray

from riscore.arrays import IntArray
from riscore.errors import Refused


def packed_size(bits: int) -> int:
    """Bytes that hold so many bits. Zeros pad the last one."""
    return (bits + 7) // 8


def pack(values: IntArray, width: int) -> bytes:
    """Each value, in C order, as `width` bits, from 1 to 16."""
    size = packed_size(width)
    words = np.ascontiguousarray(values, dtype=f">u{size}").reshape(-1)
    digits = np.unpackbits(words.view(np.uint8)).reshape(-1, 8 * size)
    fields = bitarray(endian="big")
    fields.pack(digits[:, -width:].tobytes())
    return fields.tobytes()


def unpack(payloads: Sequence[bytes], count: int, width: int) -> IntArray:
    """`count` values from each payload, shape (payloads, count). Refuses a wrong length.

    >>> unpack([pack(np.array([5, 0, 7]), 3)], 3, 3).tolist()
    [[5, 0, 7]]
    """
    rows = _rows(payloads, count, width)
    digits = bitarray(buffer=rows.data, endian="big").unpack()
    bits = np.frombuffer(digits, np.uint8).reshape(len(rows), 8 * rows.shape[1])
    values: IntArray = np.zeros((len(rows), count), dtype=f"u{packed_size(width)}")
    for place in range(width):
        values += values
        values |= bits[:, place : count * width : width]
    return values


def look_up(
    payloads: Sequence[bytes], count: int, width: int, table: Callable[[int], NDArray[Any]]
) -> NDArray[Any]:
    """`table(width)[unpack(...)]`. Where fields fill a byte, it takes a byte's at a time."""
    if 8 % width:
        return table(width).take(unpack(payloads, count, width), mode="clip")
    rows = _rows(payloads, count, width)
    values = _by_byte(table, width).take(rows, axis=0, mode="clip")  # which skips a needless check
    return np.ascontiguousarray(values.reshape(len(rows), rows.shape[1] * 8 // width)[:, :count])


def _rows(payloads: Sequence[bytes], count: int, width: int) -> NDArray[np.uint8]:
    size = packed_size(count * width)
    if any(len(payload) != size for payload in payloads):
        raise Refused("range")
    return np.frombuffer(b"".join(payloads), np.uint8).reshape(len(payloads), size)


@cache
def _by_byte(table: Callable[[int], NDArray[Any]], width: int) -> NDArray[Any]:
    """Row b holds the table's entry for each field of the byte b."""
    return table(width).take(unpack([bytes([byte]) for byte in range(256)], 8 // width, width))
