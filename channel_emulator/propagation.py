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
from riscore.scenario.settings.csi import Csi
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


def check_channel(scenario: Scenario) -> None:
    """Refuse a channel beyond its limits. Nothing is drawn, and none of the user's code is run.

    >>> check_channel(Scenario().with_overrides({"ris.columns": 2000}))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    riscore.errors.InputError: ris.rows, ris.columns and their spacing make a surface 500 ...
    """
    open_source(scenario).check()


def channel_warnings(scenario: Scenario) -> list[str]:
    """What is allowed in the channel, but is unlikely to be meant."""
    return list(open_source(scenario).warnings())


def open_draws(scenario: Scenario) -> Callable[[int], Channels]:
    """The scenario's channel draws, with a first axis over the blocks only on a carrier.

    Frame i of a run without Doppler uses draw i. Of the user's own channel, draw i is the channel
    at the start of frame i.

    >>> open_draws(Scenario())(0).H.shape
    (64, 4)
    >>> open_draws(Scenario().with_overrides({"carrier.resource_blocks": 13}))(0).H.shape
    (13, 64, 4)
    """
    source, carrier = open_source(scenario), scenario.carrier

    def in_public_shapes(index: int) -> Channels:
        found = _on_all_blocks(source.draw(index), carrier.blocks)
        if carrier.flat and len(found.H) == 1:  # a file may have blocks that no key states
            return Channels(found.H[0], found.G[0], found.D[0])
        return found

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
        self._scenario, self._source = scenario, open_source(scenario)
        self.depth = self._source.depth
        """How many frames may be under way at once. Their draws are kept."""
        self._retuned: list[ChannelSource] = []
        self._source.check()
        self.prepare(0)

    def follow(self, scenario: Scenario) -> None:
        """Take the scenario after a live change, whose frame has not yet been asked for."""
        self._scenario = scenario
        for source in self._source, *self._retuned:
            source.follow(scenario)

    def prepare(self, frame: int) -> None:
        """Do now what can be done for this frame ahead of time."""
        self._source.prepare(frame)

    def at(self, slot: int) -> Channels:
        """The true channels in a slot."""
        return _on_all_blocks(self._source.at(slot), self._scenario.carrier.blocks)

    def effective(self, slots: IntArray, thetas: ComplexArray) -> ComplexArray:
        """G·diag(θ)·H + D in each of T slots, shape (T, R, K, M), for `thetas` of shape (T, N)."""
        return _spread(self._source.effective(slots, thetas), self._scenario.carrier.blocks)

    def response(
        self, frequencies_hz: RealArray
    ) -> Callable[[IntArray, ComplexArray], ComplexArray]:
        """`effective` at F offsets from the carrier's middle, if `delays_s` is not None."""
        source = self._source.at_frequencies(np.array(frequencies_hz, np.float64))
        self._retuned.append(source)
        return lambda slots, thetas: _spread(source.effective(slots, thetas), len(frequencies_hz))

    def delays_s(self, frame: int) -> tuple[float, float] | None:
        """The least and the greatest delay from end to end. None if only the blocks are known."""
        return self._source.delays_s(frame)

    def positions(self, frame: int) -> RealArray | None:
        """In a scene, the UEs' places in metres, shape (K, 3), as old as the frame's CSI."""
        return self._source.positions(frame, self._scenario.csi.delay_s)

    def csi(self, frame: int) -> Channels:
        """The channels as they were `csi.delay_s` before the frame, with the error of the CSI."""
        s = self._scenario.at(frame)
        seen = _on_all_blocks(self._source.before(frame, s.csi.delay_s), s.carrier.blocks)
        if s.csi.error_db is None:
            return seen
        return estimate(seen, s.csi, generator(s.run.seed, "csi", frame))

    def positions_at(self, slot: int) -> RealArray | None:
        """Their true places in a slot."""
        frame, into = divmod(slot, self._scenario.frame.slots)
        return self._source.positions(frame, -into * self._scenario.frame.slot_s)


def _spread(effective: ComplexArray, blocks: int) -> ComplexArray:
    return effective if effective.shape[1] == blocks else effective.repeat(blocks, axis=1)


def _on_all_blocks(channels: Channels, blocks: int) -> Channels:
    if len(channels.H) >= blocks:
        return channels
    return Channels(*(m.repeat(blocks, axis=0) for m in (channels.H, channels.G, channels.D)))
