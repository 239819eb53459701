"""A scenario's channels over time, and the CSI that the BBU gets of them."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from channel_emulator.channels.geometry import gaussian
from channel_emulator.channels.rician import MovingChannel, RicianModel
from channel_emulator.files.draws import FileDraws
from riscore.arrays import ComplexArray, IntArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.settings.csi import Csi
from riscore.seeding import generator

Draws = Callable[[int], Channels]
"""Gives draw number i."""
_PIPELINE_ENTRIES = 2**20


def open_draws(scenario: Scenario) -> Draws:
    """The scenario's independent channel draws. Frame i of a run uses draw i."""
    source = RicianModel if scenario.channel.file is None else FileDraws
    return source(scenario).draw


def estimate(channels: Channels, csi: Csi, rng: np.random.Generator) -> Channels:
    """The channels with the estimation error of `csi.error_db` added."""
    if csi.error_db is None:
        return channels
    relative = 10 ** (csi.error_db / 10)
    H, G, D = (
        m + math.sqrt(relative * np.mean(abs(m) ** 2)) * gaussian(rng, *m.shape)
        for m in (channels.H, channels.G, channels.D)
    )
    return Channels(H, G, D)


class Propagation:
    """The true channels in each frame's data slots, and the estimate at each frame's start."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        doppler_hz = scenario.channel.doppler_hz
        self._moving = None if doppler_hz is None else MovingChannel(scenario, doppler_hz)
        self._still = self._moving.at(np.zeros(1)) if self._moving and not doppler_hz else None
        frame, width = scenario.frame, scenario.bs.antennas + scenario.ue.count
        entries = width * (scenario.ris.elements + frame.data_slots * frame.slot_symbols)
        self.depth = min(max(_PIPELINE_ENTRIES // entries, 4), 32)
        """How many frames may be under way at once. Their draws are kept."""
        self._draw = lru_cache(maxsize=self.depth + 4)(open_draws(scenario))

    def prepare(self, frame: int) -> None:
        """Do now what can be done for this frame ahead of time."""
        if not self._moving:
            self._draw(frame)

    def during(self, frame: int) -> Channels:
        """Matrices with a first axis over the data slots; of length 1 if nothing moves."""
        timing = self._scenario.frame
        if self._still:
            return self._still
        if self._moving:
            return self._moving.at(np.array(timing.data_slots_of(frame)) * timing.slot_s)
        draw = self._draw(frame)
        return Channels(draw.H[None], draw.G[None], draw.D[None])

    def at(self, slot: int) -> Channels:
        """The true channels in a slot, with a first axis over the blocks."""
        timing = self._scenario.frame
        if self._moving:
            return self._on_blocks(self._moving.at(np.array(slot * timing.slot_s)))
        return self._on_blocks(self._draw(slot // timing.slots))

    def effective(self, slots: IntArray, thetas: ComplexArray) -> ComplexArray:
        """G·diag(θ)·H + D in each of T slots, shape (T, R, K, M), for `thetas` of shape (T, N)."""
        s = self._scenario
        found = np.empty((len(slots), s.carrier.blocks, s.ue.count, s.bs.antennas), np.complex128)
        for row, (slot, theta) in enumerate(zip(slots, thetas, strict=True)):
            found[row] = self.at(int(slot)).effective(theta)
        return found

    def csi(self, frame: int) -> Channels:
        s = self._scenario
        if self._moving:
            seen = self._moving.at(np.array(frame * s.frame.duration_s - s.csi.delay_s))
        else:
            frames_old = math.ceil(round(s.csi.delay_s / s.frame.duration_s, 9))
            seen = self._draw(max(0, frame - frames_old))
        return estimate(self._on_blocks(seen), s.csi, generator(s.run.seed, "csi", frame))

    def _on_blocks(self, flat: Channels) -> Channels:
        blocks = self._scenario.carrier.blocks
        return Channels(*(np.repeat(m[None], blocks, axis=0) for m in (flat.H, flat.G, flat.D)))


def check_channel(scenario: Scenario) -> None:
    """Refuse a model beyond its limits. Nothing is drawn, and none of the user's code is run."""
    if scenario.channel.file is None and scenario.channel.model == "rician":
        Propagation(scenario)
