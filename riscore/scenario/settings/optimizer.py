"""How the BBU designs."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from riscore.errors import InputError
from riscore.scenario.references import FORM, choice_or_reference
from riscore.scenario.settings.section import Section
from riscore.scenario.traits import ADDED, COMMON, IN_RUNS, LIVE, OF_ALPHABETS, RUNS_ONLY, Needs

SCHEMES = (
    "sesd",
    "sesd_precoder",
    "sesd_ris",
    "no_sesd",
    "joint",
    "continuous",
    "random_ris",
    "codebook",
    "wmmse",
    "no_ris",
)
OFFLINE_SCHEMES = ("continuous", "no_ris")
"""Their designs are nothing that the links could carry."""

RUN_SCHEMES = tuple(scheme for scheme in SCHEMES if scheme not in OFFLINE_SCHEMES)
_OF_JOINT = Needs(
    lambda s: s.optimizer.scheme == "joint" or s.optimizer.is_own, 'the scheme is not "joint"'
)
_OF_BENCHMARKS = Needs(
    lambda s: s.optimizer.scheme in ("sesd_precoder", "sesd_ris", "no_sesd") or s.optimizer.is_own,
    'the scheme is none of "sesd_precoder", "sesd_ris" and "no_sesd"',
)
Weight = Annotated[float, Field(ge=0, le=1e6)]

NODE_BUDGET = 20_000_000
MAX_RIS_STEP_ENTRIES = 2**22
"""The limit on the size of the matrix of a RIS step."""
MAX_ANNEALED_ENTRIES = 2**22
"""The limit on blocks × groups × K, for each of which "joint" holds 128 bytes or more."""


class Optimizer(Section):
    """How the BBU designs the precoder and the surface's codes."""

    scheme: Annotated[str, LIVE, COMMON] = Field(
        "sesd", title=f"one of {', '.join(SCHEMES)}, or {FORM}"
    )
    """The design method. "continuous" and "no_ris" are for `design` and offline sweeps only."""
    objective: Literal["mse", "rate", "min_rate"] = "mse"
    """Least weighted sum MSE, greatest weighted sum rate, or greatest rate of the weakest UE."""
    weights: Annotated[tuple[Weight, ...] | None, LIVE] = Field(
        None, title="a list of numbers from 0 to 1e6"
    )
    """One weight for each UE. Unset, all are 1."""
    deadline_s: Annotated[float | None, LIVE] = Field(None, ge=1e-4, le=3600)
    """Wall-clock time after which a design returns its best so far."""
    every_frames: Annotated[int, LIVE, IN_RUNS] = Field(1, ge=1, le=10_000_000)
    """Frames from one design to the next."""
    lead_frames: Annotated[int, ADDED, RUNS_ONLY] = Field(0, ge=0, le=1000)
    """A design from frame f's CSI is for frame f + lead. Its receivers hold it until then."""
    warm_start: Annotated[bool, IN_RUNS] = False
    """Start each design from the one before, for channels that change slowly."""
    states: Literal["ideal", "measured"] = "ideal"
    """Design for ideal phases, or for the surface's measured reflection coefficients."""
    free_step: Annotated[bool, OF_ALPHABETS] = False
    """Choose the quantizer's step Δ anew for each design, and so use all of the power."""
    quantize: Annotated[bool, ADDED] = True
    """Offline only: false scores your own design and the baselines without rounding them."""
    rounding: Annotated[Literal["every_iteration", "at_end"], ADDED, _OF_BENCHMARKS] = (
        "every_iteration"
    )
    """When the paper's three benchmarks round what SESD does not choose."""
    effort: Annotated[float, LIVE, _OF_JOINT] = Field(1.0, ge=0.001, le=10_000)
    """The work that "joint" does. Its time grows in proportion."""
    node_budget: int = Field(NODE_BUDGET, ge=1, le=10**12)
    """Tree nodes after which an exact step returns its best, unproved."""
    max_iterations: int = Field(50, ge=1, le=100_000)
    """Iterations after which block descent stops."""
    wmmse_iterations: Annotated[int, ADDED] = Field(1000, ge=1, le=1_000_000)
    """Iterations after which weighted MMSE stops, as a scheme, a baseline or a precoder."""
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

    def check_size(self, groups: int, users: int, blocks: int = 1) -> None:
        """Refuse an objective that this scheme lacks, or a system that it could not hold.

        Loading does not, since a caller may yet put their own design in the scheme's place.
        """
        if self.objective == "min_rate" and self.scheme != "joint" and not self.is_own:
            raise InputError(
                f'optimizer.scheme = "{self.scheme}" cannot design for optimizer.objective = '
                '"min_rate": use the scheme "joint", or another objective'
            )
        remedy = "larger groups (ris.group_rows, ris.group_columns)"
        entries = ris_step_entries(groups, users, blocks)
        has_ris_step = self.scheme in ("sesd", "sesd_precoder", "sesd_ris", "no_sesd", "wmmse")
        if has_ris_step and entries > MAX_RIS_STEP_ENTRIES:
            raise InputError(
                f'optimizer.scheme = "{self.scheme}" allows a RIS step of {MAX_RIS_STEP_ENTRIES} '
                f"entries, but ue.count² × the surface's groups{' × blocks' * (blocks > 1)} makes "
                f'{entries}: use "joint", or {remedy}'
            )
        if self.scheme == "joint" and (entries := blocks * groups * users) > MAX_ANNEALED_ENTRIES:
            raise InputError(
                'optimizer.scheme = "joint" allows carrier.resource_blocks × ue.count × the '
                f"surface's groups up to {MAX_ANNEALED_ENTRIES}, not {entries}: use {remedy}"
            )


def ris_step_entries(groups: int, users: int, blocks: int) -> int:
    """Each block gives K² rows, but those of several blocks fold into about twice the groups."""
    return groups * max(users**2, min(blocks * users**2, 2 * groups + 2))
