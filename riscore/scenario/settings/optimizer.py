"""How the BBU designs."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from riscore.errors import InputError
from riscore.scenario.references import FORM, choice_or_reference
from riscore.scenario.settings.section import Section

SCHEMES = (
    "sesd",
    "sesd_precoder",
    "sesd_ris",
    "no_sesd",
    "joint",
    "continuous",
    "random_ris",
    "codebook",
)
Weight = Annotated[float, Field(ge=0, le=1e6)]

NODE_BUDGET = 20_000_000
MAX_RIS_STEP_ENTRIES = 2**22
"""The limit on K² × groups, the size of the matrix of a RIS step."""


class Optimizer(Section):
    """How the BBU designs the precoder and the surface's codes."""

    scheme: str = Field("sesd", title=f"one of {', '.join(SCHEMES)}, or {FORM}")
    """The design method. "continuous" is unquantized, so it is for `design` and sweeps only."""
    objective: Literal["mse", "rate", "min_rate"] = "mse"
    """Least weighted sum MSE, greatest weighted sum rate, or greatest rate of the weakest UE."""
    weights: tuple[Weight, ...] | None = Field(None, title="a list of numbers from 0 to 1e6")
    """One weight for each UE. Unset, all are 1."""
    deadline_s: float | None = Field(None, ge=1e-4, le=3600)
    """Wall-clock time after which a design returns its best so far."""
    every_frames: int = Field(1, ge=1, le=10_000_000)
    """Frames from one design to the next."""
    lead_frames: int = Field(0, ge=0, le=1000)
    """A design from frame f's CSI is for frame f + lead. Its receivers hold it until then."""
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

    @field_validator("scheme")
    @classmethod
    def _read_scheme(cls, scheme: str) -> str:
        return choice_or_reference(scheme, SCHEMES)

    @property
    def is_own(self) -> bool:
        """Whether the scheme is the user's code."""
        return self.scheme not in SCHEMES

    @property
    def hears_feedback(self) -> bool:
        """Whether the UEs' reports go to the BBU."""
        return self.is_own or self.scheme == "codebook"

    def check_size(self, groups: int, users: int) -> None:
        """Refuse a system whose RIS step this scheme could not hold in memory."""
        entries = groups * users**2
        has_ris_step = self.scheme in ("sesd", "sesd_precoder", "sesd_ris", "no_sesd")
        if has_ris_step and entries > MAX_RIS_STEP_ENTRIES:
            raise InputError(
                f'optimizer.scheme = "{self.scheme}" allows ue.count² × the surface\'s groups up '
                f'to {MAX_RIS_STEP_ENTRIES}, not {entries}: use "joint", or larger groups '
                "(ris.group_rows, ris.group_columns)"
            )
