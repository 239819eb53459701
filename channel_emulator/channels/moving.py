"""The Rician model with Doppler."""

import math
from functools import lru_cache

import numpy as np

from channel_emulator.channels.cascade import batches, effective_of_held, joined, runs
from channel_emulator.channels.interpolation import Nodes, blend, node_count
from channel_emulator.channels.rician import RicianModel
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario

DOPPLER_LINES = 64
_FEW_ENTRIES = 2**11
"""For a channel this small, summing the lines in every slot is quicker than interpolating."""
_WINDOW_CYCLES = 0.5
_WINDOW_NODES = node_count(_WINDOW_CYCLES, 1.0, DOPPLER_LINES)
_MAX_WINDOW_ENTRIES = 2**22


class MovingChannel:
    """One placement whose scattering has the Jakes autocorrelation J0(2π·f_D·τ), in every tap.

    It is a sum of Gaussian spectral lines at f_D·cos(α), with α evenly spaced. That makes it a
    function of time alone, so delayed CSI and a restarted node need no history. The 64 lines
    follow J0 for lags up to 18 / f_D.

    A large channel is summed at a few times only, and interpolated between them: a carrier's
    matrices over windows of half a Doppler period, and G·diag(θ)·H + D for as long as θ stays.

    >>> moving = MovingChannel(Scenario(), doppler_hz=5.0)
    >>> moving.at(np.array([0.0, 0.01])).H.shape
    (2, 1, 64, 4)
    """

    def __init__(self, scenario: Scenario, doppler_hz: float) -> None:
        self._model = model = RicianModel(scenario)
        self._doppler_hz, self._slot_s = doppler_hz, scenario.frame.slot_s
        self._sight, lines = model.parts(0, DOPPLER_LINES * model.taps)
        self._lines = [m.reshape(DOPPLER_LINES, -1) for m in (lines.H, lines.G, lines.D)]
        angles = np.pi * (np.arange(DOPPLER_LINES) + 0.5) / DOPPLER_LINES
        self._shifts_hz = doppler_hz * np.cos(angles)
        self._entries = max(model.blocks, model.taps) * model.entries
        shortest_window_s = 2 * max(scenario.frame.duration_s, _WINDOW_NODES * self._slot_s)
        self._windowed = (
            model.taps > 1
            and 1e-6 < doppler_hz * shortest_window_s <= _WINDOW_CYCLES
            and _WINDOW_NODES * self._entries <= _MAX_WINDOW_ENTRIES
        )
        self._window = lru_cache(maxsize=3)(self._sum_window)

    def at(self, times_s: RealArray) -> Channels:
        """The channels at T times, with shapes (T, R, …). R is 1 if all blocks are alike."""
        if not self._windowed:
            return self._sum_lines(times_s)
        numbers = np.floor(times_s * self._doppler_hz / _WINDOW_CYCLES)
        parts = []
        for run in runs(numbers):
            nodes, known = self._window(int(numbers[run.start]))
            weights = nodes.weights(times_s[run])
            parts.append([blend(weights, m) for m in (known.H, known.G, known.D)])
        return Channels(*(joined(list(matrices)) for matrices in zip(*parts, strict=True)))

    def at_time(self, time_s: float) -> Channels:
        found = self.at(np.array([time_s]))
        return Channels(found.H[0], found.G[0], found.D[0])

    def effective(self, slots: IntArray, thetas: ComplexArray) -> ComplexArray:
        """G·diag(θ)·H + D, shape (T, R, K, M), with a θ for each of T slots in rising order."""
        times_s = slots.astype(np.float64) * self._slot_s
        if self._entries <= _FEW_ENTRIES:
            return self._in_each(times_s, thetas)
        if (slots[1:] <= slots[:-1]).any():  # a sounding shows several patterns in a slot
            return effective_of_held(lambda slot: self.at_time(slot * self._slot_s), slots, thetas)
        return joined([self._while_held(times_s[run], thetas[run]) for run in runs(thetas)])

    def _while_held(self, times_s: RealArray, thetas: ComplexArray) -> ComplexArray:
        """The product of two hops has twice the Doppler shift of each."""
        span_s = float(times_s[-1] - times_s[0])
        count = node_count(span_s, 2 * self._doppler_hz, len(times_s))
        if count == len(times_s):
            return self._in_each(times_s, thetas)
        nodes = Nodes(float(times_s[0]), span_s, count)
        return blend(nodes.weights(times_s), self._in_each(nodes.times_s, thetas[:count]))

    def _in_each(self, times_s: RealArray, thetas: ComplexArray) -> ComplexArray:
        parts = batches(len(times_s), self._entries)
        return joined([self.at(times_s[part]).effective(thetas[part, None]) for part in parts])

    def _sum_window(self, number: int) -> tuple[Nodes, Channels]:
        span_s = _WINDOW_CYCLES / self._doppler_hz
        nodes = Nodes(number * span_s, span_s, _WINDOW_NODES)
        return nodes, self._sum_lines(nodes.times_s)

    def _sum_lines(self, times_s: RealArray) -> Channels:
        turns = np.exp(2j * np.pi * times_s[:, None] * self._shifts_hz) / math.sqrt(DOPPLER_LINES)
        sight, model = self._sight, self._model
        H, G, D = (
            model.on_blocks(steady, (turns @ lines).reshape(len(turns), model.taps, *steady.shape))
            for steady, lines in zip((sight.H, sight.G, sight.D), self._lines, strict=True)
        )
        return Channels(H, G, D)
