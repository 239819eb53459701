"""Means with 95 % intervals that allow for frames which depend on each other.

The frames are parted into groups whose totals are independent, or nearly so, and Student's t is
applied to those. An independent frame is a group of its own, and so is a whole run. Within one run
a group is a long batch of consecutive frames: the method of batch means.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from channel_emulator.propagation import open_source
from riscore.arrays import IntArray, RealArray
from riscore.scenario import Scenario

_MAX_BATCHES = 5
"""More would narrow the interval by at most 30 %, and leave short batches correlated."""
_CORRELATION_TIMES = 12.0
"""In a batch."""
_BEYOND_CHANCE = 2.0
"""Standard errors of the correlation between neighbours, which are 1/√n."""


@dataclass(frozen=True)
class Dependence:
    """How a point's frames, or draws, depend on each other, as far as its settings tell."""

    cycle: int = 1
    """Frames from one design to the next. A batch holds whole cycles."""
    cycles: float = 0
    """The fewest in a batch. It is 0 if they are independent, and infinite if none would do."""
    groups: IntArray | None = None
    """Each frame's independent group, such as its run. It takes the place of batches."""
    unknown: bool = False
    """Whether only the results can tell, as with a channel file that may hold a walk."""

    @classmethod
    def of(cls, s: Scenario, emulated: bool, faults: bool = False) -> "Dependence":
        """`s` has the point's settings, and `faults` is whether a message was late or dropped."""
        source, optimizer = open_source(s), s.optimizer
        may_move, unknown = 2 * (source.independent is False), source.independent is None
        if not emulated:
            return cls(cycles=may_move, unknown=unknown)
        cycle = optimizer.every_frames
        if source.doppler_hz is not None:  # the UEs are placed once for the whole run
            return cls(cycle, math.inf)
        age = (optimizer.lead_frames + s.csi.delay_s / s.frame.duration_s) / cycle
        learns = s.csi.inferred or optimizer.scheme == "codebook"
        remembers = bool(faults or learns or optimizer.warm_start)
        unknown = unknown or optimizer.is_own or bool(s.changes)
        return cls(cycle, max(2 * math.ceil(age), may_move, remembers), unknown=unknown)

    def paired_with(self, other: "Dependence") -> "Dependence":
        """That of the difference between two points, frame by frame."""
        cycle = math.lcm(self.cycle, other.cycle)
        span = max(self.cycle * self.cycles, other.cycle * other.cycles)
        return Dependence(cycle, span / cycle, self.groups, self.unknown or other.unknown)


def mean_and_ci95(
    values: ArrayLike, dependence: Dependence, weights: ArrayLike = 1.0
) -> tuple[float, float]:
    """The weighted mean of consecutive frames' values, and half the width of its 95 % interval.

    A NaN is a frame without a value. The interval is NaN unless there are two independent groups.

    >>> [round(figure, 2) for figure in mean_and_ci95([1.0, 2.0, 3.0], Dependence())]
    [2.0, 2.48]
    >>> mean_and_ci95([1.0, 2.0, 3.0], Dependence(cycle=2))
    (2.0, nan)
    """
    x = np.asarray(values, np.float64)
    w = np.where(np.isnan(x), 0.0, weights)
    if not (total := float(w.sum())) > 0:
        return math.nan, math.nan
    offset = float(x[np.argmax(w > 0)])  # so that a constant has exactly its value as its mean
    x = np.where(w > 0, x - offset, 0.0)
    mean = float((w * x).sum()) / total
    shares = w * (x - mean) / total  # in the mean's error
    known = dependence.groups
    groups = _batches(shares, dependence) if known is None else known[: len(shares)]
    totals = np.bincount(groups, shares)[np.bincount(groups, w) > 0]
    if (n := len(totals)) < 2:
        return offset + mean, math.nan
    return offset + mean, _student_t95(n) * math.sqrt(float(totals @ totals) * n / (n - 1))


@cache
def _student_t95(samples: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(samples - 1, 0.975))


def _batches(shares: RealArray, dependence: Dependence) -> IntArray:
    """Each frame's batch. Frames that turn out to be correlated get longer batches, down to two."""
    cycle = np.arange(len(shares)) // dependence.cycle
    count = whole = len(shares) // dependence.cycle
    if whole < 2 * max(dependence.cycles, 1):
        return np.zeros_like(cycle)
    series = np.asarray(np.bincount(cycle, shares)[:whole], np.float64)
    chance = _BEYOND_CHANCE / math.sqrt(whole) * (series @ series)
    if dependence.cycles or (dependence.unknown and series[1:] @ series[:-1] > chance):
        seen = _CORRELATION_TIMES * (_correlation_time(series) - 1)
        count = int(np.clip(whole // math.ceil(max(dependence.cycles, seen, 1)), 2, _MAX_BATCHES))
    return np.minimum(cycle * count // whole, count - 1)


def _correlation_time(series: RealArray) -> float:
    """1 + 2·Σ ρ(lag), over the lags before the first whose ρ could be chance."""
    covariance = np.fft.irfft(abs(np.fft.rfft(series, 2 * len(series))) ** 2)[: len(series)]
    if not covariance[0]:
        return 1.0
    rho = np.append(covariance[1:] / covariance[0], 0.0)
    return 1 + 2 * float(rho[: np.argmax(rho < 1 / math.sqrt(len(series)))].sum())
