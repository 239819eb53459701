"""Weights and samples as O-RAN's integers: 16-bit fixed point, and block floating point of that."""

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.alphabets import QuantizedPrecoder
from riscore.radio.modulation import slot_payloads, symbols
from riscore.scenario import Scenario
from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS, Carrier
from risemu.oran.layout import OranLayout, lossless_width

Bytes = NDArray[np.uint8]

FIXED_POINT_BITS = 16
SYMBOL_AMPLITUDE = 2**13
"""The RMS of a layer's samples in fixed point, which is 12 dB below full scale."""


def block_floating_point(values: RealArray, width: int) -> tuple[IntArray, IntArray]:
    """Exponents (...) and mantissas (..., n), for blocks of n values that fit 16 bits.

    A value is about its mantissa × 2^exponent, and each exponent is the least that will do.

    >>> block_floating_point(np.array([[1000.0, -30.0], [3.0, -128.0]]), 8)
    (array([3, 0]), array([[ 125,   -4], [   3, -128]]))
    """
    limit = 2 ** (width - 1)
    excess = np.maximum(values.max(axis=-1) / (limit - 1), -values.min(axis=-1) / limit)
    exponents = np.ceil(np.log2(np.maximum(excess, 1))).astype(np.int64)
    return exponents, np.rint(values / 2.0 ** exponents[..., None]).astype(np.int64)


def beams(carrier: Carrier, layout: OranLayout, made: QuantizedPrecoder) -> Bytes:
    """Each beam's exponent, if any, and weights: (K, the layout's bands, bytes).

    Index i in a band with the greatest Δ becomes 2i − (L − 1) times the power of two that brings it
    to full scale, so only bands with a smaller Δ are rounded.
    """
    full = FIXED_POINT_BITS if layout.has_exponent else layout.width
    scales = 2.0 ** (full - lossless_width(layout.levels)) * made.steps / (made.steps.max() or 1)
    values = 2 * made.labels * scales[:, None, None, None]
    first_blocks = np.arange(0, layout.blocks, layout.blocks_per_precoder)
    bands = carrier.band_of_block[first_blocks * carrier.blocks // layout.blocks]
    by_beam = values.transpose(2, 0, 1, 3).reshape(layout.users, len(values), -1)
    return _compressed(by_beam, layout.width)[:, bands, 1 - layout.has_exponent :]


def samples(scenario: Scenario, layout: OranLayout, slot: int) -> Bytes:
    """Each resource block's exponent and samples in a data slot: (symbols, K, blocks, bytes).

    They are the layers' own symbols, pilots first, since the radio applies the weights.
    """
    s, sent = scenario, symbols(scenario, slot_payloads(scenario, [slot]))[0]
    by_symbol = sent.reshape(*sent.shape[:2], s.frame.symbols, -1).transpose(2, 1, 0, 3)
    grid: ComplexArray = by_symbol.reshape(s.frame.symbols, s.ue.count, -1)
    subcarriers, emulated = np.arange(layout.blocks * BLOCK_SUBCARRIERS), grid.shape[-1]
    grid = grid.take(subcarriers % emulated, axis=-1)
    if not s.oran.resource_blocks:  # a flat channel may end within a resource block
        grid[..., emulated:] = 0
    parts = grid.view(np.float64).reshape(*grid.shape[:2], layout.blocks, -1)
    return _compressed(SYMBOL_AMPLITUDE * parts, layout.iq_width)


def _compressed(values: RealArray, width: int) -> Bytes:
    """Each block as an exponent byte, and then its mantissas in two's complement."""
    exponents, mantissas = block_floating_point(values, width)
    bits = np.unpackbits(mantissas.astype(">i2", order="C")[..., None].view(np.uint8), axis=-1)
    packed = np.packbits(bits[..., -width:].reshape(*exponents.shape, -1), axis=-1)
    return np.concatenate([exponents[..., None].astype(np.uint8), packed], axis=-1)
