"""A precoder as Ethernet frames: eCPRI, control-plane section type 1, and extension 1."""

import itertools

import numpy as np

from riscore.arrays import IntArray
from riscore.scenario import Scenario
from riscore.scenario.settings.oran import MAX_SECTION_BLOCKS
from riscore.timebase import PICOSECONDS, picoseconds
from risemu.oran.layout import MIN_FRAME_BYTES, WORD_BYTES, Layout

_AAS_ADDRESS, _BBU_ADDRESS = 0x02_00_00_00_00_02, 0x02_00_00_00_00_01  # locally administered
_ECPRI = 0xAEFE
_REAL_TIME_CONTROL = 2
_MILLISECOND = PICOSECONDS // 1000
_MAX_SYMBOLS = 14


class Encoder:
    """Numbers its frames, so one encoder makes one stream. The layout must have no obstacle."""

    def __init__(self, scenario: Scenario) -> None:
        self._layout = Layout.of(scenario)
        self._timing = scenario.frame
        self._sequence = itertools.count()

    def encode(self, frame: int, indices: IntArray) -> list[bytes]:
        """The Ethernet frames for the precoder of this emulated frame, given as (M, K, 2) indices.

        The channel is flat, so each band of a carrier gets the same weights.
        """
        layout = self._layout
        weights = 2 * indices.astype(np.int64) - (layout.levels - 1)
        extensions = [self._extension(weights[:, ue]) for ue in range(layout.users)]
        frames = []
        for beams in layout.beams_by_frame():
            sections = (self._section(beam) + extensions[beam % layout.users] for beam in beams)
            frames.append(self._wrap(self._header(frame, len(beams)) + b"".join(sections)))
        return frames

    def _wrap(self, message: bytes) -> bytes:
        ethernet = _fields(to=(_AAS_ADDRESS, 48), source=(_BBU_ADDRESS, 48), type=(_ECPRI, 16))
        ecpri = _fields(
            revision=(1, 4),
            reserved=(0, 3),
            concatenation=(0, 1),
            message_type=(_REAL_TIME_CONTROL, 8),
            payload_size=(4 + len(message), 16),
            eaxc=(0, 16),
            sequence=(next(self._sequence) % 2**8, 8),
            last_fragment=(1, 1),
            subsequence=(0, 7),
        )
        return (ethernet + ecpri + message).ljust(MIN_FRAME_BYTES, b"\0")

    def _header(self, frame: int, sections: int) -> bytes:
        """Dated with the frame's first data slot, in 10 ms radio frames and 1 ms subframes."""
        slot = picoseconds(self._timing.slot_s)
        subframes, rest = divmod(self._timing.data_slots_of(frame)[0] * slot, _MILLISECOND)
        return _fields(
            downlink=(1, 1),
            version=(1, 3),
            filter=(0, 4),
            frame=(subframes // 10 % 2**8, 8),
            subframe=(subframes % 10, 4),
            slot=(min(rest // slot, 2**6 - 1), 6),
            start_symbol=(0, 6),
            sections=(sections, 8),
            section_type=(1, 8),
            user_data_compression=(0, 8),
            reserved=(0, 8),
        )

    def _section(self, beam: int) -> bytes:
        layout = self._layout
        first = beam // layout.users * layout.blocks_per_precoder
        blocks = min(layout.blocks_per_precoder, layout.blocks - first)
        return _fields(
            section_id=((beam + 1) % 2**12, 12),
            every_other_block=(0, 1),
            next_symbol=(0, 1),
            first_block=(first, 10),
            blocks=(blocks if blocks <= MAX_SECTION_BLOCKS else 0, 8),  # 0 is the whole carrier
            subcarrier_mask=(0xFFF, 12),
            symbols=(min(self._timing.symbols, _MAX_SYMBOLS), 4),
            extension_follows=(1, 1),
            beam_id=(beam + 1, 15),
        )

    def _extension(self, weights: IntArray) -> bytes:
        """One beam, from integers of shape (M, 2). They fit the width, so the exponent is 0."""
        layout = self._layout
        header = _fields(
            extension_follows=(0, 1),
            extension_type=(1, 7),
            words=(layout.extension_words, 8),
            width=(layout.width % 16, 4),
            method=(layout.has_exponent, 4),
            exponent=(0, 8 * layout.has_exponent),
        )
        bits = weights.reshape(-1, 1) >> np.arange(layout.width)[::-1] & 1
        body = header + np.packbits(bits).tobytes()
        return body.ljust(WORD_BYTES * layout.extension_words, b"\0")


def _fields(**fields: tuple[int, int]) -> bytes:
    """(value, bits) pairs end to end, most significant bit first."""
    packed = length = 0
    for name, (value, bits) in fields.items():
        assert 0 <= value < 2**bits, f"{name} = {value} overflows its field"
        packed, length = packed << bits | value, length + bits
    return packed.to_bytes(length // 8)
