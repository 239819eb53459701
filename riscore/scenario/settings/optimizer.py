"""How the BBU designs."""

from typing import Annotated, Literal

from pydantic import Field

from riscore.errors import InputError
from riscore.scenario.settings.section import Section

Scheme = Literal[
    "sesd", "sesd_precoder", "sesd_ris", "no_sesd", "joint", "continuous", "random_ris"
]
Weight = Annotated[float, Field(ge=0, le=1e6)]

NODE_BUDGET = 20_000_000
MAX_RIS_STEP_ENTRIES = 2**22
"""The limit on K² × groups, the size of the matrix of a RIS step."""


class Optimizer(Section):
    """How the BBU designs the precoder and the surface's codes."""

    scheme: Scheme = "sesd"
    """The design method. "continuous" is unquantized, so it is for `design` and sweeps only."""
    objective: Literal["mse", "rate"] = "mse"
    """Least weighted sum MSE, or greatest weighted sum rate."""
    weights: tuple[Weight, ...] | None = Field(None, title="a list of numbers from 0 to 1e6")
    """One weight for each UE. Unset, all are 1."""
    deadline_s: float | None = Field(None, ge=1e-4, le=3600)
    """Wall-clock time after which a design returns its best so far."""
    every_frames: int = Field(1, ge=1, le=10_000_000)
    """Frames from one design to the next."""
    warm_start: bool = False
    """Start each design from the one before, for channels that change slowly."""
    states: Literal["ideal", "measured"] = "ideal"
    """Design for ideal phases, or for the surface's measured reflection coefficients."""
    free_step: bool = False
    """Choose the quantizer's step Δ anew for each design, and so use all of the power."""
    effort: float = Field(1.0, ge=0.001, le=10_000)
    """The work that "joint" does. At the default size, 1 takes about 0.1 s."""
    node_budget: int = Field(NODE_BUDGET, ge=1, le=10**12)
    """Tree nodes after which an exact step returns its best, unproved."""
    max_iterations: int = Field(50, ge=1, le=100_000)
    """Iterations after which block descent stops."""
    tolerance: float = Field(1e-4, ge=0, le=1)
    """Block descent stops when an iteration changes the objective by no more than this."""

    def check_size(self, groups: int, users: int) -> None:
        """Refuse a system whose RIS step this scheme could not hold in memory."""
        entries = groups * users**2
        has_ris_step = self.scheme not in ("joint", "continuous", "random_ris")
        if has_ris_step and entries > MAX_RIS_STEP_ENTRIES:
            raise InputError(
                f'optimizer.scheme = "{self.scheme}" allows ue.count² × the surface\'s groups up '
                f'to {MAX_RIS_STEP_ENTRIES}, not {entries}: use "joint", or larger groups '
                "(ris.group_rows, ris.group_columns)"
            )
