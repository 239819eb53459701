"""Checking the arrays that a caller hands to a solver."""

import numpy as np
from numpy.typing import ArrayLike

from riscore import InputError
from riscore.arrays import ComplexArray, IntArray
from riscore.radio.signal import Channels
from riscore.scenario.model import MAX_CHANNEL_ENTRIES
from riscore.scenario.settings.carrier import MAX_BLOCKS
from riscore.scenario.settings.radio import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS

MAX_CARRIER_ENTRIES = 2**26
"""The limit on R·N·M·K."""
MAX_MAGNITUDE = 1e30
_QUICK_SIZE = 4096
"""A dot product checks an array sooner, but a longer one would wake BLAS's threads."""


def _rank(values: ArrayLike) -> int:
    """The number of axes, or 0 for what is no array."""
    try:
        return np.ndim(values)
    except (TypeError, ValueError):
        return 0


def complex_array(name: str, values: ArrayLike, *shape: int | str) -> ComplexArray:
    """The values as complex128. A letter in `shape` stands for any length but 0."""
    try:
        array = np.asarray(values, dtype=np.complex128, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers") from None
    if array.ndim != len(shape) or not all(
        length > 0 if isinstance(wanted, str) else length == wanted
        for length, wanted in zip(array.shape, shape, strict=True)
    ):
        raise InputError(
            f"{name} has shape {array.shape}, but must have ({', '.join(map(str, shape))})"
        )
    if not _is_moderate(array):
        raise InputError(f"{name} holds NaN, infinity or a value above {MAX_MAGNITUDE:g}")
    return array if array.flags.writeable and array.flags.aligned else array.copy()  # for Numba


def _is_moderate(array: ComplexArray) -> bool:
    if array.size < _QUICK_SIZE and np.vdot(array, array).real <= MAX_MAGNITUDE**2:
        return True
    return bool(abs(array.view(np.float64)).max() <= MAX_MAGNITUDE)


def code_array(name: str, values: ArrayLike, shape: tuple[int, ...], count: int) -> IntArray:
    """The values as int64, each from 0 to count − 1."""
    codes = complex_array(name, values, *shape)
    if not np.isin(codes, np.arange(count)).all():
        raise InputError(f"{name} must hold whole numbers from 0 to {count - 1}")
    return codes.real.astype(np.int64)


def checked_channels(H: ArrayLike, G: ArrayLike, D: ArrayLike | None) -> tuple[Channels, bool]:
    """The channels with a block axis, and whether they came without one."""
    flat = _rank(H) < 3
    H = complex_array("H", H, *() if flat else ("R",), "N", "M")
    *lead, elements, antennas = H.shape
    G = complex_array("G", G, *lead, "K", elements)
    users, blocks = G.shape[-2], 1 if flat else len(H)
    for count, limit, what in (
        (blocks, MAX_BLOCKS, "resource blocks (the first axis of H)"),
        (elements, MAX_ELEMENTS, "elements (rows of H)"),
        (antennas, MAX_ANTENNAS, "antennas (columns of H)"),
        (users, MAX_USERS, "UEs (rows of G)"),
        (elements * antennas * users, MAX_CHANNEL_ENTRIES, "entries in the cascade, N·M·K"),
        (H.size * users, MAX_CARRIER_ENTRIES, "entries in the blocks' cascades, R·N·M·K"),
    ):
        if count > limit:
            raise InputError(f"there are {count} {what}; the limit is {limit}")
    shape = *lead, users, antennas
    D = np.zeros(shape, np.complex128) if D is None else complex_array("D", D, *shape)
    return Channels(H[None], G[None], D[None]) if flat else Channels(H, G, D), flat
