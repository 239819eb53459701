"""The Rician model: independent draws, or one placement whose scattering moves."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from channel_emulator.channels.fading import Fading
from channel_emulator.channels.geometry import (
    Scattering,
    Uncorrelated,
    bs_response,
    gaussian,
    ris_response,
)
from channel_emulator.channels.moving import DOPPLER_LINES, LINE_SHIFTS, MovingSource
from channel_emulator.channels.source import ChannelSource
from riscore.arrays import ComplexArray, RealArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel
from riscore.scenario.settings.radio import Ris
from riscore.seeding import generator


def open_source(scenario: Scenario) -> ChannelSource:
    return (RicianModel if scenario.channel.doppler_hz is None else MovingRician)(scenario)


class RicianModel(ChannelSource):
    """sqrt(ρ)·(sqrt(κ/(κ+1))·line of sight + sqrt(1/(κ+1))·scattering), on both hops.

    With a delay profile, each tap scatters independently, and the line of sight has no delay.
    Each panel sees the UEs at distances and angles of its own.

    >>> keys = {"carrier.resource_blocks": 51, "channel.profile": "tdl_c"}
    >>> RicianModel(Scenario().with_overrides(keys)).draw(0).G.shape
    (51, 3, 64)
    """

    def __init__(self, scenario: Scenario, frequencies_hz: RealArray | None = None) -> None:
        super().__init__(scenario, frequencies_hz)
        self.fading = Fading(scenario, self.frequencies_hz)

    def check(self) -> None:
        super().check()
        self.fading.check(self.doppler_hz)

    def delays_s(self, frame: int) -> tuple[float, float]:
        return 0.0, 2 * self.fading.longest_s

    @cached_property
    def kept_draws(self) -> Callable[[int], Channels]:
        """A run's draws are made several at a time, and kept as bursts by their number."""
        kept, frames = self.depth + 4, self.scenario.run.frames
        size = math.ceil(frames / math.ceil(frames / (kept // (12 if self.hurried else 4) or 1)))
        keep = lru_cache(maxsize=-(-kept // size) + (size > 1))
        burst = keep(lambda number: self.draws(range(number * size, (number + 1) * size)))
        return lambda index: burst(index // size)[index % size]

    def draw(self, index: int) -> Channels:
        """Draw number `index`, with the UEs at new places, and a first axis over the blocks."""
        super().check()
        self.fading.check(None)
        return self.draws([index])[0]

    def draws(self, indices: Sequence[int]) -> list[Channels]:
        """The same for each index, in less time than one by one."""
        return [
            Channels(*map(self.on_blocks, sight, taps))
            for sight, taps in self.parts(indices, self.fading.taps)
        ]

    def on_blocks(self, sight: ComplexArray, taps: ComplexArray) -> ComplexArray:
        """A matrix in each block, (..., blocks, a, b), from unit taps (..., taps, a, b)."""
        if self.fading.taps == 1:
            return np.add(sight, taps, order="C")
        spectrum = self.fading.responses @ taps.reshape(*taps.shape[:-2], -1)
        spectrum += sight.ravel()
        return spectrum.reshape(*spectrum.shape[:-1], *sight.shape)

    def parts(self, indices: Sequence[int], count: int) -> Iterator[tuple[Channels, Channels]]:
        """Each placement's line of sight, and `count` draws of its scattering along a first axis.

        Each matrix and each UE has its own stream, so adding a UE or a direct link leaves the
        others' channels as they were.
        """
        s, antennas, users = self.scenario, self.scenario.bs.antennas, self.scenario.ue.count
        each = (self._panel_parts(indices, count, *panel) for panel in self.fading.panels)
        first, second, sight = zip(*each, strict=True)
        H, G = np.concatenate(first, axis=2), np.concatenate(second, axis=2)
        G_sight = np.concatenate(sight, axis=1)
        for row, index in enumerate(indices):
            D = np.zeros((count, users, antennas), dtype=np.complex128)
            if s.channel.direct:
                amplitude = 10 ** (s.channel.direct_gain_db / 20)
                D += amplitude * gaussian(generator(s.run.seed, "D", index), *D.shape)
            own = slice(row * users, (row + 1) * users)
            steady = Channels(self._H_sight, G_sight[own], np.zeros(D.shape[1:], np.complex128))
            yield steady, Channels(H[row], G[:, own], D)

    def _panel_parts(
        self,
        indices: Sequence[int],
        count: int,
        panel: Panel,
        scattering: Scattering | Uncorrelated,
        suffix: str,
    ) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """The scattering of H, (U, count, N, M), and of G, (count, U·K, N); and G's sight."""
        s = self.scenario
        antennas, users, seed = s.bs.antennas, range(s.ue.count), s.run.seed
        rngs = [generator(seed, f"H{suffix}", index) for index in indices]
        H = scattering.draw(rngs, np.array([_arrival(panel.ris)] * len(rngs)), count * antennas)
        H *= self._amplitudes(s.bs.distance_m)[1]

        rngs = [generator(seed, f"G{user}{suffix}", index) for index in indices for user in users]
        ranges = s.ue.distance_m, s.ue.azimuth_deg, s.ue.elevation_deg
        places = [[rng.uniform(*ends) for ends in ranges] for rng in rngs]
        directions = np.array([[math.radians(deg) for deg in angles] for _, *angles in places])
        sight, scattered = np.array([self._amplitudes(distance_m) for distance_m, *_ in places]).T
        G = scattering.draw(rngs, directions, count).transpose(2, 0, 1)
        return (
            H.reshape(len(H), -1, count, antennas).swapaxes(1, 2),
            np.multiply(G, scattered[:, None], order="C"),
            sight[:, None] * ris_response(panel.ris, *directions.T),
        )

    @cached_property
    def _H_sight(self) -> ComplexArray:
        s = self.scenario
        arriving = np.concatenate([ris_response(ris, *_arrival(ris)) for ris in s.ris.parts])
        return np.outer(self._amplitudes(s.bs.distance_m)[0] * arriving, bs_response(s.bs))

    def _amplitudes(self, distance_m: float) -> tuple[float, float]:
        """Of the line of sight, and of the scattering."""
        channel = self.scenario.channel
        gain = 10 ** (-channel.path_loss_db / 10) * distance_m**-channel.path_loss_exponent
        scattered = math.sqrt(gain / (channel.rician_factor + 1))
        return scattered * math.sqrt(channel.rician_factor), scattered


class MovingRician(MovingSource, RicianModel):
    """One placement whose scattering has the Jakes autocorrelation J0(2π·f_D·τ), in every tap.

    The draws for offline use are the model's, and know nothing of Doppler.

    >>> moving = MovingRician(Scenario().with_overrides({"channel.doppler_hz": 5}))
    >>> moving.at_times(np.array([0.0, 0.01])).H.shape
    (2, 1, 64, 4)
    """

    def __init__(self, scenario: Scenario, frequencies_hz: RealArray | None = None) -> None:
        super().__init__(scenario, frequencies_hz)
        self.doppler_hz = scenario.channel.doppler_hz or 0.0
        blocks, self._taps = self.fading.responses.shape
        self.time_entries = max(blocks, self._taps) * self.entries
        self.gains_by_windows = self._taps > 1

    @cached_property
    def _placement(self) -> tuple[Channels, list[ComplexArray]]:
        sight, lines = next(self.parts([0], DOPPLER_LINES * self._taps))
        return sight, [m.reshape(DOPPLER_LINES, -1) for m in lines]

    def exactly_at(self, times_s: RealArray) -> Channels:
        shifts_hz = self.doppler_hz * LINE_SHIFTS
        turns = np.exp(2j * np.pi * times_s[:, None] * shifts_hz) / math.sqrt(DOPPLER_LINES)
        sight, lines = self._placement
        H, G, D = (
            self.on_blocks(steady, (turns @ each).reshape(len(turns), self._taps, *steady.shape))
            for steady, each in zip(sight, lines, strict=True)
        )
        return Channels(H, G, D)


def _arrival(ris: Ris) -> tuple[float, float]:
    return math.radians(ris.azimuth_deg), math.radians(ris.elevation_deg)
