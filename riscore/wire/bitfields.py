"""Small unsigned integers packed end to end, most significant bit first."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import IntArray
from riscore.errors import Refused

_WORD_BITS = {1: 8, 2: 8, 4: 8, 8: 8, 3: 12, 6: 12}
"""The widths whose fields fill a short word, and the length of that word."""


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
    """`count` values from each payload, shape (payloads, count). Refuses a wrong length.

    >>> unpack([pack(np.array([5, 0, 7]), 3)], 3, 3).tolist()
    [[5, 0, 7]]
    """
    if width in _WORD_BITS:
        return look_up(payloads, count, width, _identity)
    rows = np.unpackbits(_rows(payloads, count, width), axis=1)
    values: IntArray = np.zeros((len(payloads), count), dtype=f"u{packed_size(width)}")
    for place in range(width):
        values = (values << 1) | rows[:, place : count * width : width]
    return values


def look_up(
    payloads: Sequence[bytes], count: int, width: int, table: Callable[[int], NDArray[Any]]
) -> NDArray[Any]:
    """`table(width)[unpack(...)]` for a width of 1 to 4, 6 or 8, a word of fields at a time."""
    words: IntArray = _rows(payloads, count, width)
    if _WORD_BITS[width] == 12:
        words = _twelve_bit_words(words)
    entries = _by_word(table, width)
    values = entries.take(words, axis=0, mode="clip")  # no index is out of range, so skip the check
    return np.ascontiguousarray(
        values.reshape(len(words), words.shape[1] * entries.shape[1])[:, :count]
    )


def _rows(payloads: Sequence[bytes], count: int, width: int) -> NDArray[np.uint8]:
    size = packed_size(count * width)
    if any(len(payload) != size for payload in payloads):
        raise Refused("range")
    return np.frombuffer(b"".join(payloads), np.uint8).reshape(len(payloads), size)


def _twelve_bit_words(rows: IntArray) -> IntArray:
    triples = -(-rows.shape[1] // 3)
    padded = np.zeros((len(rows), 3 * triples), np.uint16)
    padded[:, : rows.shape[1]] = rows
    words = np.empty((len(rows), 2 * triples), np.uint16)
    words[:, 0::2] = padded[:, 0::3] << 4 | padded[:, 1::3] >> 4
    words[:, 1::2] = (padded[:, 1::3] & 15) << 8 | padded[:, 2::3]
    return words


@cache
def _by_word(table: Callable[[int], NDArray[Any]], width: int) -> NDArray[Any]:
    """Row w holds the table's entry for each field of the word w."""
    bits = _WORD_BITS[width]
    fields = np.arange(2**bits)[:, None] >> np.arange(0, bits, width)[::-1] & 2**width - 1
    entries: NDArray[Any] = table(width).take(fields)
    return entries


def _identity(width: int) -> IntArray:
    return np.arange(2**width, dtype=np.uint8)
