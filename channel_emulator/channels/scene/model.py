"""A scene's channels while nothing is changed: drawn anew for each frame, or moving in time."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from channel_emulator.channels.fading import Fading, check_work
from channel_emulator.channels.geometry import gaussian, ris_response
from channel_emulator.channels.moving import DOPPLER_LINES, LINE_SHIFTS, MovingSource
from channel_emulator.channels.scene.layout import LIGHT_MPS, Hops, Layout
from channel_emulator.channels.source import SIZES, ChannelSource
from riscore.arrays import ComplexArray, RealArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.settings.radio import Users
from riscore.seeding import generator

PURE_SIGHT = 1e9
"""From this Rician factor on, a link has no scattering at all."""
_SMOOTH = 10
"""A UE's channel is interpolated if it stays this many times its own step from every array."""
_PATH_WORK = 10
"""The complex multiplications that take as long as one line of sight at one frequency."""


@dataclass(frozen=True)
class Motion:
    """K UEs that go straight from a time on."""

    start_s: float
    starts_m: RealArray
    velocities_mps: RealArray
    doppler_hz: RealArray
    """Of each UE's scattering."""
    cycles: RealArray
    """The Doppler cycles that it had gone through by `start_s`, so that it goes on smoothly."""
    placed_m: RealArray
    """Where each UE was last put. The spread of its scattering is as seen from there."""

    def positions_m(self, times_s: RealArray) -> RealArray:
        """Shape (K, T, 3)."""
        elapsed_s = times_s[:, None] - self.start_s
        return self.starts_m[:, None] + self.velocities_mps[:, None] * elapsed_s

    def cycles_at(self, times_s: RealArray) -> RealArray:
        """Shape (K, T)."""
        return self.cycles[:, None] + self.doppler_hz[:, None] * (times_s - self.start_s)


@dataclass
class SpectralLines:
    """The spectral lines drawn so far. After a change, only a UE that was moved needs new ones."""

    first: ComplexArray | None = None
    of_ues: dict[int, tuple[RealArray, ComplexArray | None]] = field(default_factory=dict)
    """With the place for which they were drawn."""


@dataclass(frozen=True)
class _Sight:
    """The lines of sight of A places at T times, to X elements and antennas."""

    gains: ComplexArray
    """With the link's whole mean power, shape (A, T, frequencies, X)."""
    unturned: ComplexArray
    """Undoes the carrier's phase at each array's centre. It broadcasts to (A, T, 1, X)."""


def place_at_random(ue: Users, seed: int, index: int) -> RealArray:
    """Positions in `ue.area_m`, shape (K, 3). Each UE has its own stream."""
    corner, opposite = np.array(ue.area_m)
    shares = [generator(seed, f"place{user}", index).random(2) for user in range(ue.count)]
    places = corner + np.array(shares) * (opposite - corner)
    return np.column_stack([places, np.full(ue.count, ue.height_m)])


def rician_factors(scenario: Scenario) -> list[float]:
    """Of the first hop, the second hop and the direct link."""
    scene = scenario.scene
    own = scene.bs_ris_rician_factor, scene.ris_ue_rician_factor, scene.bs_ue_rician_factor
    factors = [scenario.channel.rician_factor if factor is None else factor for factor in own]
    return factors if scenario.may_have_direct_link else [*factors[:2], PURE_SIGHT]


class SceneModel(ChannelSource):
    """Each gain is its line of sight times √(κ/(κ+1)) + √(1/(κ+1))·z.

    z is the scattering of the Rician model around the true direction, less that direction's own
    phase ramp and the phase of the distance. So it follows a UE that moves, has the same mean
    power at each element as the line of sight, and its taps count from d/c.

    `places_m` are the UEs' positions. Without them, each draw places the UEs anew.
    """

    def __init__(
        self, scenario: Scenario, frequencies_hz: RealArray, places_m: RealArray | None
    ) -> None:
        super().__init__(scenario, frequencies_hz)
        self.layout, self.fading = Layout(scenario), Fading(scenario, frequencies_hz)
        self._places_m = places_m
        first, second, direct = (
            0.0 if factor >= PURE_SIGHT else 1 / (factor + 1) for factor in rician_factors(scenario)
        )
        self._first_share = first
        self._ue_shares = self.layout.by_array(second, direct)[self.layout.array_of]
        """Of the power, that is scattered."""
        self._ue_sight_shares = np.sqrt(1 - self._ue_shares)

    def check(self) -> None:
        super().check()
        cause = "ue.velocities_mps" if self.scenario.ue.velocities_mps else "channel.doppler_hz"
        if self._first_share or self._ue_shares.any():
            self.fading.check(self.doppler_hz, cause)
        if self.doppler_hz:
            work = self.scenario.frame.slots * len(self.frequencies_hz) * self.entries * _PATH_WORK
            remedy = f"frame.slots, carrier.resource_blocks, {SIZES}"
            check_work("each frame of the moving scene", work, remedy)

    def draw(self, index: int) -> Channels:
        places_m, taps = self._places_m, self.fading.taps
        if places_m is None:
            places_m = place_at_random(self.scenario.ue, self.scenario.run.seed, index)
        G, D = self.ue_hops(places_m[:, None], self.ue_scattering(places_m, index, taps))
        return Channels(self.draw_first_hop(index)[0], G[0], D[0])

    def draw_first_hop(self, index: int) -> ComplexArray:
        return self.first_hop(self.first_scattering(index, self.fading.taps))

    def first_scattering(self, index: int, count: int) -> ComplexArray | None:
        """`count` draws of √(1/(κ+1))·z, shape (M, 1, count, N). None if there is none."""
        if not self._first_share:
            return None
        s, layout = self.scenario, self.layout
        z = self._across_panels(["H"], layout.centres_m[-1:], index, s.bs.antennas * count)
        return math.sqrt(self._first_share) * z.reshape(s.bs.antennas, 1, count, -1)

    def ue_scattering(
        self, places_m: RealArray, index: int, count: int, first: int = 0
    ) -> ComplexArray | None:
        """The same for the onward links of the UEs from `first` on: (UEs, 1, count, N + M)."""
        s, shares, users = self.scenario, self._ue_shares, range(first, first + len(places_m))
        if not shares.any():
            return None
        z = np.zeros((len(users), count, len(shares)), np.complex128)
        if shares[0]:
            purposes = [f"G{user}" for user in users]
            z[..., : s.ris.elements] = self._across_panels(purposes, places_m, index, count)
        for user in users if shares[-1] else ():
            rng = generator(s.run.seed, f"D{user}", index)
            z[user - first, :, s.ris.elements :] = gaussian(rng, count, s.bs.antennas)
        return (z * np.sqrt(shares))[:, None]

    def first_hop(self, scattering: ComplexArray | None) -> ComplexArray:
        """H, shape (T, frequencies, N, M), for scattering of shape (M, T, taps, N)."""
        H = self._faded(self._first_sight, math.sqrt(1 - self._first_share), scattering)
        return H.transpose(1, 2, 3, 0).copy()

    def ue_hops(
        self, places_m: RealArray, scattering: ComplexArray | None
    ) -> tuple[ComplexArray, ComplexArray]:
        """G and D, each (T, frequencies, K, …), for places (K, T, 3) and their scattering."""
        sight, elements = self._sight(self.layout.to_ues(places_m)), self.scenario.ris.elements
        both = self._faded(sight, self._ue_sight_shares, scattering).transpose(1, 2, 0, 3)
        return both[..., :elements].copy(), both[..., elements:].copy()

    def _across_panels(
        self, purposes: list[str], places_m: RealArray, index: int, count: int
    ) -> ComplexArray:
        """z for each place and its stream, shape (places, count, N)."""
        seed, parts = self.scenario.run.seed, []
        by_panel = self.layout.directions(places_m).swapaxes(0, 1)
        for (panel, scattering, suffix), towards in zip(self.fading.panels, by_panel, strict=False):
            rngs = [generator(seed, purpose + suffix, index) for purpose in purposes]
            ramps = ris_response(panel.ris, *towards.T).conj()
            parts.append(scattering.draw(rngs, towards, count).swapaxes(1, 2) * ramps[:, None])
        return np.concatenate(parts, axis=-1)

    @cached_property
    def _first_sight(self) -> _Sight:
        whole, elements = self._sight(self.layout.to_bs()), self.scenario.ris.elements
        return _Sight(whole.gains[:, None, :, :elements].copy(), whole.unturned[..., :elements])

    def _sight(self, hops: Hops) -> _Sight:
        per_m, offsets_hz = 2 * np.pi / self.layout.wavelength_m, self.frequencies_hz
        to_centres_m = hops.to_centres_m[..., None, :]
        unturned = np.exp(1j * per_m * to_centres_m).take(self.layout.array_of, axis=-1)
        distances_m, amplitudes = hops.distances_m[..., None, :], hops.amplitudes[..., None, :]
        each_per_m = per_m + 2 * np.pi / LIGHT_MPS * offsets_hz[:, None]
        if (step_hz := self._step_hz) is None:
            gains: ComplexArray = np.exp(-1j * each_per_m * distances_m)
            gains *= amplitudes
            return _Sight(gains, unturned)
        # A running product is several times quicker than an exponential for each frequency.
        gains = np.exp(-2j * np.pi * step_hz / LIGHT_MPS * distances_m).repeat(len(offsets_hz), -2)
        gains[..., :1, :] = amplitudes * np.exp(-1j * each_per_m[0] * distances_m)
        return _Sight(gains.cumprod(axis=-2, out=gains), unturned)

    @cached_property
    def _step_hz(self) -> float | None:
        """From one frequency to the next, if there are several and they are evenly spaced."""
        steps_hz = np.diff(self.frequencies_hz)
        return float(steps_hz.mean()) if len(steps_hz) > 1 and np.ptp(steps_hz) < 1e-6 else None

    def _faded(
        self, sight: _Sight, steady: float | RealArray, scattering: ComplexArray | None
    ) -> ComplexArray:
        if scattering is None:
            return sight.gains
        fading = scattering * sight.unturned
        if self.fading.taps > 1:
            fading = self.fading.responses @ fading
        fading += steady
        return sight.gains * fading


class MovingScene(MovingSource, SceneModel):
    """UEs that go straight, with scattering of the autocorrelation J0(2π·f_D·τ) in every tap."""

    def __init__(
        self, scenario: Scenario, frequencies_hz: RealArray, motion: Motion, lines: SpectralLines
    ) -> None:
        given_m = None if scenario.ue.positions_m is None else motion.starts_m
        super().__init__(scenario, frequencies_hz, given_m)
        self._motion, self._lines = motion, lines
        self._first_doppler_hz = self.scenario.channel.doppler_hz or 0.0
        self.doppler_hz = max(self._first_doppler_hz, float(motion.doppler_hz.max()))
        self.time_entries = max(len(self.frequencies_hz), self.fading.taps) * self.entries

    def draw(self, index: int) -> Channels:
        """UEs that walk are met at the start of frame `index`. Doppler alone is ignored."""
        if self.scenario.ue.velocities_mps is None:
            return super().draw(index)
        return self._instant(index * self.scenario.frame.duration_s)

    def exactly_at(self, times_s: RealArray) -> Channels:
        motion, lines = self._motion, self._ue_lines
        scattering = None if lines is None else self._summed(lines, motion.cycles_at(times_s))
        G, D = self.ue_hops(motion.positions_m(times_s), scattering)
        return Channels(self.first_hop_at(times_s), G, D)

    def first_hop_at(self, times_s: RealArray) -> ComplexArray:
        if self._first_doppler_hz and (lines := self._first_lines) is not None:
            return self.first_hop(self._summed(lines, self._first_doppler_hz * times_s[None]))
        return self._still_first_hop.copy()

    def is_smooth(self, times_s: RealArray) -> bool:
        """Not while a UE passes a wall's shadow, or is close to an array or to a panel's plane."""
        layout, places_m = self.layout, self._motion.positions_m(times_s)
        steps_m = np.linalg.norm(places_m[:, -1] - places_m[:, 0], axis=-1)
        from_centres_m = np.linalg.norm(places_m[:, :1] - layout.centres_m, axis=-1)
        from_planes_m = abs(layout.depths_m(places_m[:, 0])[:, :-1])
        clear_m = np.hstack([from_centres_m - 2 * layout.radius_m, from_planes_m]).min(axis=-1)
        if ((steps_m > 0) & (clear_m < _SMOOTH * steps_m + layout.wavelength_m)).any():
            return False
        return not (len(layout.walls) and np.ptp(layout.wall_losses_db(places_m), axis=1).any())

    def _summed(self, lines: ComplexArray, cycles: RealArray) -> ComplexArray:
        """Lines (A, 1, lines·taps, X) after (A or 1, T) cycles: shape (A, T, taps, X).

        The shifts come in pairs of opposite sign, so half of the exponentials are conjugates.
        """
        half = np.exp(2j * np.pi * LINE_SHIFTS[: DOPPLER_LINES // 2] * cycles[..., None])
        turns = np.concatenate([half, half.conj()], axis=-1) / math.sqrt(DOPPLER_LINES)
        summed: ComplexArray = turns @ lines.reshape(len(lines), DOPPLER_LINES, -1)
        return summed.reshape(*summed.shape[:2], -1, lines.shape[-1])

    @cached_property
    def _ue_lines(self) -> ComplexArray | None:
        count, rows = DOPPLER_LINES * self.fading.taps, []
        for user, place_m in enumerate(self._motion.placed_m):
            if user not in self._lines.of_ues or (self._lines.of_ues[user][0] != place_m).any():
                drawn = self.ue_scattering(place_m[None], 0, count, first=user)
                self._lines.of_ues[user] = place_m, drawn
            if (row := self._lines.of_ues[user][1]) is not None:
                rows.append(row)
        return np.concatenate(rows) if rows else None

    @cached_property
    def _first_lines(self) -> ComplexArray | None:
        if self._lines.first is None:
            self._lines.first = self.first_scattering(0, DOPPLER_LINES * self.fading.taps)
        return self._lines.first

    @cached_property
    def _still_first_hop(self) -> ComplexArray:
        return self.draw_first_hop(0)
