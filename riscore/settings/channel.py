"""The channel, and what the BBU knows of it."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from riscore.settings.section import Section


class Channel(Section):
    """The radio channel: a Rician model, or draws from a file."""

    rician_factor: float = Field(3.0, ge=0, le=1e9)
    """κ, line-of-sight power over scattered power, linear."""
    angular_spread_deg: float = Field(15.0, ge=0, le=60)
    """Standard deviation of the scattered paths' azimuth and elevation."""
    path_loss_db: float = Field(37.5, ge=-100, le=200)
    """Path loss at 1 m."""
    path_loss_exponent: float = Field(2.2, ge=0, le=10)
    """Path loss grows by 10 times this many dB for each tenfold distance."""
    direct: bool | None = None
    """Whether there is a direct link. Unset, a file's is used and the model has none."""
    direct_gain_db: float = Field(-120.0, ge=-300, le=100)
    """Mean gain of the model's direct link, which is Rayleigh fading."""
    doppler_hz: float | None = Field(None, ge=0, le=1e5)
    """Greatest Doppler shift; 0 holds the channel still. Unset, each frame is a new draw."""
    file: Path | None = Field(None, title="a path")
    """A .npz or .mat file of channels, used in place of the model."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file is not None and self.doppler_hz is not None:
            raise ValueError(
                "channel.doppler_hz moves the model's channels, and cannot move those of "
                "channel.file: unset one of them"
            )
        return self


class Csi(Section):
    """The channel state information that the BBU gets at each frame's start."""

    delay_s: float = Field(0.0, ge=0, le=3600)
    """Age of the CSI."""
    error_db: float | None = Field(None, ge=-200, le=40)
    """Power of Gaussian estimation error, relative to each matrix's mean gain."""
