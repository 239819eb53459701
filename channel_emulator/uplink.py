"""The UEs' pilots on their way to the AAS. By reciprocity they meet the downlink's channel."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from channel_emulator.channels.geometry import gaussian
from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.patterns import pilot_sequences
from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from riscore.wire.messages import Patterns, array_from_bytes


class ShownPatterns:
    """What each surface reflected in the newest sounding, until every controller has told."""

    def __init__(self, schedule: Schedule, elements: Mapping[str, slice]) -> None:
        self.frame = -1
        """In which that sounding began."""
        self._schedule, self._elements = schedule, elements
        self._told: dict[str, ComplexArray] = {}

    def add(self, peer: str, shown: Patterns, horizon: int) -> None:
        """Refuses a sounding that is past, or is not before the frame `horizon`."""
        first = self.frame + (not self._told or peer in self._told)
        if not (first <= shown.frame < horizon and self._schedule.sounds(shown.frame)):
            raise Refused("range", f"no sounding is due in frame {shown.frame}")
        count = self._elements[peer].stop - self._elements[peer].start
        thetas = array_from_bytes(shown.coefficients, len(self._schedule.patterns), count)
        if shown.frame > self.frame:
            self.frame, self._told = shown.frame, {}
        self._told[peer] = thetas

    def take(
        self, present: Collection[str], heard_until: Mapping[str, int], held: ComplexArray
    ) -> ComplexArray | None:
        """θ for each pattern, (P, N), once no controller is awaited.

        A surface whose controller is absent, or has passed over the sounding, stays as `held`.
        """
        if not self._told:
            return None
        silent = (peer for peer in self._elements if peer in present and peer not in self._told)
        if any(heard_until[peer] <= self._schedule.sounding_end(self.frame) for peer in silent):
            return None
        thetas = np.tile(held, (len(self._schedule.patterns), 1))
        while self._told:
            peer, its_thetas = self._told.popitem()
            thetas[:, self._elements[peer]] = its_thetas
        return thetas


def pilot_signals(
    scenario: Scenario, effective: ComplexArray, rng: np.random.Generator
) -> ComplexArray:
    """What the antennas receive, (P, R, M, pilot length), over channels of shape (P, R, K, M).

    Each UE sends ue.power_w in every pilot symbol, and each sample has noise of ue.noise_w.
    """
    sent = math.sqrt(scenario.ue.power_w) * pilot_sequences(scenario)
    by_antenna = effective.swapaxes(-1, -2)
    signals = gaussian(rng, *by_antenna.shape[:-1], sent.shape[1])
    signals *= math.sqrt(scenario.ue.noise_w)
    signals += (by_antenna.reshape(-1, len(sent)) @ sent).reshape(signals.shape)
    return signals
