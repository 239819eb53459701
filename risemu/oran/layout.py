"""How one layer's weights and samples divide into sections and messages, and their lengths.

The encoder and the bit budget both count with this, and it holds no weights, so any size is cheap.
A message's length runs from its eCPRI header on.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from riscore.radio.alphabets import index_bits
from riscore.scenario import Scenario
from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS
from riscore.scenario.settings.oran import MAX_SECTION_BLOCKS
from riscore.wire.bitfields import packed_size

ETHERNET_HEADER_BYTES = 14
MIN_FRAME_BYTES = 60
"""Ethernet pads a shorter frame with zeros."""
WORD_BYTES = 4
MAX_SYMBOLS = 14

_CONTROL_HEADER_BYTES, _CONTROL_SECTION_BYTES = 8 + 8, 8
_USER_HEADER_BYTES, _USER_SECTION_BYTES = 8 + 4, 4
"""A message's header is eCPRI's, and then O-RAN's."""
_BUNDLES_HEADER_BYTES, _BEAM_ID_BYTES = 5, 2
"""Of extension 11. With weights, its header has a byte more."""
_MAX_EXTENSION_1_BYTES = 255 * WORD_BYTES
_MAX_SECTIONS = 32
_MAX_BEAM_ID = 2**15 - 1


def lossless_width(levels: int) -> int:
    """The least two's complement width that holds 2i − (L − 1) for every index i.

    >>> lossless_width(4)
    3
    """
    return index_bits(levels) + 1


class OranSection(NamedTuple):
    """Neighbouring resource blocks. The user plane may divide a section among its messages."""

    id: int
    blocks: range
    bands: range


@dataclass(frozen=True)
class OranLayout:
    """Each UE is a layer, and has a beam in each band.

    One band takes extension 1. Several take extension 11, which has a bundle for each.

    >>> from riscore import load_scenario
    >>> layout = OranLayout.of(load_scenario(overrides={"carrier.resource_blocks": 273}))
    >>> len(layout.sections), len(layout.user_bytes())
    (3, 7)
    """

    antennas: int
    users: int
    levels: int
    width: int
    has_exponent: bool
    mtu_bytes: int
    blocks: int
    blocks_per_precoder: int
    symbols: int
    iq_width: int
    user_plane: bool
    """Whether a capture holds it."""
    banks: int
    """The precoders that the radio holds at once. Each has beam ids of its own."""

    @classmethod
    def of(cls, scenario: Scenario, *, scaled: bool = True) -> Self:
        """The layout of `oran.resource_blocks` if that is set and `scaled`, or else of the run."""
        s, oran = scenario, scenario.oran
        if scaled and oran.resource_blocks:
            blocks, shared = oran.resource_blocks, oran.resource_blocks_per_precoder
        else:  # a flat channel is one band, of any width
            blocks = math.ceil(s.carrier.blocks * s.frame.subcarriers / BLOCK_SUBCARRIERS)
            shared = s.carrier.blocks_per_precoder * blocks // s.carrier.blocks
        quicker = (c.frame for c in s.changes if "optimizer.every_frames" in c.set)
        every = [s.at(frame).optimizer.every_frames for frame in (0, *quicker)]
        return cls(
            antennas=s.bs.antennas,
            users=s.ue.count,
            levels=s.fronthaul.levels,
            width=oran.width or 8 * packed_size(lossless_width(s.fronthaul.levels)),
            has_exponent=oran.compression == "bfp",
            mtu_bytes=oran.mtu_bytes,
            blocks=blocks,
            blocks_per_precoder=min(shared or blocks, blocks),
            symbols=s.frame.symbols,
            iq_width=oran.iq_width,
            user_plane=oran.user_plane,
            banks=1 + math.ceil(s.optimizer.lead_frames / min(every)),
        )

    @property
    def precoders(self) -> int:
        return math.ceil(self.blocks / self.blocks_per_precoder)

    @property
    def beams(self) -> int:
        return self.precoders * self.users

    @property
    def bundled(self) -> bool:
        return self.precoders > 1

    @property
    def beam_bytes(self) -> int:
        """One beam's weights, with its exponent if it has one."""
        return self.has_exponent + packed_size(2 * self.antennas * self.width)

    @property
    def block_bytes(self) -> int:
        """A resource block's exponent and samples."""
        return 1 + packed_size(2 * BLOCK_SUBCARRIERS * self.iq_width)

    def extension_bytes(self, bands: int, *, weights: bool) -> int:
        """Of a section with so many bands, padding included."""
        beam = self.beam_bytes * weights
        if self.bundled:
            size = _BUNDLES_HEADER_BYTES + weights + bands * (_BEAM_ID_BYTES + beam)
        else:
            size = 3 * weights + beam
        return WORD_BYTES * math.ceil(size / WORD_BYTES)

    def obstacle(self) -> str | None:
        """Why O-RAN frames cannot carry this layout, or None if they can."""
        beam = f"a beam of bs.antennas = {self.antennas} weights at oran.width = {self.width}"
        too_long = f"does not fit oran.mtu_bytes = {self.mtu_bytes}: it needs"
        extension = self.extension_bytes(1, weights=True)
        if self.width < (least := lossless_width(self.levels)):
            return (
                f"oran.width = {self.width} cannot hold fronthaul.levels = {self.levels} without "
                f"loss: it must be at least {least}"
            )
        if not self.bundled and extension > _MAX_EXTENSION_1_BYTES:
            return (
                f"{beam} takes {extension} bytes, and O-RAN's extension 1 "
                f"holds {_MAX_EXTENSION_1_BYTES}: choose a smaller oran.width"
            )
        if (least := _CONTROL_HEADER_BYTES + _CONTROL_SECTION_BYTES + extension) > self.mtu_bytes:
            return f"{beam} {too_long} {least}"
        if (least := _USER_HEADER_BYTES + _USER_SECTION_BYTES + self.block_bytes) > self.mtu_bytes:
            return f"a resource block at oran.iq_width = {self.iq_width} {too_long} {least}"
        if self.bundled and self.blocks_per_precoder > MAX_SECTION_BLOCKS:
            return (
                f"a band of {self.blocks_per_precoder} resource blocks does not fit an O-RAN "
                f"bundle: set carrier.blocks_per_precoder to {MAX_SECTION_BLOCKS} or fewer"
            )
        if (beams := self.banks * self.beams) > _MAX_BEAM_ID:
            return (
                f"{self.banks * self.precoders} precoders for ue.count = {self.users} are {beams} "
                f"beams, and O-RAN numbers {_MAX_BEAM_ID}: choose wider bands"
                + " or lower optimizer.lead_frames"
                * (self.banks > 1)
            )
        if self.user_plane and self.symbols > MAX_SYMBOLS:
            return (
                f"frame.symbols = {self.symbols} is more than the {MAX_SYMBOLS} of an O-RAN slot: "
                "lower it, or set oran.user_plane to false"
            )
        return None

    @cached_property
    def sections(self) -> list[OranSection]:
        """As few as can each bring their weights in one message. They are the same in all slots."""
        shared, each = self.blocks_per_precoder, 1
        if self.bundled:
            room = self.mtu_bytes - _CONTROL_HEADER_BYTES - _CONTROL_SECTION_BYTES
            room -= room % WORD_BYTES + _BUNDLES_HEADER_BYTES + 1
            bundle = _BEAM_ID_BYTES + self.beam_bytes
            each = min(room // bundle, MAX_SECTION_BLOCKS // shared)
        blocks, bands = range(self.blocks), range(self.precoders)
        return [
            OranSection(number, blocks[at * shared : (at + each) * shared], bands[at : at + each])
            for number, at in enumerate(bands[::each], 1)
        ]

    def control_messages(self, *, weights: bool) -> list[list[OranSection]]:
        """The sections in each of a layer's control messages for a slot."""
        messages: list[list[OranSection]] = []
        room = 0
        for section in self.sections:
            size = self._section_bytes(section, weights)
            if size > room or len(messages[-1]) == _MAX_SECTIONS:
                messages.append([])
                room = self.mtu_bytes - _CONTROL_HEADER_BYTES
            messages[-1].append(section)
            room -= size
        return messages

    def control_bytes(self, *, weights: bool) -> list[int]:
        return [
            _CONTROL_HEADER_BYTES + sum(self._section_bytes(part, weights) for part in message)
            for message in self.control_messages(weights=weights)
        ]

    @cached_property
    def user_sections(self) -> list[OranSection]:
        """The part of a section in each of a layer's messages for a symbol.

        A message has just one, since some receivers drop one that has more.
        """
        room = self.mtu_bytes - _USER_HEADER_BYTES - _USER_SECTION_BYTES
        each = min(room // self.block_bytes, MAX_SECTION_BLOCKS)
        return [
            section._replace(blocks=section.blocks[at : at + each])
            for section in self.sections
            for at in range(0, len(section.blocks), each)
        ]

    def user_bytes(self) -> list[int]:
        headers = _USER_HEADER_BYTES + _USER_SECTION_BYTES
        return [headers + len(part.blocks) * self.block_bytes for part in self.user_sections]

    def _section_bytes(self, section: OranSection, weights: bool) -> int:
        return _CONTROL_SECTION_BYTES + self.extension_bytes(len(section.bands), weights=weights)
