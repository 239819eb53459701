"""From the fronthaul's bits to antenna samples."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from riscore.arrays import ComplexArray
from riscore.radio.modulation import constellation, pilots, symbol_values
from riscore.scenario import Scenario

_CACHED_SYMBOLS = 2**14
"""About this many symbols are made at a time, so that they are precoded while still in cache."""


def antenna_samples(scenario: Scenario, W: ComplexArray, payloads: Sequence[bytes]) -> ComplexArray:
    """W·s, shape (slots, R, M, symbols), for W of shape (bands, M, K).

    Pilots, if any, come before the data. A carrier's samples are in single precision, as they
    are on the wire.
    """
    s, known = scenario, scenario.ue.pilot_symbols
    points = constellation if s.carrier.flat else _single_constellation
    by_block = W[s.carrier.band_of_block].astype(points(s.frame.symbol_bits).dtype, copy=False)
    blocks, antennas, users = by_block.shape
    samples = np.empty((len(payloads), blocks, antennas, s.frame.slot_symbols), by_block.dtype)
    stride = max(_CACHED_SYMBOLS // (blocks * users * s.frame.slot_symbols), 1)
    for first in range(0, len(payloads), stride):
        symbols = symbol_values(s, payloads[first : first + stride], points)
        if known:
            ahead = np.broadcast_to(pilots(users, known), (*symbols.shape[:-1], known))
            symbols = np.concatenate([ahead, symbols], axis=-1, dtype=symbols.dtype)
        np.matmul(by_block, symbols, out=samples[first : first + stride])
    return samples


@cache
def _single_constellation(bits: int) -> ComplexArray:
    return constellation(bits).astype(np.complex64)
