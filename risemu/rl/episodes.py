"""An episode from one design to the next: through the nodes, or straight from the signal model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bbu.observation import Observation
from bbu.rounding import round_precoders
from channel_emulator.propagation import Propagation
from channel_emulator.receivers import Transmission, receive
from riscore.arrays import ComplexArray, IntArray
from riscore.errors import InputError
from riscore.radio.surface import design_surface, true_reflection
from riscore.scenario import Scenario
from risemu.budget.links import Cycle
from risemu.stepper import Step, Stepper

_METRICS = ("mse", "sinr_db", "rate", "ber")
Figures = dict[str, Any]
"""Each metric for each UE, over the data slots until the next design."""


class SteppedEpisode:
    """It has `frames` frames. Its run goes on a little, for the last observation."""

    seen: Observation
    """What the next design would be made from."""

    def __init__(self, stepper: Stepper, frames: int) -> None:
        self._stepper, self._frames = stepper, frames
        self._surface = design_surface(stepper.scenario)
        self._until_due()
        if self.over:
            raise InputError(
                "no design was due in the episode: raise run.frames above optimizer.lead_frames, "
                "and see that soundings can cross the uplink"
            )

    def play(self, W: ComplexArray, codes: IntArray) -> Figures:
        """Send a precoder for each band, (bands, M, K), and a code for each group."""
        first = self._stepper.step(W, self._surface.theta(codes))
        return _means([step for step in (first, *self._until_due()) if step.frame < self._frames])

    def _until_due(self) -> list[Step]:
        stepper, steps = self._stepper, []
        while not ((seen := stepper.observe()).due or stepper.done):
            steps.append(stepper.step(None, None))
        self.seen, self.over = seen, stepper.done or seen.frame >= self._frames
        while self.over and stepper.frame < self._frames:
            steps.append(stepper.step(None, None))
        return steps


class DirectEpisode:
    """The same numbers without the nodes, for a scenario that `is_direct`."""

    seen: Observation

    def __init__(self, scenario: Scenario, frames: int) -> None:
        s = self._scenario = scenario
        self._frames, self._propagation = frames, Propagation(s)
        source = self._propagation.source
        is_held = source.draws_anew and source.held_slots == s.frame.slots
        self._slots = np.arange(s.frame.control_slots, s.frame.slots)[: 1 if is_held else None]
        self._observe(0, None)

    def play(self, W: ComplexArray, codes: IntArray) -> Figures:
        s, frame, count = self._scenario, self.seen.frame, len(self._slots)
        sent, _ = round_precoders(W, s.fronthaul.levels, s.bs.power_w, s.optimizer.free_step)
        thetas = true_reflection(s, codes)[None].repeat(count, axis=0)
        effective = self._propagation.effective(frame * s.frame.slots + self._slots, thetas)
        got = receive(s, frame, range(count), effective, [Transmission([*range(count)], sent.W)])
        self._observe(frame + 1, got.sinr_db)
        return {name: getattr(got, name) for name in _METRICS}

    def _observe(self, frame: int, sinr_db: Any) -> None:
        self.over, has_csi = frame >= self._frames, frame < self._scenario.run.frames
        csi = self._propagation.csi(frame) if has_csi else self.seen.blocks
        self.seen = Observation(self._scenario, frame, csi, sinr_db)


Episode = SteppedEpisode | DirectEpisode


def is_direct(scenario: Scenario) -> bool:
    """Whether every frame has a design from ideal CSI, which is sure to arrive whole and on time.

    >>> [is_direct(Scenario().with_overrides({"run.samples": False, "ris_link.delay_s": delay_s}))
    ...  for delay_s in (0.0005, 0.001)]
    [True, False]
    """
    s, links = scenario, scenario.links.values()
    needs_the_nodes = (
        s.run.samples,
        s.changes,
        s.csi.inferred,
        s.optimizer.lead_frames or s.optimizer.every_frames > 1,
        any(link.loss or link.bit_error_rate or link.outages for link in links),
        any(panel.board.driver for panel in s.surfaces),
    )
    return not any(needs_the_nodes) and Cycle(s).on_time


def _means(steps: Sequence[Step]) -> Figures:
    if len(steps) == 1:
        return {name: getattr(steps[0], name) for name in _METRICS}
    shares = [step.data_share for step in steps]
    weights = shares if any(shares) else None
    return {name: np.average([getattr(s, name) for s in steps], 0, weights) for name in _METRICS}
