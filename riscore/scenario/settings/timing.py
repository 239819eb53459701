"""The run, its frames and its clock."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from riscore.scenario.settings.section import Section
from riscore.scenario.traits import ADDED, COMMON, IN_RUNS, LOCAL, NO_RESULT

MAX_FRAMES = 10_000_000
FOREVER = 2**32
"""The `run.frames` of a run that goes on until it is stopped."""


class RunSettings(Section):
    """The length of a run, and what it keeps."""

    frames: Annotated[int, IN_RUNS, COMMON] = Field(
        20, ge=1, title=f'a whole number from 1 to {MAX_FRAMES}, or "forever"'
    )
    """Frames to emulate. With a radio, it is "forever" unless you set it."""
    seed: int = Field(0, ge=0, le=2**63 - 1)
    """Seed of every random draw."""
    arrays: Annotated[bool, LOCAL, NO_RESULT] = True
    """Whether to keep each frame's channels, precoder and surface in arrays.npz. If you set
    run.frames to "forever", it is false unless you set it too."""
    samples: Annotated[bool, ADDED, NO_RESULT] = True
    """Whether symbols are really sent. Without them, results come from the formulas alone."""

    @property
    def endless(self) -> bool:
        return self.frames == FOREVER

    @field_validator("frames", mode="wrap")
    @classmethod
    def _read_frames(cls, value: Any, read: Callable[[Any], int]) -> int:
        frames = FOREVER if str(value).strip().lower() == "forever" else read(value)
        if frames > MAX_FRAMES and not isinstance(value, str):
            raise ValueError("too many")
        return frames

    @field_serializer("frames")
    def _write_frames(self, frames: int) -> int | str:
        return "forever" if self.endless else frames


class Frame(Section):
    """A frame: the control window, then data slots. The channel is flat within a slot."""

    traits = (IN_RUNS,)

    slots: int = Field(20, ge=2, le=400)
    """Slots in a frame."""
    control_slots: int = Field(2, ge=1, le=399)
    """Slots at the frame's start that carry no data. A configuration is on time within them."""
    slot_s: float = Field(0.0005, ge=1e-6, le=10)
    """Length of a slot."""
    symbols: int = Field(14, ge=1, le=1024)
    """OFDM symbols in a slot."""
    subcarriers: int = Field(12, ge=1, le=4096)
    """Subcarriers of a flat channel. A carrier has 12 in each resource block."""
    modulation: Literal["qpsk", "16qam", "64qam"] = "qpsk"
    """The UEs' constellation."""

    @property
    def duration_s(self) -> float:
        return self.slots * self.slot_s

    @property
    def window_s(self) -> float:
        return self.control_slots * self.slot_s

    @property
    def data_slots(self) -> int:
        return self.slots - self.control_slots

    @property
    def slot_symbols(self) -> int:
        """Symbols that one UE receives in a slot, pilots included."""
        return self.symbols * self.subcarriers

    @property
    def symbol_bits(self) -> int:
        return {"qpsk": 2, "16qam": 4, "64qam": 6}[self.modulation]

    def data_slots_of(self, frame: int) -> range:
        """The numbers, counted from the start of the run, of a frame's data slots."""
        return range(frame * self.slots + self.control_slots, (frame + 1) * self.slots)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.data_slots < 1:
            raise ValueError(
                f"frame.control_slots = {self.control_slots} leaves no data slot: "
                f"it must be below frame.slots = {self.slots}"
            )
        return self


class Clock(Section):
    """How emulated time passes."""

    traits = (IN_RUNS,)

    mode: Annotated[Literal["virtual", "realtime"], COMMON] = "virtual"
    """Lock-step, as fast as possible and repeatable; or paced by the wall clock."""
    compute_s: float = Field(0.0, ge=0, le=3600)
    """Virtual clock: the time that the BBU is taken to need for a design."""
    slack_s: float = Field(0.01, ge=0, le=10)
    """Realtime clock: how long after a slot's end its signals may reach the channel emulator."""

    @property
    def realtime(self) -> bool:
        return self.mode == "realtime"
