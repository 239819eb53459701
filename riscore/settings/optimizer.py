"""How the BBU designs."""

from typing import Annotated, Literal

from pydantic import Field

from riscore.settings.section import Section

Scheme = Literal[
    "sesd", "sesd_precoder", "sesd_ris", "no_sesd", "joint", "continuous", "random_ris"
]
Weight = Annotated[float, Field(ge=0, le=1e6)]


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
