"""A scenario's channels over time, and the CSI that the BBU gets of them."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from channel_emulator.channels.cascade import effective_of_held
from channel_emulator.channels.geometry import gaussian
from channel_emulator.channels.limits import (
    check_model,
    check_size,
    frames_under_way,
    own_slots_kept,
)
from channel_emulator.channels.moving import MovingChannel
from channel_emulator.channels.own import OwnChannel, own_draws
from channel_emulator.channels.rician import RicianModel
from channel_emulator.files.draws import FileDraws
from riscore.arrays import ComplexArray, IntArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.settings.csi import Csi
from riscore.seeding import generator

Draws = Callable[[int], Channels]
"""Gives draw number i."""


def check_channel(scenario: Scenario) -> None:
    """Refuse a channel beyond its limits. Nothing is drawn, and none of the user's code is run.

    >>> check_channel(Scenario().with_overrides({"ris.columns": 2000}))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    riscore.errors.InputError: ris.rows, ris.columns and their spacing make a surface 500 ...
    """
    check_size(scenario)
    if scenario.channel.model != "rician":
        own_slots_kept(scenario)
    elif scenario.channel.file is None:
        check_model(scenario, scenario.channel.doppler_hz)


def open_draws(scenario: Scenario) -> Draws:
    """The scenario's channel draws, with a first axis over the blocks only on a carrier.

    Frame i of a run without Doppler uses draw i. Of the user's own channel, draw i is the channel
    at the start of frame i.

    >>> open_draws(Scenario())(0).H.shape
    (64, 4)
    >>> open_draws(Scenario().with_overrides({"carrier.resource_blocks": 13}))(0).H.shape
    (13, 64, 4)
    """
    if scenario.channel.file is not None:
        return FileDraws(scenario).draw
    draw, carrier = _draws_by_block(scenario), scenario.carrier

    def in_public_shapes(index: int) -> Channels:
        found = _on_all_blocks(draw(index), carrier.blocks)
        return Channels(found.H[0], found.G[0], found.D[0]) if carrier.flat else found

    return in_public_shapes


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
    """The true channels in each slot, and the estimate at each frame's start.

    All have an axis over the R resource blocks, of length 1 for a flat channel.

    >>> propagation = Propagation(Scenario().with_overrides({"channel.doppler_hz": 5}))
    >>> propagation.effective(np.arange(2, 20), np.ones((18, 64), complex)).shape
    (18, 1, 3, 4)
    """

    def __init__(self, scenario: Scenario) -> None:
        check_channel(scenario)
        self._scenario, doppler_hz = scenario, scenario.channel.doppler_hz
        self.depth = frames_under_way(scenario)
        """How many frames may be under way at once. Their draws are kept."""
        self._moving = MovingChannel(scenario, doppler_hz) if doppler_hz else None
        self._held: Draws
        """A channel that does not move keeps each of its draws for `_held_slots`."""
        self._held_slots = scenario.frame.slots
        if scenario.channel.model != "rician":
            self._held, self._held_slots = OwnChannel(scenario, own_slots_kept(scenario)).at, 1
        elif scenario.channel.file is not None:
            self._held = lru_cache(maxsize=self.depth + 4)(_draws_by_block(scenario))
        elif doppler_hz is None:
            self._held = _in_bursts(scenario, kept=self.depth + 4)
        elif not self._moving:
            still = MovingChannel(scenario, 0.0).at_time(0.0)
            self._held = lambda _: still

    def prepare(self, frame: int) -> None:
        """Do now what can be done for this frame ahead of time."""
        if not self._moving:
            self._held(frame * self._scenario.frame.slots // self._held_slots)

    def at(self, slot: int) -> Channels:
        """The true channels in a slot."""
        s = self._scenario
        if self._moving:
            return _on_all_blocks(self._moving.at_time(slot * s.frame.slot_s), s.carrier.blocks)
        return _on_all_blocks(self._held(slot // self._held_slots), s.carrier.blocks)

    def effective(self, slots: IntArray, thetas: ComplexArray) -> ComplexArray:
        """G·diag(θ)·H + D in each of T slots, shape (T, R, K, M), for `thetas` of shape (T, N)."""
        if self._moving:
            found = self._moving.effective(slots, thetas)
        else:
            found = effective_of_held(self._held, slots // self._held_slots, thetas)
        blocks = self._scenario.carrier.blocks
        return found if found.shape[1] == blocks else found.repeat(blocks, axis=1)

    def csi(self, frame: int) -> Channels:
        """The channels as they were `csi.delay_s` before the frame, with the error of the CSI."""
        s = self._scenario
        if self._moving:
            seen = self._moving.at_time(frame * s.frame.duration_s - s.csi.delay_s)
        else:
            age = math.ceil(round(s.csi.delay_s / (self._held_slots * s.frame.slot_s), 9))
            seen = self._held(max(0, frame * s.frame.slots // self._held_slots - age))
        seen = _on_all_blocks(seen, s.carrier.blocks)
        if s.csi.error_db is None:
            return seen
        return estimate(seen, s.csi, generator(s.run.seed, "csi", frame))


def _draws_by_block(scenario: Scenario) -> Draws:
    """Draws with a first axis over the blocks, or of length 1 if all blocks are alike."""
    if scenario.channel.model != "rician":
        return own_draws(scenario).draw
    if scenario.channel.file is not None:
        return FileDraws(scenario).by_block
    check_model(scenario, doppler_hz=None)
    return RicianModel(scenario).draw


def _in_bursts(scenario: Scenario, kept: int) -> Draws:
    """The model's draws, made several at a time. The realtime clock has no time for many."""
    model = RicianModel(scenario)
    burst = min(kept // (12 if scenario.clock.realtime else 4), scenario.run.frames) or 1

    @lru_cache(maxsize=-(-kept // burst) + (burst > 1))
    def draws(number: int) -> list[Channels]:
        return model.draws(range(number * burst, (number + 1) * burst))

    return lambda index: draws(index // burst)[index % burst]


def _on_all_blocks(channels: Channels, blocks: int) -> Channels:
    if len(channels.H) == blocks:
        return channels
    return Channels(*(m.repeat(blocks, axis=0) for m in (channels.H, channels.G, channels.D)))
