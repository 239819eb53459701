"""The radio channel."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from riscore.scenario.references import FORM, choice_or_reference
from riscore.scenario.settings.section import UNSET, Section
from riscore.scenario.sources import Source, anchored
from riscore.scenario.traits import (
    ADDED,
    COMMON,
    IN_RUNS,
    LOCAL,
    OF_A_CARRIER,
    OF_A_FILE,
    OF_A_MODEL,
    OF_RICIAN,
    Needs,
)

MAX_GAIN = 1e15
"""The limit on an amplitude gain, far below where products of powers overflow."""

MODELS = ("rician", "scene")
"""The built-in models. Each is the module of that name in `channel_emulator/channels/`."""

_NAME = "[FILE:]NAME[SUBSCRIPTS]"
_NAMES = "a list of variables' names"
_OF_A_WIDTH = Needs(lambda s: OF_A_CARRIER.is_met(s) or s.radio.enabled, OF_A_CARRIER.otherwise)
_OF_A_PROFILE = Needs(lambda s: s.channel.profile is not None, "channel.profile is not set")
_OF_A_DIRECT_LINK = Needs(
    lambda s: bool(s.channel.direct) or s.channel.own, "channel.direct is not true"
)


class Channel(Section):
    """The radio channel: a Rician model, a scene, draws from a file, or your own function."""

    model: Annotated[str, ADDED, COMMON] = Field("rician", title=f"{', '.join(MODELS)}, or {FORM}")
    """Channels from distances and angles, from positions, or from your own function."""
    rician_factor: Annotated[float, OF_A_MODEL] = Field(3.0, ge=0, le=1e9)
    """κ, line-of-sight power over scattered power, linear."""
    angular_spread_deg: Annotated[float, OF_A_MODEL] = Field(15.0, ge=0, le=60)
    """Standard deviation of the scattered paths' azimuth and elevation."""
    correlated: Annotated[bool, ADDED, OF_A_MODEL] = True
    """Whether neighbouring elements scatter alike. If not, each entry fades independently."""
    path_loss_db: Annotated[float, OF_RICIAN] = Field(37.5, ge=-100, le=200)
    """Path loss at 1 m."""
    path_loss_exponent: Annotated[float, OF_A_MODEL] = Field(2.2, ge=0, le=10)
    """Path loss grows by 10 times this many dB for each tenfold distance."""
    direct: bool | None = None
    """Whether there is a direct link. Unset, a file's is used and the model has none."""
    direct_gain_db: Annotated[float, OF_RICIAN, _OF_A_DIRECT_LINK] = Field(-120.0, ge=-300, le=100)
    """Mean gain of the model's direct link, which is Rayleigh fading."""
    doppler_hz: Annotated[float | None, IN_RUNS, COMMON] = Field(None, ge=0, le=1e5)
    """Greatest Doppler shift; 0 holds the channel still. Unset, each frame is a new draw."""
    profile: Annotated[
        Literal["tdl_a", "tdl_b", "tdl_c"] | None, ADDED, OF_A_MODEL, _OF_A_WIDTH
    ] = None
    """The delay profile of the model's scattering, for a carrier. Unset, all blocks are alike."""
    delay_spread_s: Annotated[float, ADDED, OF_A_MODEL, _OF_A_WIDTH, _OF_A_PROFILE] = Field(
        100e-9, ge=0, le=1e-4
    )
    """RMS delay spread of a hop's scattering. A line of sight cuts it, to about 60 % at κ = 3."""
    file: Annotated[Path | None, LOCAL] = Field(None, title="a path")
    """A .npz or .mat file of channels, in place of the model. Unset, the first that a key names."""
    bs_to_ris: Annotated[str | None, OF_A_FILE] = Field(None, title=_NAME)
    """The file's N × M channel from base station to RIS. Unset, H; or G, beside Hr."""
    ris_to_ue: Annotated[str | None, OF_A_FILE] = Field(None, title=_NAME)
    """The file's K × N channel from RIS to UEs. Unset, G, Hr, h_r or h_rk."""
    bs_to_ue: Annotated[str | None, OF_A_FILE] = Field(None, title=_NAME)
    """The file's K × M direct link. Unset, D, Hd, h_d or h_dk, if it has one."""
    transpose: Annotated[tuple[str, ...] | None, OF_A_FILE] = Field(None, title=_NAMES)
    """The file's variables whose rows and columns are exchanged; [] states that none are."""
    conjugate: Annotated[tuple[str, ...], OF_A_FILE] = Field((), title=_NAMES)
    """The file's variables to conjugate. For a conjugate transpose, list one in both keys."""
    draws_axis: Annotated[Literal["first", "last"] | None, OF_A_FILE] = None
    """The axis of the file's variables that counts draws. Unset, the shapes must show it."""
    repeat: Annotated[bool, OF_A_FILE] = False
    """Start again at the file's first draw after its last. Otherwise too few draws are refused."""
    first_draw: Annotated[int, ADDED, OF_A_FILE] = Field(0, ge=0, le=10**9)
    """The file's draw that frame 0 takes, counted from 0."""
    independent: Annotated[bool, ADDED] = False
    """States that your own channel's frames, or a file's draws, are independent of each other."""

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that channels are read from."""
        keys = self.bs_to_ris, self.ris_to_ue, None if self.direct is False else self.bs_to_ue
        named = (file for text in keys if text for file in Source.parse(text).files)
        return tuple(dict.fromkeys(filter(None, (self.file, *named))))

    @property
    def source(self) -> str:
        """Where the channels come from: "file", "own" for the user's code, or a model's name."""
        return "own" if self.own else self.model if self.file is None else "file"

    @property
    def own(self) -> bool:
        return self.model not in MODELS

    @property
    def built_in(self) -> bool:
        """Whether a model of ours gives the channels, which then follow from the seed."""
        return self.source in MODELS

    @property
    def draws_anew(self) -> bool:
        """Whether each frame has a draw of its own, from the Rician model or from a file."""
        return self.doppler_hz is None and self.model == "rician"

    @field_validator("model")
    @classmethod
    def _read_model(cls, model: str) -> str:
        return choice_or_reference(model, MODELS)

    @field_validator("file")
    @classmethod
    def _make_absolute(cls, file: Path | None) -> Path | None:
        """A saved scenario must name the same file from any folder."""
        return file and file.absolute()

    @field_validator("bs_to_ris", "ris_to_ue", "bs_to_ue")
    @classmethod
    def _anchor(cls, source: str | None) -> str | None:
        return source and anchored(source, Path.cwd())

    @field_validator("transpose", "conjugate", mode="before")
    @classmethod
    def _split_names(cls, value: Any) -> Any:
        """Take Hr,Hd and [Hr, Hd], which is what a shell leaves of ["Hr", "Hd"]."""
        if isinstance(value, str) and value.strip().lower() != UNSET:
            return re.findall(r"""[^][,\s"']+""", value)
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file is None and self.files:
            vars(self)["file"] = self.files[0]  # not marked as set, so that it follows the keys
        if self.file is not None and ".py:" in self.file.name:
            raise ValueError(f"channel.file takes arrays: give {self.file.name} as channel.model")
        for key in "file", "doppler_hz", "profile":
            if self.own and getattr(self, key) is not None:
                raise ValueError(
                    f"channel.model = {self.model} gives the whole channel, so channel.{key} "
                    f"cannot go with it: unset that, as with --set channel.{key}=none"
                )
        if self.file is not None and self.model != MODELS[0]:
            raise ValueError(
                f"channel.file takes the place of channel.model = {self.model}: unset one, as "
                "with --set channel.file=none"
            )
        if self.file is not None and self.doppler_hz is not None:
            raise ValueError(
                "channel.doppler_hz moves the model's channels, and cannot move those of "
                "channel.file: unset the first, as with --set channel.doppler_hz=none"
            )
        return self
