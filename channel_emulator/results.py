"""What the channel emulator finds, frame by frame, and who takes it."""

from collections import Counter
from dataclasses import dataclass
from typing import Protocol

from channel_emulator.receivers import Reception
from riscore.arrays import ComplexArray
from riscore.wire.messages import FrameReport, Role


@dataclass(frozen=True)
class FrameResult:
    frame: int
    reception: Reception
    applied: dict[str, ComplexArray]
    """H, G, D, W and theta in the frame's last slot."""
    transmitted: list[int]
    """The data slots, counted from the frame's first, in which the AAS was not silent."""
    late_slots: int
    behind_s: float
    reports: list[FrameReport]
    counts: dict[Role, Counter[str]]


class ResultSink(Protocol):
    def begin(self, run: str, resumed: bool) -> None:
        """The clock starts; or, if `resumed`, a restarted emulator has rejoined this run."""

    def met(self, role: Role, pid: int | None) -> None:
        """A peer has joined."""

    def record(self, result: FrameResult) -> None:
        """A frame is finished."""
