"""What the channel emulator finds, frame by frame, and who takes it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from channel_emulator.receivers import Reception
from riscore.arrays import ComplexArray, RealArray
from riscore.runtime.node import Order
from riscore.scenario import Scenario
from riscore.wire.messages import DesignReport, FrameReport


@dataclass(frozen=True)
class DesignResult:
    report: DesignReport
    csi_frame: int
    arrays: dict[str, ComplexArray] = field(default_factory=dict)
    """H, G and D as the BBU had them; true_H, true_G and true_D when that CSI was taken; and W
    and theta as designed. Empty if the BBU did not say, or if the run keeps no arrays."""
    csi_error: float = 0.0
    csi_power: float = 0.0
    """The squared error of the cascade's new estimate, and the true cascade's squared norm."""


@dataclass(frozen=True)
class FrameResult:
    frame: int
    reception: Reception
    applied: dict[str, ComplexArray]
    """H, G, D, W and theta in the frame's last slot. The channels only if the run keeps arrays."""
    transmitted: list[int]
    """The data slots, counted from the frame's first, in which the AAS was not silent."""
    late_slots: int
    behind_s: float
    reports: list[FrameReport]
    counts: dict[str, Counter[str]]
    """By the node's name."""
    data_slots: int
    """0 if a sounding took all of the frame."""
    designs: list[DesignResult]
    settings: Scenario | None = None
    """Those in force in the frame. It is the same object until the next change."""
    positions_m: RealArray | None = None
    """In a scene, where the UEs are in the frame's last slot, (K, 3)."""


class ResultSink(Protocol):
    @property
    def folder(self) -> Path | None:
        """Where the results go, once the run has begun."""

    def begin(self, run: str, resumed: bool) -> None:
        """The clock starts; or, if `resumed`, a restarted emulator has rejoined this run."""

    def met(self, name: str, pid: int | None, code: Mapping[str, str]) -> None:
        """A peer has joined. `code` has the SHA-256 of the user's code that it calls, by key."""

    def watch(self, radio: Any) -> None:
        """The run has a radio, whose `summary()` and `spectra()` belong to the results."""

    def changed(self, frame: int, order: Order) -> None:
        """An order holds from this frame on. After a stop, that is the number of frames."""

    def record(self, result: FrameResult) -> None:
        """A frame is finished."""
