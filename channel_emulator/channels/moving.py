"""Channels that are functions of time, and Chebyshev interpolation between a few of the times."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from channel_emulator.channels.source import ChannelSource, batches, effective_of_held, joined, runs
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.signal import Channels

DOPPLER_LINES = 64
LINE_SHIFTS = np.cos(np.pi * (np.arange(DOPPLER_LINES) + 0.5) / DOPPLER_LINES)
"""Gaussian lines at these shares of f_D have Jakes' autocorrelation J0(2π·f_D·τ), up to 18/f_D."""
_FEW_ENTRIES = 2**11
"""For a channel this small, summing the lines in every slot is quicker than interpolating."""
TOLERANCE = 1e-9
"""The greatest error in each of the signal's spectral lines, relative to its amplitude."""
_WINDOW_CYCLES = 0.5
_MAX_WINDOW_ENTRIES = 2**22


def node_count(span_s: float, highest_hz: float, most: int) -> int:
    """The nodes that a span needs, or `most` if it needs as many.

    Q nodes leave an error below 2·(π·f·T/2)^Q / Q! in a line at f, over a span of T.

    >>> node_count(0.01, 10.0, 18), node_count(0.01, 1000.0, 18)
    (7, 18)
    """
    count, log_error = 0, math.log(2)
    log_ratio = math.log(max(math.pi * highest_hz * span_s / 2, TOLERANCE**2))
    while count < most and log_error > math.log(TOLERANCE):
        count += 1
        log_error += log_ratio - math.log(count)
    return count


_WINDOW_NODES = node_count(_WINDOW_CYCLES, 1.0, DOPPLER_LINES)


@dataclass(frozen=True)
class Nodes:
    """The Chebyshev nodes of a span of time."""

    start_s: float
    span_s: float
    count: int

    @property
    def times_s(self) -> RealArray:
        return self.start_s + self.span_s * (1 + _chebyshev(self.count)[0]) / 2

    def weights(self, times_s: RealArray) -> RealArray:
        """What each node's value adds to the signal at these times, shape (times, nodes)."""
        places = np.minimum(np.maximum(2 * (times_s - self.start_s) / self.span_s - 1, -1), 1)
        _, degrees, at_nodes = _chebyshev(self.count)
        weights: RealArray = 1 + 2 * np.cos(np.arccos(places)[:, None] * degrees) @ at_nodes
        return weights / self.count


@cache
def _chebyshev(count: int) -> tuple[RealArray, RealArray, RealArray]:
    """The nodes in [−1, 1], the degrees from 1, and each degree's polynomial at the nodes."""
    angles, degrees = np.pi * (np.arange(count) + 0.5) / count, np.arange(1.0, count)
    return np.cos(angles), degrees, np.cos(degrees[:, None] * angles)


def blend(weights: RealArray, values: ComplexArray) -> ComplexArray:
    """Weighted sums over the first axis, in real arithmetic, which is half the work."""
    parts = values.reshape(len(values), -1).view(np.float64)
    return (weights @ parts).view(np.complex128).reshape(len(weights), *values.shape[1:])


class MovingSource(ChannelSource):
    """A function of time alone, so delayed CSI and a restarted node need no history.

    If it is large, G·diag(θ)·H + D is worked out at a few times only, and interpolated between
    them for as long as θ stays.
    """

    draws_anew = False
    doppler_hz: float
    time_entries: int
    """The gains that one instant takes, over all of its blocks or taps."""
    gains_by_windows = True
    """Whether to interpolate the matrices themselves, over windows of half a Doppler period."""

    @abstractmethod
    def exactly_at(self, times_s: RealArray) -> Channels:
        """The channels at T times, with shapes (T, blocks, …). A still H may have a T of 1."""

    def at_times(self, times_s: RealArray) -> Channels:
        """The same within `TOLERANCE`, in less time."""
        if not self._windowed:
            return self.exactly_at(times_s)
        numbers = np.floor(times_s * self.doppler_hz / _WINDOW_CYCLES).tolist()
        if len(set(numbers)) == 1:
            return self._in_window(int(numbers[0]), times_s)
        parts = []
        for run in runs(np.array(numbers)):
            found = self._in_window(int(numbers[run.start]), times_s[run])
            parts.append((found.H.repeat(len(found.G) // len(found.H), axis=0), found.G, found.D))
        return Channels(*(joined(list(matrices)) for matrices in zip(*parts, strict=True)))

    def is_smooth(self, times_s: RealArray) -> bool:
        """Whether the channels are band-limited from the first of these times to the last."""
        return True

    def prepare(self, frame: int) -> None:
        """Only the first call has anything to draw."""
        if not frame:
            self.at(0)

    def at(self, slot: int) -> Channels:
        return self._at_time(slot * self.scenario.frame.slot_s)

    def before(self, frame: int, age_s: float) -> Channels:
        return self._at_time(frame * self.scenario.frame.duration_s - age_s)

    def effective(self, slots: IntArray, thetas: ComplexArray) -> ComplexArray:
        if not self.doppler_hz:
            return super().effective(slots, thetas)
        times_s = slots.astype(np.float64) * self.scenario.frame.slot_s
        if self.time_entries <= _FEW_ENTRIES:
            return self._in_each(times_s, thetas)
        if (slots[1:] <= slots[:-1]).any():  # a sounding shows several patterns in a slot
            return effective_of_held(self.at, slots, thetas)
        return joined([self._while_held(times_s[run], thetas[run]) for run in runs(thetas)])

    def _in_window(self, number: int, times_s: RealArray) -> Channels:
        nodes, known = self._windows(number)
        if known is None:
            return self.exactly_at(times_s)
        weights = nodes.weights(times_s)
        H = known.H.copy() if len(known.H) == 1 else blend(weights, known.H)
        return Channels(H, blend(weights, known.G), blend(weights, known.D))

    @cached_property
    def _windowed(self) -> bool:
        frame = self.scenario.frame
        shortest_s = 2 * max(frame.duration_s, _WINDOW_NODES * frame.slot_s)
        fits = _WINDOW_NODES * self.time_entries <= _MAX_WINDOW_ENTRIES
        return (
            self.gains_by_windows and fits and 1e-6 < self.doppler_hz * shortest_s <= _WINDOW_CYCLES
        )

    @cached_property
    def _windows(self) -> Callable[[int], tuple[Nodes, Channels | None]]:
        """A window's nodes by its number, and the channels there if they are smooth."""

        def window(number: int) -> tuple[Nodes, Channels | None]:
            span_s = _WINDOW_CYCLES / self.doppler_hz
            nodes = Nodes(number * span_s, span_s, _WINDOW_NODES)
            smooth = self.is_smooth(span_s * np.linspace(number, number + 1, _WINDOW_NODES))
            return nodes, self.exactly_at(nodes.times_s) if smooth else None

        under_way = self.doppler_hz * self.depth * self.scenario.frame.duration_s / _WINDOW_CYCLES
        return lru_cache(maxsize=3 + int(under_way))(window)

    def _at_time(self, time_s: float) -> Channels:
        return self._instant(time_s) if self.doppler_hz else self._still

    @cached_property
    def _still(self) -> Channels:
        return self._instant(0.0)

    def _instant(self, time_s: float) -> Channels:
        return self.at_times(np.array([time_s])).map(lambda matrices: matrices[0])

    def _while_held(self, times_s: RealArray, thetas: ComplexArray) -> ComplexArray:
        """The product of two hops has twice the Doppler shift of each."""
        span_s = float(times_s[-1] - times_s[0])
        count = node_count(span_s, 2 * self.doppler_hz, len(times_s))
        if count == len(times_s) or not self.is_smooth(times_s):
            return self._in_each(times_s, thetas)
        nodes = Nodes(float(times_s[0]), span_s, count)
        return blend(nodes.weights(times_s), self._in_each(nodes.times_s, thetas[:count]))

    def _in_each(self, times_s: RealArray, thetas: ComplexArray) -> ComplexArray:
        parts = batches(len(times_s), self.time_entries)
        return joined([self.at_times(times_s[p]).effective(thetas[p, None]) for p in parts])
