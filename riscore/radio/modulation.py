"""What the UEs are sent: test bits, their constellations, and pilots."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.scenario import Scenario
from riscore.wire.bitfields import look_up, packed_size, unpack


def data_bits(scenario: Scenario) -> int:
    """Bits that all UEs together get in one data slot."""
    count = scenario.carrier.blocks * scenario.ue.count * scenario.data_symbols
    return count * scenario.frame.symbol_bits


def slot_payloads(scenario: Scenario, slots: Iterable[int]) -> list[bytes]:
    """Slots' data. Like a test set's PRBS it is known at both ends, so errors can be counted."""
    bits, seed = data_bits(scenario), scenario.run.seed
    size, padding = packed_size(bits), -bits % 8
    streams = [hashlib.shake_128(b"%d:%d" % (seed, slot)).digest(size) for slot in slots]
    if padding:
        return [stream[:-1] + bytes([stream[-1] >> padding << padding]) for stream in streams]
    return streams


def symbol_labels(scenario: Scenario, payloads: Sequence[bytes]) -> IntArray:
    """Slots' data as indices into the constellation, shape (slots, R, K, data symbols)."""
    blocks, users, count = scenario.carrier.blocks, scenario.ue.count, scenario.data_symbols
    labels = unpack(payloads, blocks * users * count, scenario.frame.symbol_bits)
    return labels.reshape(len(payloads), blocks, users, count)


def symbols(scenario: Scenario, payloads: Sequence[bytes]) -> ComplexArray:
    """All that the UEs are sent in these slots, pilots first: (slots, R, K, symbols)."""
    data, known = symbol_values(scenario, payloads, constellation), scenario.ue.pilot_symbols
    ahead = np.broadcast_to(pilots(scenario.ue.count, known), (*data.shape[:-1], known))
    return np.concatenate([ahead, data], axis=-1) if known else data


def symbol_values(
    scenario: Scenario, payloads: Sequence[bytes], table: Callable[[int], NDArray[Any]]
) -> NDArray[Any]:
    """`table(bits)[symbol_labels(...)]`, looked up for several symbols at a time."""
    blocks, users, count = scenario.carrier.blocks, scenario.ue.count, scenario.data_symbols
    values = look_up(payloads, blocks * users * count, scenario.frame.symbol_bits, table)
    return values.reshape(len(payloads), blocks, users, count)


@cache
def constellation(bits: int) -> ComplexArray:
    """Unit-power square QAM, Gray-labelled as in 5G NR: bits alternate between I and Q.

    >>> (constellation(4)[:4] * 10**0.5).round().tolist()
    [(1+1j), (1+3j), (3+1j), (3+3j)]
    """
    signs = 1.0 - 2 * (np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1)
    points = _axis(signs[:, 0::2]) + 1j * _axis(signs[:, 1::2])
    return np.asarray(points / np.sqrt(2 * (2**bits - 1) / 3), dtype=np.complex128)


@cache
def axis_levels(bits: int) -> IntArray:
    """Each label's level on I and then on Q, counted from the lowest, as the bytes of a uint16."""
    row, column = np.divmod(_cell(constellation(bits), bits), 2 ** (bits // 2))
    return np.column_stack([column, row]).astype(np.uint8).view(np.uint16).ravel()


def decide(estimates: ComplexArray, bits: int) -> IntArray:
    """The label of the constellation point nearest to each estimate.

    >>> decide(np.array([0.2 - 0.9j, -3 + 0.1j]), bits=2).tolist()
    [1, 2]
    """
    labels: IntArray = _labels_by_cell(bits).take(_cell(estimates, bits))
    return labels


def bit_error_rate(sinr: RealArray, bits: int) -> RealArray:
    """Of Gray-labelled square QAM in Gaussian noise, in closed form.

    >>> bit_error_rate(np.array([0.0, 9.0]), bits=2).round(5).tolist()
    [0.5, 0.00135]
    """
    from scipy.special import erfc  # slow to import, and runs with samples do not need it

    side = 2 ** (bits // 2)
    distances = np.sqrt(sinr * (1.5 / (side**2 - 1)))[..., None] * np.arange(1, 2 * side - 2, 2)
    rate: RealArray = erfc(distances) @ _tail_weights(side)
    return rate


@cache
def _tail_weights(side: int) -> RealArray:
    """The mean bit errors that crossing the first, second, … threshold adds, for each bit."""
    gray, weights = np.arange(side) ^ (np.arange(side) >> 1), np.zeros(side - 1)
    for level in range(side):
        wrong = np.bitwise_count(gray[level:] ^ gray[level]).astype(np.float64)
        weights[: side - 1 - level] += np.diff(wrong)  # upwards; downwards is alike
    return weights / (side * (side.bit_length() - 1))


@cache
def pilots(users: int, length: int) -> ComplexArray:
    """Orthogonal unit-modulus pilots, shape (K, length): the first rows of a DFT matrix."""
    return np.exp(-2j * np.pi * np.outer(np.arange(users), np.arange(length) / max(length, 1)))


def _axis(signs: RealArray) -> RealArray:
    """s₀·(2^(n−1) − s₁·(2^(n−2) − …)): the odd integers, with neighbours one bit apart."""
    level = signs[:, -1]
    for depth in range(1, signs.shape[1]):
        level = signs[:, -1 - depth] * (2**depth - level)
    return level


def _cell(points: ComplexArray, bits: int) -> IntArray:
    side = 2 ** (bits // 2)
    parts = np.ascontiguousarray(points, np.complex128).view(np.float64)
    if side == 2:
        levels = (parts >= 0).view(np.uint8)
    else:
        levels = np.clip(parts * np.sqrt((side**2 - 1) / 6) + side / 2, 0, side - 1)
        levels = levels.astype(np.uint8)
    cells: IntArray = (levels[..., 1::2] * side + levels[..., ::2]).reshape(np.shape(points))
    return cells


@cache
def _labels_by_cell(bits: int) -> IntArray:
    return np.argsort(_cell(constellation(bits), bits)).astype(np.uint8)
