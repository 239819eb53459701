"""The run, its frames and its clock."""

from typing import Literal, Self

from pydantic import Field, model_validator

from riscore.scenario.settings.section import Section


class Run(Section):
    """The length of a run, and what it keeps."""

    frames: int = Field(20, ge=1, le=10_000_000)
    """Frames to emulate."""
    seed: int = Field(0, ge=0, le=2**63 - 1)
    """Seed of every random draw."""
    arrays: bool = True
    """Whether to keep each frame's channels, precoder and surface in arrays.npz."""
    samples: bool = True
    """Whether symbols are really sent. Without them, results come from the formulas alone."""


class Frame(Section):
    """A frame: the control window, then data slots. The channel is flat within a slot."""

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

    mode: Literal["virtual", "realtime"] = "virtual"
    """Lock-step, as fast as possible and repeatable; or paced by the wall clock."""
    compute_s: float = Field(0.0, ge=0, le=3600)
    """Virtual clock: the time that the BBU is taken to need for a design."""
    slack_s: float = Field(0.01, ge=0, le=10)
    """Realtime clock: how long after a slot's end its signals may reach the channel emulator."""

    @property
    def realtime(self) -> bool:
        return self.mode == "realtime"
