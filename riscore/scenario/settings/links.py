"""The emulated links."""

from typing import Annotated

from pydantic import Field

from riscore.scenario.settings.section import Section

Rate = Annotated[float, Field(ge=1, le=1e13)]
Seconds = Annotated[float, Field(ge=0)]


class LinkSettings(Section):
    rate_bps: Rate
    delay_s: float = Field(0.0, ge=0, le=3600)
    """Time from a message's last bit to its arrival."""
    jitter_s: float = Field(0.0, ge=0, le=3600)
    """Greatest extra delay, drawn uniformly for each message."""
    loss: float = Field(0.0, ge=0, le=1)
    """Probability that a message is lost."""
    bit_error_rate: float = Field(0.0, ge=0, le=0.5)
    """Probability that a bit is flipped."""
    outages: tuple[tuple[Seconds, Seconds], ...] = Field(
        (), title="a list of [start_s, duration_s], such as [[0.05, 0.02]]"
    )
    """Spans of emulated time in which whatever is on the link is lost."""
    copies: int = Field(1, ge=1, le=16)
    """Times that each configuration, or each sounding on the uplink, is sent."""


class Fronthaul(LinkSettings):
    """The link from the BBU to the AAS: precoders and the UEs' data."""

    rate_bps: Rate = 10e6
    """Line rate."""
    levels: int = Field(4, ge=2, le=256)
    """L, the levels for the real and for the imaginary part of a precoder entry."""
    lookahead_frames: int = Field(1, ge=0, le=16)
    """How many frames early the BBU may send a frame's data."""


class RisLink(LinkSettings):
    """The link from the BBU to the RIS controller: phase codes."""

    rate_bps: Rate = 1e6
    """Line rate."""


class Uplink(LinkSettings):
    """The link from the AAS to the BBU: quantized pilots, when csi.source is "pilots"."""

    rate_bps: Rate = 100e6
    """Line rate."""
