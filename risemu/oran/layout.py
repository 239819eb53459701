"""How a precoder update divides into beams and Ethernet frames, and how many bytes that takes.

The encoder and the bit budget both count with this, and it holds no weights, so any size is cheap.
"""

from dataclasses import dataclass
from typing import Self

from riscore.radio.alphabets import index_bits
from riscore.scenario import Scenario
from riscore.wire.bitfields import packed_size

ETHERNET_HEADER_BYTES = 14
MIN_FRAME_BYTES = 60
"""Ethernet pads a shorter frame with zeros."""
PREAMBLE_BYTES, CHECK_SEQUENCE_BYTES, GAP_BYTES = 8, 4, 12
"""What a frame costs the line beyond the bytes that a capture holds."""
MESSAGE_HEADER_BYTES = 8 + 8
"""eCPRI's header, and that of section type 1."""
SECTION_BYTES = 8
WORD_BYTES = 4
BLOCK_SUBCARRIERS = 12

_MAX_EXTENSION_WORDS = 255
_MAX_SECTIONS = 255
_MAX_BEAM_ID = 2**15 - 1


def lossless_width(levels: int) -> int:
    """The least two's complement width that holds 2i − (L − 1) for every index i."""
    return index_bits(levels) + 1


@dataclass(frozen=True)
class Layout:
    """An update has a precoder for each band of resource blocks, and a beam for each UE in it."""

    antennas: int
    users: int
    levels: int
    width: int
    has_exponent: bool
    mtu_bytes: int
    blocks: int
    blocks_per_precoder: int

    @classmethod
    def of(cls, scenario: Scenario, *, scaled: bool = True) -> Self:
        """The layout that the scenario asks for; unless `scaled`, as if it named no carrier."""
        oran, levels = scenario.oran, scenario.fronthaul.levels
        blocks = shared = _parts(scenario.frame.subcarriers, BLOCK_SUBCARRIERS)
        if scaled and oran.resource_blocks:
            blocks = oran.resource_blocks
            shared = min(oran.resource_blocks_per_precoder or blocks, blocks)
        return cls(
            antennas=scenario.bs.antennas,
            users=scenario.ue.count,
            levels=levels,
            width=oran.width or 8 * packed_size(lossless_width(levels)),
            has_exponent=oran.compression == "bfp",
            mtu_bytes=oran.mtu_bytes,
            blocks=blocks,
            blocks_per_precoder=shared,
        )

    @property
    def precoders(self) -> int:
        return _parts(self.blocks, self.blocks_per_precoder)

    @property
    def beams(self) -> int:
        return self.precoders * self.users

    @property
    def extension_words(self) -> int:
        """Extension 1: three bytes of header, the exponent if any, the weights, and padding."""
        weights = packed_size(2 * self.antennas * self.width)
        return _parts(3 + self.has_exponent + weights, WORD_BYTES)

    @property
    def beam_bytes(self) -> int:
        return SECTION_BYTES + WORD_BYTES * self.extension_words

    def obstacle(self) -> str | None:
        """Why O-RAN frames cannot carry this layout without loss, or None if they can."""
        beam = f"a beam of bs.antennas = {self.antennas} weights at oran.width = {self.width}"
        if self.width < (least := lossless_width(self.levels)):
            return (
                f"oran.width = {self.width} cannot hold fronthaul.levels = {self.levels} without "
                f"loss: it must be at least {least}"
            )
        if self.extension_words > _MAX_EXTENSION_WORDS:
            return (
                f"{beam} takes {WORD_BYTES * self.extension_words} bytes, and O-RAN's extension 1 "
                f"holds {WORD_BYTES * _MAX_EXTENSION_WORDS}: choose a smaller oran.width"
            )
        if (least := MESSAGE_HEADER_BYTES + self.beam_bytes) > self.mtu_bytes:
            return f"{beam} does not fit oran.mtu_bytes = {self.mtu_bytes}: it needs {least}"
        if self.beams > _MAX_BEAM_ID:
            return (
                f"{self.precoders} precoders for ue.count = {self.users} are {self.beams} beams, "
                f"and O-RAN numbers {_MAX_BEAM_ID}: raise oran.resource_blocks_per_precoder"
            )
        return None

    def beams_by_frame(self) -> list[range]:
        """The beams of each Ethernet frame. A beam is never split."""
        room = min((self.mtu_bytes - MESSAGE_HEADER_BYTES) // self.beam_bytes, _MAX_SECTIONS)
        return [range(self.beams)[first : first + room] for first in range(0, self.beams, room)]

    def frame_bytes(self) -> list[int]:
        """The length of each Ethernet frame of an update, as a capture holds it."""
        headers = ETHERNET_HEADER_BYTES + MESSAGE_HEADER_BYTES
        sizes = (headers + len(beams) * self.beam_bytes for beams in self.beams_by_frame())
        return [max(size, MIN_FRAME_BYTES) for size in sizes]


def _parts(total: int, size: int) -> int:
    return -(-total // size)
