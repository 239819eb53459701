"""The five causes, and the figures found for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

CAUSES = {
    "bits": "rounding the precoder and the surface's phases to a few bits",
    "solver": "a scheme that misses better designs with the same bits",
    "csi": "errors and delay in what the BBU knows of the channel",
    "hardware": "the surface's losses, phase errors and stuck elements",
    "timing": "late or lost messages, and designs that are out of date",
}
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Estimate:
    """A mean over the frames that were run, in bit/s/Hz.

    >>> Estimate(1.0, 0.3) + Estimate(2.0, 0.4)
    Estimate(value=3.0, margin=0.5)
    """

    value: float
    margin: float = 0.0
    """Half of its 95 % interval. It is 0 if nothing was left out, and infinite if unknown."""

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value + other.value, math.hypot(self.margin, other.margin))

    @property
    def is_telling(self) -> bool:
        """Whether it is worth printing: its margin, if it has one, is well below the value."""
        return math.isinf(self.margin) or self.margin <= 0.75 * abs(self.value)

    def __str__(self) -> str:
        if math.isinf(self.margin):
            return f"roughly {self.value:z.2f}"
        return f"{self.value:z.2f}" + f" ± {self.margin:.2f}" * (self.margin > 0)


def estimate(values: Sequence[float], weights: Sequence[float], population: int) -> Estimate:
    """The weighted mean of `population` values, from a simple random sample of them.

    The order of the sample is the only chance involved, so frames need not be independent.

    >>> estimate([1.0, 4.0], [2, 1], population=2)
    Estimate(value=2.0, margin=0.0)
    """
    count, shares = len(values), np.divide(weights, np.sum(weights))
    mean = float(shares @ values)
    if count >= population or not np.any(values):
        return Estimate(mean)
    if count == 1:
        return Estimate(mean, math.inf)
    from scipy.special import stdtrit  # slow to import

    spread = np.sum((shares * np.subtract(values, mean)) ** 2) * count / (count - 1)
    error = math.sqrt(spread * (1 - count / population))
    return Estimate(mean, float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * error)


@dataclass(frozen=True)
class Costs:
    """Sum rates over a run's data slots. The causes add up to `ideal` less `delivered`.

    >>> causes = {"bits": Estimate(1.0), "timing": Estimate(3.0, 0.2)}
    >>> Costs(Estimate(9.0, 0.2), 5.0, causes, frames=50, weighed=20, notes=[]).ranking
    ['timing', 'bits']
    """

    ideal: Estimate
    delivered: float
    causes: dict[str, Estimate]
    frames: int
    """Those with data slots."""
    weighed: int
    """How many of them were designed again without the limits."""
    notes: list[str]
    """What a reader must know about this run's figures, as sentences."""
    worst_frames: dict[str, int] = field(default_factory=dict)
    """Where each cause was seen to take the most. Its remedy is for the settings of that frame."""
    doppler_hz: float = 0.0
    """As far as the channels show it from one frame to the next."""

    @property
    def ranking(self) -> list[str]:
        """The causes, from the largest cost to the smallest."""
        return sorted(self.causes, key=lambda cause: -self.causes[cause].value)

    def to_json(self) -> dict[str, Any]:
        margins = {
            name: found.margin if math.isfinite(found.margin) else None
            for name, found in ({"ideal_rate": self.ideal} | self.causes).items()
        }
        return {
            "ideal_rate": self.ideal.value,
            "delivered_rate": self.delivered,
            "costs": {cause: found.value for cause, found in self.causes.items()},
            "uncertainty": margins,
            "confidence": CONFIDENCE,
            "frames_weighed": self.weighed,
            "notes": self.notes,
        }
