"""Independent draws of Rician channels, flat or over a carrier."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from channel_emulator.channels.geometry import Scattering, bs_response, gaussian, ris_response
from channel_emulator.channels.profiles import tap_responses
from riscore.arrays import ComplexArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.seeding import generator


class RicianModel:
    """sqrt(ρ)·(sqrt(κ/(κ+1))·line of sight + sqrt(1/(κ+1))·scattering), on both hops.

    With a delay profile, each tap scatters independently, and the line of sight has no delay.

    >>> keys = {"carrier.resource_blocks": 51, "channel.profile": "tdl_c"}
    >>> RicianModel(Scenario().with_overrides(keys)).draw(0).G.shape
    (51, 3, 64)
    """

    def __init__(self, scenario: Scenario) -> None:
        s, channel = scenario, scenario.channel
        self._scenario = s
        self.scattering = Scattering(s.ris, math.radians(channel.angular_spread_deg))
        self._arrival = np.array(
            [[math.radians(s.ris.azimuth_deg), math.radians(s.ris.elevation_deg)]]
        )
        self._responses = np.ones((1, 1), np.complex128)
        if channel.profile and not s.carrier.flat:
            frequencies_hz = s.carrier.frequencies_hz
            self._responses = tap_responses(channel.profile, channel.delay_spread_s, frequencies_hz)
        self.blocks: int = len(self._responses)
        """The blocks that differ: 1 without a profile."""
        self.taps: int = self._responses.shape[1]
        self.entries = block_entries(s)

    def draw(self, index: int) -> Channels:
        """Draw number `index`, with the UEs at new places, and a first axis over `blocks`."""
        return self.draws([index])[0]

    def draws(self, indices: Sequence[int]) -> list[Channels]:
        """The same for each index, in less time than one by one."""
        return [
            Channels(*map(self.on_blocks, vars(sight).values(), vars(taps).values()))
            for sight, taps in self._parts(indices, self.taps)
        ]

    def on_blocks(self, sight: ComplexArray, taps: ComplexArray) -> ComplexArray:
        """A matrix in each block, (..., blocks, a, b), from unit taps (..., taps, a, b)."""
        if self.taps == 1:
            return np.add(sight, taps, order="C")
        spectrum = self._responses @ taps.reshape(*taps.shape[:-2], -1)
        spectrum += sight.ravel()
        return spectrum.reshape(*spectrum.shape[:-1], *sight.shape)

    def parts(self, index: int, count: int) -> tuple[Channels, Channels]:
        """One placement's line of sight, and `count` draws of its scattering along a first axis.

        Each matrix and each UE has its own stream, so adding a UE or a direct link leaves the
        others' channels as they were.
        """
        return next(self._parts([index], count))

    def _parts(self, indices: Sequence[int], count: int) -> Iterator[tuple[Channels, Channels]]:
        s = self._scenario
        antennas, users, seed = s.bs.antennas, s.ue.count, s.run.seed
        rngs = [generator(seed, "H", index) for index in indices]
        H = self.scattering.draw(rngs, self._arrival.repeat(len(rngs), axis=0), count * antennas)
        H *= self._amplitudes(s.bs.distance_m)[1]
        H = H.reshape(len(H), -1, count, antennas).swapaxes(1, 2)

        rngs = [generator(seed, f"G{user}", index) for index in indices for user in range(users)]
        ranges = s.ue.distance_m, s.ue.azimuth_deg, s.ue.elevation_deg
        places = [[rng.uniform(*ends) for ends in ranges] for rng in rngs]
        directions = np.array([[math.radians(deg) for deg in angles] for _, *angles in places])
        sight, scattered = np.array([self._amplitudes(distance_m) for distance_m, *_ in places]).T
        G_sight = sight[:, None] * ris_response(s.ris, *directions.T)
        G = self.scattering.draw(rngs, directions, count).transpose(2, 0, 1)
        G = np.multiply(G, scattered[:, None], order="C")

        for row, index in enumerate(indices):
            D = np.zeros((count, users, antennas), dtype=np.complex128)
            if s.channel.direct:
                amplitude = 10 ** (s.channel.direct_gain_db / 20)
                D += amplitude * gaussian(generator(seed, "D", index), *D.shape)
            own = slice(row * users, (row + 1) * users)
            steady = Channels(self._H_sight, G_sight[own], np.zeros(D.shape[1:], np.complex128))
            yield steady, Channels(H[row], G[:, own], D)

    @cached_property
    def _H_sight(self) -> ComplexArray:
        s = self._scenario
        arriving = self._amplitudes(s.bs.distance_m)[0] * ris_response(s.ris, *self._arrival[0])
        return np.outer(arriving, bs_response(s.bs))

    def _amplitudes(self, distance_m: float) -> tuple[float, float]:
        """Of the line of sight, and of the scattering."""
        channel = self._scenario.channel
        gain = 10 ** (-channel.path_loss_db / 10) * distance_m**-channel.path_loss_exponent
        scattered = math.sqrt(gain / (channel.rician_factor + 1))
        return scattered * math.sqrt(channel.rician_factor), scattered


def block_entries(scenario: Scenario) -> int:
    """The gains in one block's H, G and D."""
    antennas, users = scenario.bs.antennas, scenario.ue.count
    return scenario.ris.elements * (antennas + users) + antennas * users
