"""Folding the channel, the surface and the precoder into one gain or filter for each pair of ports.

The cost of a sample then depends on neither the antennas nor the elements.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from channel_emulator.propagation import Propagation
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.errors import RunError
from riscore.radio.signal import Downlink
from riscore.scenario import Scenario
from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS

Taps = NDArray[np.complex64]
"""(slots, outputs, inputs, taps)."""
Response = Callable[[IntArray, ComplexArray], ComplexArray]
"""The effective channel, (T, F, K, M), for T slots and a surface in each."""

MAX_TAPS = 2048
PASSBAND = 0.8, 0.95
"""The share of the sampled band in which a filter is true: the carrier's, within these limits."""
_RIDGE = 1e-7


def port_gains(
    scenario: Scenario, Y: ComplexArray, W: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """From Y, (T, F, K, I), to the gains from port to port: (T, F, K, I) down and (T, F, I, K) up.

    Down, Y[k, i]; up, Y[k, i] / ‖w_i‖ · √p. Both are divided by the amplitude that stands for a
    symbol of unit power in an input, and scaled so that N0 lies at `radio.noise_dbfs`.
    """
    radio, ue = scenario.radio, scenario.ue
    down = Y * (10 ** ((radio.noise_dbfs - radio.level_dbfs) / 20) / math.sqrt(ue.noise_w))
    combining = _ratio(math.sqrt(ue.power_w), np.linalg.norm(W, axis=1))
    return down, (down * combining[:, None, None, :]).swapaxes(2, 3)


def one_beam(W: ComplexArray) -> ComplexArray:
    """The sum of W's columns with the power of all, (T, M, 1), for one input that feeds them all.

    >>> one_beam(np.array([[[3.0, 0.0], [0.0, 4.0]]])).ravel()
    array([3., 4.])
    """
    w = W.sum(axis=2, keepdims=True)
    scale = _ratio(np.linalg.norm(W, axis=(1, 2)), np.linalg.norm(w, axis=(1, 2)))
    beam: ComplexArray = w * scale[:, None, None]
    return beam


class Filters:
    """Makes each slot's taps for both directions.

    A source that knows its paths is asked for its response over the passband. One that has only a
    response for each resource block gives that. Either way, the taps are fitted to it.
    """

    def __init__(self, scenario: Scenario, propagation: Propagation, rate_hz: float) -> None:
        self._propagation, self._carrier, self._rate_hz = propagation, scenario.carrier, rate_hz
        self._flat = self._carrier.blocks == 1 or propagation.source.delays_s(0) == (0, 0)
        self._passband = float(np.clip(scenario.bandwidth_hz / rate_hz, *PASSBAND))
        self.delay_samples = 0 if self._flat else math.ceil(1.9 / (1 - self._passband))
        """A delay between two samples takes taps on both sides, so every path is this much late."""
        self._fit = lru_cache(maxsize=2)(self._new_fit)
        if not self._flat:
            self._fit(self._reach(0))

    def taps(
        self, scenario: Scenario, frame: int, W: ComplexArray, thetas: ComplexArray
    ) -> tuple[Taps, Taps]:
        """Down and up, for each slot's precoder, (T, M, I), and surface, (T, N)."""
        slots = frame * len(W) + np.arange(len(W))
        if self._flat:
            effective = self._propagation.effective(slots, thetas)[:, :1]
        else:
            response, fit = self._fit(self._reach(frame))
            effective = response(slots, thetas)
        Y = Downlink(effective, W[:, None], scenario.ue.noise_w, effective.shape[1]).Y
        if not self._flat:
            Y = (fit @ Y.reshape(*Y.shape[:2], -1)).reshape(len(Y), -1, *Y.shape[2:])
        down, up = (
            np.ascontiguousarray(gains.transpose(0, 2, 3, 1), np.complex64)
            for gains in port_gains(scenario, Y, W)
        )
        return down, up

    def _reach(self, frame: int) -> int:
        """The longest delay that the filter must hold, in samples.

        Blocks Δ apart cannot tell a delay from one that is 1/Δ longer, so that is their reach.
        """
        delays_s = self._propagation.source.delays_s(frame)
        longest_s = delays_s[1] if delays_s else 1 / (BLOCK_SUBCARRIERS * self._carrier.spacing_hz)
        reach = 4 * math.ceil(longest_s * self._rate_hz / 4)
        if reach + 2 * self.delay_samples > MAX_TAPS:
            remedy = "shorten the paths or channel.delay_spread_s" if delays_s else None
            raise RunError(
                f"a delay of {longest_s * 1e6:.3g} µs takes a filter of over {MAX_TAPS} taps: "
                f"lower radio.sample_rate_hz, or {remedy or 'raise carrier.spacing_hz'}"
            )
        return reach

    def _new_fit(self, reach: int) -> tuple[Response, ComplexArray]:
        count = -(-(reach + 2 * self.delay_samples + 1) // 4) * 4
        delays = np.arange(count, dtype=np.float64) - self.delay_samples
        response: Response
        if self._propagation.source.delays_s(0):
            frequencies = np.linspace(-0.5, 0.5, count + 4) * self._passband
            response = self._propagation.response(frequencies * self._rate_hz)
            likely = np.ones(count)
        else:
            frequencies = self._carrier.frequencies_hz / self._rate_hz
            sampled = abs(frequencies) <= max(0.499, abs(frequencies).min())
            frequencies = frequencies[sampled]

            def response(slots: IntArray, thetas: ComplexArray) -> ComplexArray:
                return self._propagation.effective(slots, thetas)[:, sampled]

            likely = np.exp(
                np.where(delays < 0, 8 * delays / self.delay_samples, -8 * delays / reach)
            )
        spectrum = np.exp(-2j * np.pi * np.outer(frequencies, delays))
        return response, _least_norm(spectrum, likely, self.delay_samples)


def _least_norm(spectrum: ComplexArray, likely: RealArray, undelayed: int) -> ComplexArray:
    """The matrix, (taps, F), that turns a response y into taps h with `spectrum`·h ≈ y.

    Of all such taps it takes those of least Σ|h|² / `likely`, which is P·Aᴴ·(A·P·Aᴴ + λI)⁻¹. A
    response that is the same at all frequencies goes to the tap `undelayed` alone.
    """
    weighted = spectrum * (likely / likely.sum())
    gram = weighted @ spectrum.conj().T + _RIDGE * np.eye(len(spectrum))
    fit: ComplexArray = np.linalg.solve(gram, weighted).conj().T
    remainder = np.eye(len(fit))[undelayed] - fit.sum(axis=1)
    fit += remainder[:, None] / len(spectrum)
    return fit


def _ratio(above: RealArray | float, below: RealArray) -> RealArray:
    ratio: RealArray = np.divide(above, below, out=np.zeros_like(below), where=below > 0)
    return ratio
