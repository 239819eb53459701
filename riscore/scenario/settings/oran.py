"""O-RAN frames, and the carrier that they and the bit budget can be scaled to."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from riscore.scenario.settings.links import Rate
from riscore.scenario.settings.section import Section
from riscore.scenario.traits import ADDED, NO_RESULT

MAX_SECTION_BLOCKS = 255
"""The most resource blocks that a section can name, short of the whole carrier."""


class Oran(Section):
    """O-RAN frames, for `--pcap` and `risemu budget`. These keys change no result of a run."""

    traits = (NO_RESULT,)

    width: int | None = Field(None, ge=2, le=16)
    """Bits for the real and for the imaginary part of a weight. Unset, 8, or 16 if
    fronthaul.levels is above 128."""
    compression: Literal["bfp", "uncompressed"] = "bfp"
    """Block floating point, which adds an exponent to each beam, or plain integers."""
    mtu_bytes: int = Field(1500, ge=46, le=65535)
    """The most that an Ethernet frame holds after its header."""
    resource_blocks: int | None = Field(None, ge=1, le=1024)
    """Scale the budget and the capture, but not the run, to a carrier of this width."""
    resource_blocks_per_precoder: int | None = Field(None, ge=1, le=1024)
    """Neighbouring resource blocks that share a precoder. Unset, the whole carrier does."""
    link_rates_bps: tuple[Rate, ...] = Field(
        (), max_length=3, title="a list of up to 3 numbers from 1 to 1e13, such as [10e9, 25e9]"
    )
    """Line rates to hold the carrier's budget against. Empty, fronthaul.rate_bps."""
    user_plane: Annotated[bool, ADDED] = False
    """Whether a capture holds the IQ samples too. The budget always counts them."""
    iq_width: int = Field(9, ge=6, le=16)
    """Bits for the real and for the imaginary part of an IQ sample, in block floating point."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        carrier, shared = self.resource_blocks, self.resource_blocks_per_precoder
        if carrier is None:
            for key in ("resource_blocks_per_precoder", "link_rates_bps"):
                if getattr(self, key):
                    raise ValueError(f"oran.{key} needs a carrier: set oran.resource_blocks too")
        elif shared is not None and MAX_SECTION_BLOCKS < shared < carrier:
            raise ValueError(
                f"oran.resource_blocks_per_precoder = {shared} does not fit an O-RAN section: it "
                f"must be at most {MAX_SECTION_BLOCKS}, or all of oran.resource_blocks = {carrier}"
            )
        return self
