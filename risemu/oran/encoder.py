"""The bytes of O-RAN messages: section type 1 with extension 1 or 11, and the user plane.

Weights and samples are O-RAN's integers: 16-bit fixed point, and block floating point of that.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.alphabets import QuantizedPrecoder
from riscore.radio.modulation import slot_payloads, symbols
from riscore.scenario import Scenario
from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS, Carrier
from riscore.scenario.settings.oran import MAX_SECTION_BLOCKS
from risemu.oran.layout import (
    MAX_SYMBOLS,
    MIN_FRAME_BYTES,
    WORD_BYTES,
    OranLayout,
    OranSection,
    lossless_width,
)

_AAS_ADDRESS, _BBU_ADDRESS = 0x02_00_00_00_00_02, 0x02_00_00_00_00_01  # locally administered
_ECPRI = 0xAEFE
_IQ_DATA, _REAL_TIME_CONTROL = 0, 2
Bytes = NDArray[np.uint8]

FIXED_POINT_BITS = 16
SYMBOL_AMPLITUDE = 2**13
"""The RMS of a layer's samples in fixed point, which is 12 dB below full scale."""


class EcpriMessage(NamedTuple):
    """All that follows the eCPRI header."""

    type: int
    layer: int
    body: bytes


class Encoder:
    """Numbers its frames, so one encoder makes one stream. The layout must have no obstacle."""

    def __init__(self, layout: OranLayout, slots_in_subframe: int) -> None:
        self._layout = layout
        self._slots_in_subframe = slots_in_subframe
        self._sent: Counter[tuple[int, int]] = Counter()
        self._ethernet = _fields(
            to=(_AAS_ADDRESS, 48), source=(_BBU_ADDRESS, 48), type=(_ECPRI, 16)
        )
        self._user_sections = [
            (_section_start(part), slice(part.blocks.start, part.blocks.stop))
            for part in layout.user_sections
        ]
        self._named: dict[int, list[tuple[int, bytes]]] = {}
        """The control messages that name a bank's beams, which differ only in their slot."""

    def control(self, slot: int, bank: int, beams: Bytes | None = None) -> list[EcpriMessage]:
        """Tell each layer which beams to use in this slot, and with `beams`, what those are."""
        if beams is None and bank not in self._named:
            self._named = {bank: list(self._control_bodies(bank, None))}
        bodies = self._named[bank] if beams is None else self._control_bodies(bank, beams)
        timing = self._timing(slot, 0)
        return [EcpriMessage(_REAL_TIME_CONTROL, layer, timing + body) for layer, body in bodies]

    def user(self, slot: int, symbol: int, samples: Bytes) -> Iterator[EcpriMessage]:
        """One symbol of each layer, from compressed samples of shape (K, blocks, bytes)."""
        timing = self._timing(slot, symbol)
        for layer, blocks in enumerate(samples):
            for start, span in self._user_sections:
                yield EcpriMessage(_IQ_DATA, layer, timing + start + blocks[span].tobytes())

    def ethernet_frame(self, message: EcpriMessage) -> bytes:
        """Each layer is an eAxC, and has a sequence for each plane."""
        stream = message.type, message.layer
        ecpri = _fields(
            revision=(1, 4),
            reserved=(0, 3),
            concatenation=(0, 1),
            message_type=(message.type, 8),
            payload_size=(4 + len(message.body), 16),
            eaxc=(message.layer, 16),
            sequence=(self._sent[stream] % 2**8, 8),
            last_fragment=(1, 1),
            subsequence=(0, 7),
        )
        self._sent[stream] += 1
        return (self._ethernet + ecpri + message.body).ljust(MIN_FRAME_BYTES, b"\0")

    def _timing(self, slot: int, symbol: int) -> bytes:
        subframes, slot = divmod(slot, self._slots_in_subframe)
        return _fields(
            downlink=(1, 1),
            version=(1, 3),
            filter=(0, 4),
            frame=(subframes // 10 % 2**8, 8),
            subframe=(subframes % 10, 4),
            slot=(slot, 6),
            symbol=(symbol, 6),
        )

    def _control_bodies(self, bank: int, beams: Bytes | None) -> Iterator[tuple[int, bytes]]:
        layout = self._layout
        messages = layout.control_messages(weights=beams is not None)
        for layer in range(layout.users):
            first = 1 + bank * layout.beams + layer
            ids = range(first, first + layout.beams, layout.users)
            weights = None if beams is None else beams[layer]
            for sections in messages:
                header = _fields(
                    sections=(len(sections), 8),
                    section_type=(1, 8),
                    uplink_compression=(0, 8),  # udCompHdr
                    reserved=(0, 8),
                )
                yield layer, header + b"".join(self._section(s, ids, weights) for s in sections)

    def _section(self, section: OranSection, ids: range, weights: Bytes | None) -> bytes:
        """`ids` and `weights` are the layer's, by band."""
        layout = self._layout
        size = layout.extension_bytes(len(section.bands), weights=weights is not None)
        rest = _fields(
            subcarrier_mask=(0xFFF, 12),
            symbols=(min(layout.symbols, MAX_SYMBOLS), 4),
            extension_follows=(size > 0, 1),
            beam_id=(0 if layout.bundled else ids[0], 15),
        )
        method = _fields(width=(layout.width % 16, 4), method=(layout.has_exponent, 4))
        extension = b""
        if layout.bundled:
            extension = _fields(
                extension_follows=(0, 1),
                extension_type=(11, 7),
                words=(size // WORD_BYTES, 16),
                without_weights=(weights is None, 1),
                reset_after_discontinuity=(0, 1),
                reserved=(0, 6),
                bundle_blocks=(layout.blocks_per_precoder, 8),
            )
            extension += b"" if weights is None else method
            for band in section.bands:
                beam = b"" if weights is None else weights[band].tobytes()
                exponent = beam[: layout.has_exponent]
                extension += exponent + ids[band].to_bytes(2) + beam[len(exponent) :]
        elif weights is not None:
            extension = _fields(
                extension_follows=(0, 1), extension_type=(1, 7), words=(size // WORD_BYTES, 8)
            )
            extension += method + weights[0].tobytes()
        return _section_start(section) + rest + extension.ljust(size, b"\0")


def _section_start(section: OranSection) -> bytes:
    """The four bytes that the sections of both planes begin with."""
    count = len(section.blocks)
    return _fields(
        section_id=(section.id, 12),
        every_other_block=(0, 1),
        next_symbol=(0, 1),
        first_block=(section.blocks.start, 10),
        blocks=(count if count <= MAX_SECTION_BLOCKS else 0, 8),  # 0 is the whole carrier
    )


def _fields(**fields: tuple[int, int]) -> bytes:
    """(value, bits) pairs end to end, most significant bit first."""
    packed = length = 0
    for name, (value, bits) in fields.items():
        assert 0 <= value < 2**bits, f"{name} = {value} overflows its field"
        packed, length = packed << bits | value, length + bits
    return packed.to_bytes(length // 8)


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


def compressed_beams(carrier: Carrier, layout: OranLayout, made: QuantizedPrecoder) -> Bytes:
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


def compressed_samples(scenario: Scenario, layout: OranLayout, slot: int) -> Bytes:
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
