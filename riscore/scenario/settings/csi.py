"""What the BBU knows of the channel."""

from typing import Annotated, Literal

from pydantic import Field

from riscore.scenario.settings.radio import MAX_ELEMENTS
from riscore.scenario.settings.section import Section
from riscore.scenario.traits import ADDED, EVERYWHERE, IN_RUNS, LIVE, OF_A_SOUNDING, RUNS_ONLY


class Csi(Section):
    """The channel state information that the BBU designs from."""

    traits = (IN_RUNS,)

    source: Annotated[Literal["ideal", "pilots"], ADDED, RUNS_ONLY] = "ideal"
    """Handed to the BBU for free, or measured from the UEs' pilots before each design."""
    delay_s: float = Field(0.0, ge=0, le=3600)
    """Age of ideal CSI."""
    error_db: Annotated[float | None, EVERYWHERE, LIVE] = Field(None, ge=-200, le=40)
    """Power of the Gaussian error in ideal CSI, relative to each matrix's mean gain."""
    prediction: Annotated[Literal["autoregressive"] | None, ADDED, RUNS_ONLY] = None
    """Design for the channel that is expected while the design is in use."""
    patterns: Annotated[int | None, ADDED, OF_A_SOUNDING] = Field(None, ge=1, le=4 * MAX_ELEMENTS)
    """Surface patterns in one sounding. Unset, the fewest that identify the channel."""
    table: Annotated[Literal["stored", "sent"], ADDED, OF_A_SOUNDING] = "stored"
    """Whether the RIS controller has the patterns beforehand, or gets them over its link."""
    bits: Annotated[int, ADDED, OF_A_SOUNDING] = Field(9, ge=1, le=16)
    """Bits for the real and for the imaginary part of a pilot sample on the uplink."""
    estimator: Annotated[Literal["adaptive", "rank_one", "least_squares"], ADDED, OF_A_SOUNDING] = (
        "adaptive"
    )
    """How pilots become CSI. "adaptive" learns the correlation over space, time and frequency."""

    @property
    def measured(self) -> bool:
        return self.source == "pilots"

    @property
    def inferred(self) -> bool:
        """Whether the BBU works its CSI out, from pilots or from the past, or takes it as given."""
        return self.measured or self.prediction is not None

    @property
    def flawless(self) -> bool:
        """Whether what reaches the BBU is the true channel."""
        return not (self.measured or self.delay_s) and self.error_db is None
