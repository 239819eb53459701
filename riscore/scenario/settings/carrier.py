"""A carrier: resource blocks that each have their own channel, grouped into bands."""

from typing import Annotated

import numpy as np
from pydantic import Field

from riscore.arrays import IntArray, RealArray
from riscore.scenario.settings.section import Section
from riscore.scenario.traits import ADDED, COMMON, OF_A_CARRIER, OF_A_SCENE, Needs

BLOCK_SUBCARRIERS = 12
MAX_BLOCKS = 1024
_OF_A_WIDTH = Needs(
    lambda s: OF_A_CARRIER.is_met(s) or s.ue.noise_figure_db is not None, OF_A_CARRIER.otherwise
)


class Carrier(Section):
    """A carrier with a precoder for each band, and one surface for all."""

    traits = (ADDED,)

    resource_blocks: Annotated[int | None, COMMON] = Field(None, ge=1, le=MAX_BLOCKS)
    """R blocks of 12 subcarriers, each with its own channel. Unset, the channel is flat."""
    blocks_per_precoder: Annotated[int, OF_A_CARRIER] = Field(1, ge=1, le=MAX_BLOCKS)
    """Neighbouring blocks that share a precoder: a band. The last band may be narrower."""
    spacing_hz: Annotated[float, _OF_A_WIDTH] = Field(30e3, ge=1, le=1e8)
    """Distance between subcarriers."""
    frequency_hz: Annotated[float, OF_A_SCENE] = Field(3.5e9, ge=1e6, le=1e13)
    """The carrier's middle, which gives a scene its wavelength."""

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
