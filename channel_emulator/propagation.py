"""A scenario's channels over time, and the CSI that the BBU gets of them."""

import math
from collections.abc import Callable
from importlib import import_module

import numpy as np

from channel_emulator.channels.geometry import gaussian
from channel_emulator.channels.source import ChannelSource
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.seeding import generator


def open_source(scenario: Scenario) -> ChannelSource:
    """Where the scenario's channels come from. Nothing is drawn or read yet.

    >>> source = open_source(Scenario().with_overrides({"channel.doppler_hz": 5}))
    >>> source.draws_anew, source.doppler_hz
    (False, 5.0)
    """
    module = import_module(f"channel_emulator.channels.{scenario.channel.source}")
    source: ChannelSource = module.open_source(scenario)
    return source


def open_draws(scenario: Scenario) -> Callable[[int], Channels]:
    """The scenario's channel draws, with a first axis over the blocks only on a carrier.

    Frame i of a run without Doppler uses draw i. Of the user's own channel, draw i is the channel
    at the start of frame i.

    >>> open_draws(Scenario())(0).H.shape
    (64, 4)
    >>> open_draws(Scenario().with_overrides({"carrier.resource_blocks": 13}))(0).H.shape
    (13, 64, 4)
    """
    source, shapes = open_source(scenario), scenario.shapes

    def in_public_shapes(index: int) -> Channels:
        found = source.draw(index).on_blocks(shapes.H[0])
        has_more = len(found.H) > shapes.H[0]  # a file may have blocks that no key states
        return found if has_more else found.map(shapes.public)

    return in_public_shapes


def estimate(channels: Channels, scenario: Scenario, index: int) -> Channels:
    """The channels of this frame or draw, with the estimation error of `csi.error_db` added."""
    if (error_db := scenario.csi.error_db) is None:
        return channels
    relative, rng = 10 ** (error_db / 10), generator(scenario.run.seed, "csi", index)
    return channels.map(
        lambda m: m + math.sqrt(relative * np.mean(abs(m) ** 2)) * gaussian(rng, *m.shape)
    )


class Propagation:
    """The true channels in each slot, and the estimate at each frame's start.

    All have an axis over the R resource blocks, of length 1 for a flat channel.

    >>> propagation = Propagation(Scenario().with_overrides({"channel.doppler_hz": 5}))
    >>> propagation.effective(np.arange(2, 20), np.ones((18, 64), complex)).shape
    (18, 1, 3, 4)
    """

    def __init__(self, scenario: Scenario, *, hurried: bool = False) -> None:
        self._scenario, self.source = scenario, open_source(scenario)
        self._retuned: list[ChannelSource] = []
        self.source.hurried = hurried
        self.source.check()
        self.source.prepare(0)

    def follow(self, scenario: Scenario) -> None:
        """Take the scenario after a live change, whose frame has not yet been asked for."""
        self._scenario = scenario
        for source in self.source, *self._retuned:
            source.follow(scenario)

    def at(self, slot: int) -> Channels:
        """The true channels in a slot."""
        return self.source.at(slot).on_blocks(self._scenario.carrier.blocks)

    def effective(self, slots: IntArray, thetas: ComplexArray) -> ComplexArray:
        """G·diag(θ)·H + D in each of T slots, shape (T, R, K, M), for `thetas` of shape (T, N)."""
        return _spread(self.source.effective(slots, thetas), self._scenario.carrier.blocks)

    def response(
        self, frequencies_hz: RealArray
    ) -> Callable[[IntArray, ComplexArray], ComplexArray]:
        """`effective` at F offsets from the carrier's middle, if `delays_s` is not None."""
        source = self.source.at_frequencies(np.array(frequencies_hz, np.float64))
        source.hurried = self.source.hurried
        self._retuned.append(source)
        return lambda slots, thetas: _spread(source.effective(slots, thetas), len(frequencies_hz))

    def csi(self, frame: int) -> Channels:
        """The channels as they were `csi.delay_s` before the frame, with the error of the CSI."""
        s = self._scenario.at(frame)
        seen = self.source.before(frame, s.csi.delay_s).on_blocks(s.carrier.blocks)
        return estimate(seen, s, frame)

    def positions_at(self, slot: int) -> RealArray | None:
        """In a scene, the UEs' true places in a slot, (K, 3)."""
        frame, into = divmod(slot, self._scenario.frame.slots)
        return self.source.positions(frame, -into * self._scenario.frame.slot_s)


def _spread(effective: ComplexArray, blocks: int) -> ComplexArray:
    return effective if effective.shape[1] == blocks else effective.repeat(blocks, axis=1)
