"""The emulated links."""

from typing import Annotated, ClassVar

from pydantic import Field

from riscore.scenario.settings.section import Section
from riscore.scenario.traits import (
    ADDED,
    COMMON,
    EVERYWHERE,
    IN_RUNS,
    LIVE,
    OF_A_SOUNDING,
    OF_ALPHABETS,
    RUNS_ONLY,
)

Rate = Annotated[float, Field(ge=1, le=1e13)]
Seconds = Annotated[float, Field(ge=0)]


class LinkSettings(Section):
    traits: ClassVar[tuple[object, ...]] = (IN_RUNS,)

    rate_bps: Annotated[Rate, LIVE]
    delay_s: Annotated[float, LIVE] = Field(0.0, ge=0, le=3600)
    """Time from a message's last bit to its arrival."""
    jitter_s: Annotated[float, LIVE] = Field(0.0, ge=0, le=3600)
    """Greatest extra delay, drawn uniformly for each message."""
    loss: Annotated[float, LIVE] = Field(0.0, ge=0, le=1)
    """Probability that a message is lost."""
    bit_error_rate: Annotated[float, LIVE] = Field(0.0, ge=0, le=0.5)
    """Probability that a bit is flipped."""
    outages: tuple[tuple[Seconds, Seconds], ...] = Field(
        (), title="a list of [start_s, duration_s], such as [[0.05, 0.02]]"
    )
    """Spans of emulated time in which whatever is on the link is lost."""
    copies: Annotated[int, ADDED, RUNS_ONLY] = Field(1, ge=1, le=16)
    """Times that each configuration, or each sounding on the uplink, is sent."""


class Fronthaul(LinkSettings):
    """The link from the BBU to the AAS: precoders and the UEs' data."""

    rate_bps: Annotated[Rate, LIVE, COMMON] = 10e6
    """The fronthaul's line rate."""
    levels: Annotated[int, EVERYWHERE, COMMON, OF_ALPHABETS] = Field(4, ge=2, le=256)
    """L, the levels for the real and for the imaginary part of a precoder entry."""
    lookahead_frames: int = Field(1, ge=0, le=16)
    """How many frames early the BBU may send a frame's data."""


class RisLink(LinkSettings):
    """The link from the BBU to the RIS controller: phase codes."""

    rate_bps: Annotated[Rate, LIVE, COMMON] = 1e6
    """The RIS link's line rate."""


class Uplink(LinkSettings):
    """The link from the AAS to the BBU: quantized pilots, when csi.source is "pilots"."""

    traits = (
        IN_RUNS,
        ADDED,
        OF_A_SOUNDING,
    )

    rate_bps: Annotated[Rate, LIVE] = 100e6
    """Line rate."""
