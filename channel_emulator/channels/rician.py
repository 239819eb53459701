"""The Rician model: independent draws, or one placement whose scattering moves."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from channel_emulator.channels.geometry import Scattering, bs_response, gaussian, ris_response
from channel_emulator.channels.moving import (
    DOPPLER_LINES,
    LINE_SHIFTS,
    MovingSource,
    Nodes,
    blend,
    node_count,
)
from channel_emulator.channels.profiles import tap_responses
from channel_emulator.channels.source import (
    MAX_DRAW_ENTRIES,
    MAX_KEPT_ENTRIES,
    SIZES,
    ChannelSource,
    joined,
    runs,
)
from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.seeding import generator

MAX_APERTURE_WAVELENGTHS = 256
MAX_WORK = 10**10
"""Complex multiplications for one draw, or for one frame: two or three seconds of one core."""
_WINDOW_CYCLES = 0.5
_WINDOW_NODES = node_count(_WINDOW_CYCLES, 1.0, DOPPLER_LINES)
_MAX_WINDOW_ENTRIES = 2**22


def open_source(scenario: Scenario) -> ChannelSource:
    doppler_hz = scenario.channel.doppler_hz
    return RicianModel(scenario) if doppler_hz is None else MovingRician(scenario, doppler_hz)


class RicianModel(ChannelSource):
    """sqrt(ρ)·(sqrt(κ/(κ+1))·line of sight + sqrt(1/(κ+1))·scattering), on both hops.

    With a delay profile, each tap scatters independently, and the line of sight has no delay.

    >>> keys = {"carrier.resource_blocks": 51, "channel.profile": "tdl_c"}
    >>> RicianModel(Scenario().with_overrides(keys)).draw(0).G.shape
    (51, 3, 64)
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        s, channel = scenario, scenario.channel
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
        kept = self.depth + 4  # made several at a time; the realtime clock has no time for many
        self._burst = burst = min(kept // (12 if s.clock.realtime else 4), s.run.frames) or 1
        self._bursts = lru_cache(maxsize=-(-kept // burst) + (burst > 1))(
            lambda number: self.draws(range(number * burst, (number + 1) * burst))
        )

    def check(self, doppler_hz: float | None = None) -> None:
        super().check()
        s, ris, moves = self.scenario, self.scenario.ris, doppler_hz is not None
        aperture = max(
            ris.rows * ris.row_spacing_wavelengths, ris.columns * ris.column_spacing_wavelengths
        )
        if aperture > MAX_APERTURE_WAVELENGTHS:
            raise InputError(
                f"ris.rows, ris.columns and their spacing make a surface {aperture:g} wavelengths "
                f"long; the channel model's limit is {MAX_APERTURE_WAVELENGTHS}"
            )
        keys = ["channel.doppler_hz"] * moves + ["channel.profile"] * (self.taps > 1)
        causes, count = " and ".join(keys), self.taps * (DOPPLER_LINES if moves else 1)
        entries = ris.elements * (s.bs.antennas + s.ue.count)
        if entries > (most := (MAX_KEPT_ENTRIES if moves else MAX_DRAW_ENTRIES) // count):
            raise InputError(
                f"with {causes}, ris.rows × ris.columns × (bs.antennas + ue.count) is at most "
                f"{most}, and here it is {entries}"
            )
        _check_work(
            "drawing the channel",
            self.scattering.work(count * s.bs.antennas) + s.ue.count * self.scattering.work(count),
            f"channel.angular_spread_deg, {SIZES}" + (f", or unset {causes}" if causes else ""),
        )
        if doppler_hz:
            times = node_count(s.frame.duration_s, 2 * doppler_hz, s.frame.data_slots)
            summing = (DOPPLER_LINES + self.blocks) * self.taps * entries
            multiplying = self.blocks * ris.elements * s.bs.antennas * s.ue.count
            remedy = f"frame.slots, channel.doppler_hz, {SIZES}"
            _check_work("each frame of the moving channel", times * (summing + multiplying), remedy)

    def at(self, slot: int) -> Channels:
        number, place = divmod(slot // self.held_slots, self._burst)
        return self._bursts(number)[place]

    def draw(self, index: int) -> Channels:
        """Draw number `index`, with the UEs at new places, and a first axis over `blocks`."""
        self.check()
        return self.draws([index])[0]

    def draws(self, indices: Sequence[int]) -> list[Channels]:
        """The same for each index, in less time than one by one."""
        return [
            Channels(*map(self.on_blocks, vars(sight).values(), vars(taps).values()))
            for sight, taps in self.parts(indices, self.taps)
        ]

    def on_blocks(self, sight: ComplexArray, taps: ComplexArray) -> ComplexArray:
        """A matrix in each block, (..., blocks, a, b), from unit taps (..., taps, a, b)."""
        if self.taps == 1:
            return np.add(sight, taps, order="C")
        spectrum = self._responses @ taps.reshape(*taps.shape[:-2], -1)
        spectrum += sight.ravel()
        return spectrum.reshape(*spectrum.shape[:-1], *sight.shape)

    def parts(self, indices: Sequence[int], count: int) -> Iterator[tuple[Channels, Channels]]:
        """Each placement's line of sight, and `count` draws of its scattering along a first axis.

        Each matrix and each UE has its own stream, so adding a UE or a direct link leaves the
        others' channels as they were.
        """
        s = self.scenario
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
        s = self.scenario
        arriving = self._amplitudes(s.bs.distance_m)[0] * ris_response(s.ris, *self._arrival[0])
        return np.outer(arriving, bs_response(s.bs))

    def _amplitudes(self, distance_m: float) -> tuple[float, float]:
        """Of the line of sight, and of the scattering."""
        channel = self.scenario.channel
        gain = 10 ** (-channel.path_loss_db / 10) * distance_m**-channel.path_loss_exponent
        scattered = math.sqrt(gain / (channel.rician_factor + 1))
        return scattered * math.sqrt(channel.rician_factor), scattered


class MovingRician(MovingSource):
    """One placement whose scattering has the Jakes autocorrelation J0(2π·f_D·τ), in every tap.

    A carrier's matrices are interpolated over windows of half a Doppler period. The draws for
    offline use are the model's, and know nothing of Doppler.

    >>> MovingRician(Scenario(), doppler_hz=5.0).at_times(np.array([0.0, 0.01])).H.shape
    (2, 1, 64, 4)
    """

    def __init__(self, scenario: Scenario, doppler_hz: float) -> None:
        super().__init__(scenario)
        self._model = model = RicianModel(scenario)
        self.doppler_hz, frame = doppler_hz, scenario.frame
        self.time_entries = max(model.blocks, model.taps) * model.entries
        shortest_window_s = 2 * max(frame.duration_s, _WINDOW_NODES * frame.slot_s)
        self._windowed = (
            model.taps > 1
            and 1e-6 < doppler_hz * shortest_window_s <= _WINDOW_CYCLES
            and _WINDOW_NODES * self.time_entries <= _MAX_WINDOW_ENTRIES
        )
        self._window = lru_cache(maxsize=3)(self._sum_window)

    def draw(self, index: int) -> Channels:
        return self._model.draw(index)

    def check(self) -> None:
        self._model.check(self.doppler_hz)

    def at_times(self, times_s: RealArray) -> Channels:
        if not self._windowed:
            return self._sum_lines(times_s)
        numbers = np.floor(times_s * self.doppler_hz / _WINDOW_CYCLES)
        parts = []
        for run in runs(numbers):
            nodes, known = self._window(int(numbers[run.start]))
            weights = nodes.weights(times_s[run])
            parts.append([blend(weights, m) for m in (known.H, known.G, known.D)])
        return Channels(*(joined(list(matrices)) for matrices in zip(*parts, strict=True)))

    @cached_property
    def _placement(self) -> tuple[Channels, list[ComplexArray]]:
        sight, lines = next(self._model.parts([0], DOPPLER_LINES * self._model.taps))
        return sight, [m.reshape(DOPPLER_LINES, -1) for m in (lines.H, lines.G, lines.D)]

    def _sum_window(self, number: int) -> tuple[Nodes, Channels]:
        span_s = _WINDOW_CYCLES / self.doppler_hz
        nodes = Nodes(number * span_s, span_s, _WINDOW_NODES)
        return nodes, self._sum_lines(nodes.times_s)

    def _sum_lines(self, times_s: RealArray) -> Channels:
        shifts_hz = self.doppler_hz * LINE_SHIFTS
        turns = np.exp(2j * np.pi * times_s[:, None] * shifts_hz) / math.sqrt(DOPPLER_LINES)
        (sight, lines), model = self._placement, self._model
        H, G, D = (
            model.on_blocks(steady, (turns @ each).reshape(len(turns), model.taps, *steady.shape))
            for steady, each in zip((sight.H, sight.G, sight.D), lines, strict=True)
        )
        return Channels(H, G, D)


def _check_work(what: str, work: int, remedy: str) -> None:
    if work > MAX_WORK:
        raise InputError(
            f"{what} would take {work:.1e} multiplications, and the limit is {MAX_WORK:.0e}: "
            f"lower {remedy}"
        )
