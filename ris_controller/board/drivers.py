"""What a driver must do, and the drivers that there are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ris_controller.board.emulated import EmulatedBoard
from ris_controller.board.line import Line
from ris_controller.board.opensourceris import OpenSourceRis
from riscore.arrays import IntArray
from riscore.scenario.settings.hardware import DriverName


class Driver(Protocol):
    """One board's protocol. A pattern has a code for each element, row by row from the top left.

    A method tries once. It may block for the line's time-out, and may raise any Fault.
    """

    def write(self, pattern: IntArray) -> None:
        """Set the pattern, and return once the board has acknowledged it."""

    def read(self) -> IntArray:
        """The pattern that the board holds."""

    def recover(self) -> IntArray:
        """Like `read`, when the port is newly opened or the previous command failed."""

    def listen(self) -> None:
        """Without waiting, raise Rebooted if the board has said so."""


@dataclass(frozen=True)
class Model:
    driver: Callable[[Line], Driver]
    baud: int
    emulate: Callable[[], EmulatedBoard] | None = None


MODELS: dict[DriverName, Model] = {
    "opensourceris": Model(OpenSourceRis, 115200, EmulatedBoard),
}
