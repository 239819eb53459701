"""A carrier: resource blocks that each have their own channel, grouped into bands."""

import numpy as np
from pydantic import Field

from riscore.arrays import IntArray, RealArray
from riscore.scenario.settings.section import Section

BLOCK_SUBCARRIERS = 12
MAX_BLOCKS = 1024


class Carrier(Section):
    """A carrier with a precoder for each band, and one surface for all."""

    resource_blocks: int | None = Field(None, ge=1, le=MAX_BLOCKS)
    """R blocks of 12 subcarriers, each with its own channel. Unset, the channel is flat."""
    blocks_per_precoder: int = Field(1, ge=1, le=MAX_BLOCKS)
    """Neighbouring blocks that share a precoder: a band. The last band may be narrower."""
    spacing_hz: float = Field(30e3, ge=1, le=1e8)
    """Distance between subcarriers."""

    @property
    def flat(self) -> bool:
        return self.resource_blocks is None

    @property
    def blocks(self) -> int:
        """A flat channel is one block, and one band."""
        return self.resource_blocks or 1

    @property
    def bands(self) -> int:
        return -(-self.blocks // self.blocks_per_precoder)

    @property
    def band_of_block(self) -> IntArray:
        return np.arange(self.blocks) // self.blocks_per_precoder

    @property
    def middle_blocks(self) -> IntArray:
        """The block in the middle of each band."""
        first = np.arange(0, self.blocks, self.blocks_per_precoder)
        middle: IntArray = (first + np.minimum(first + self.blocks_per_precoder, self.blocks)) // 2
        return middle

    @property
    def frequencies_hz(self) -> RealArray:
        """The middle of each block, counted from the middle of the carrier."""
        places = np.arange(self.blocks, dtype=np.float64) - (self.blocks - 1) / 2
        return places * BLOCK_SUBCARRIERS * self.spacing_hz
