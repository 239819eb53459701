"""Rician channels: independent draws, or one draw that moves."""

import math

import numpy as np

from channel_emulator.channels.geometry import Scattering, bs_response, gaussian, ris_response
from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.seeding import generator

DOPPLER_LINES = 64
MAX_APERTURE_WAVELENGTHS = 256
MAX_MOVING_ENTRIES = 2**19


class RicianModel:
    """sqrt(ρ)·(sqrt(κ/(κ+1))·line of sight + sqrt(1/(κ+1))·scattering), on both hops."""

    def __init__(self, scenario: Scenario) -> None:
        ris = scenario.ris
        aperture = max(
            ris.rows * ris.row_spacing_wavelengths, ris.columns * ris.column_spacing_wavelengths
        )
        if aperture > MAX_APERTURE_WAVELENGTHS:
            raise InputError(
                f"ris.rows, ris.columns and their spacing make a surface {aperture:g} wavelengths "
                f"long; the channel model's limit is {MAX_APERTURE_WAVELENGTHS}"
            )
        self._scenario = scenario
        self._scattering = Scattering(ris, math.radians(scenario.channel.angular_spread_deg))

    def draw(self, index: int) -> Channels:
        """Draw number `index`, with the UEs at new places."""
        sight, scattered = self.parts(index, 1)
        return Channels(sight.H + scattered.H[0], sight.G + scattered.G[0], scattered.D[0])

    def parts(self, index: int, count: int) -> tuple[Channels, Channels]:
        """One placement's line of sight, and `count` draws of its scattering along a first axis.

        Each matrix and each UE has its own stream, so adding a UE or a direct link leaves the
        others' channels as they were.
        """
        s = self._scenario
        antennas, users, seed = s.bs.antennas, s.ue.count, s.run.seed
        arrival = math.radians(s.ris.azimuth_deg), math.radians(s.ris.elevation_deg)
        rng = generator(seed, "H", index)
        sight, scattered = self._hop(rng, s.bs.distance_m, arrival, count * antennas)
        H_sight = np.outer(sight, bs_response(s.bs))
        H = scattered.reshape(-1, count, antennas).swapaxes(0, 1)

        G_sight = np.empty((users, s.ris.elements), dtype=np.complex128)
        G = np.empty((count, *G_sight.shape), dtype=np.complex128)
        for user in range(users):
            rng = generator(seed, f"G{user}", index)
            distance = rng.uniform(*s.ue.distance_m)
            azimuth = math.radians(rng.uniform(*s.ue.azimuth_deg))
            elevation = math.radians(rng.uniform(*s.ue.elevation_deg))
            G_sight[user], scattered = self._hop(rng, distance, (azimuth, elevation), count)
            G[:, user] = scattered.T

        D = np.zeros((count, users, antennas), dtype=np.complex128)
        if s.channel.direct:
            amplitude = 10 ** (s.channel.direct_gain_db / 20)
            D += amplitude * gaussian(generator(seed, "D", index), *D.shape)
        return Channels(H_sight, G_sight, np.zeros_like(D[0])), Channels(H, G, D)

    def _hop(
        self, rng: np.random.Generator, distance_m: float, angles: tuple[float, float], count: int
    ) -> tuple[ComplexArray, ComplexArray]:
        channel = self._scenario.channel
        gain = 10 ** (-channel.path_loss_db / 10) * distance_m**-channel.path_loss_exponent
        scattered = math.sqrt(gain / (channel.rician_factor + 1))
        sight = scattered * math.sqrt(channel.rician_factor)
        return (
            sight * ris_response(self._scenario.ris, *angles),
            scattered * self._scattering.draw(rng, *angles, count),
        )


class MovingChannel:
    """One placement whose scattering has the Jakes autocorrelation J0(2π·f_D·τ).

    It is a sum of Gaussian spectral lines at f_D·cos(α), with α evenly spaced. That makes it a
    function of time alone, so delayed CSI and a restarted node need no history.
    """

    def __init__(self, scenario: Scenario, doppler_hz: float) -> None:
        entries = scenario.ris.elements * (scenario.bs.antennas + scenario.ue.count)
        if entries > MAX_MOVING_ENTRIES:
            raise InputError(
                f"with channel.doppler_hz, ris.rows × ris.columns × (bs.antennas + ue.count) is "
                f"at most {MAX_MOVING_ENTRIES}, and here it is {entries}"
            )
        self._sight, lines = RicianModel(scenario).parts(0, DOPPLER_LINES)
        self._lines = [m.reshape(DOPPLER_LINES, -1) for m in (lines.H, lines.G, lines.D)]
        angles = np.pi * (np.arange(DOPPLER_LINES) + 0.5) / DOPPLER_LINES
        self._shifts_hz = doppler_hz * np.cos(angles)

    def at(self, times_s: RealArray) -> Channels:
        """The channels at these times, whose shape leads each matrix's own."""
        turns = np.exp(2j * np.pi * times_s[..., None] * self._shifts_hz) / DOPPLER_LINES**0.5
        sight = self._sight
        H, G, D = (
            steady + (turns @ lines).reshape(*times_s.shape, *steady.shape)
            for steady, lines in zip((sight.H, sight.G, sight.D), self._lines, strict=True)
        )
        return Channels(H, G, D)
