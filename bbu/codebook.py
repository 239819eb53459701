"""The `codebook` scheme: try configurations, and keep the best by the UEs' reports alone.

Each trial is the best so far with a few codes and precoder labels drawn anew. Between trials the
best is sent again, which serves the UEs and shows whether it still is as good as it was. The
longer the trials fail, the rarer they get.
"""

import math
from dataclasses import dataclass

import numpy as np

from bbu.observation import Observation
from riscore import Scenario
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.alphabets import QuantizedPrecoder, nominal_step
from riscore.radio.signal import mse_at, rate_at
from riscore.radio.surface import design_surface
from riscore.scenario.settings.optimizer import Optimizer

_FRESH_TRIALS = 8
"""The first trials are drawn whole."""
_LONGEST_REST = 9
_CHECK_EVERY = 8
"""The best is sent again at least once in so many designs."""


@dataclass
class _Trial:
    entries: IntArray
    """A code for each group, and then the precoder's indices. All bands share the precoder."""
    loss: float = math.inf


class Codebook:
    def __init__(self, scenario: Scenario) -> None:
        s = scenario
        self._shape, self._surface = (s.bs.antennas, s.ue.count, 2), design_surface(s)
        self._choices = np.array(
            [2**s.ris.bits] * s.ris.groups + [s.fronthaul.levels] * math.prod(self._shape)
        )
        self._sent: dict[int, _Trial] = {}
        """By the frame that each is for, until the UEs have reported on it."""
        self._best: _Trial | None = None
        self._designs = self._failures = 0

    def __call__(self, seen: Observation) -> tuple[ComplexArray, ComplexArray]:
        s = seen.scenario
        if seen.feedback_frame is not None and seen.feedback_sinr_db is not None:
            self._learn(seen.feedback_frame, _loss(seen.feedback_sinr_db, s.optimizer))
        self._designs += 1
        trial = self._sent[seen.frame] = self._next(seen.rng)
        codes, indices = np.split(trial.entries, [s.ris.groups])
        step = np.array(nominal_step(s.fronthaul.levels, seen.power_w, *self._shape[:2]))
        precoder = QuantizedPrecoder(indices.reshape(self._shape), step, s.fronthaul.levels)
        W = precoder.within(seen.power_w).W
        return np.tile(W, (s.carrier.bands, 1, 1)), self._surface.theta(codes)

    def _learn(self, frame: int, loss: float) -> None:
        ended = [self._sent.pop(sent) for sent in list(self._sent) if sent <= frame]
        if not ended:
            return
        trial, before = ended[-1], ended[-1].loss
        trial.loss = loss
        if self._best is None or trial.loss < self._best.loss:
            self._best, self._failures = trial, 0
        elif trial is not self._best:
            self._failures += 1
        elif trial.loss > before + 0.01 * abs(before):  # the channel has moved
            self._failures = 0

    def _next(self, rng: np.random.Generator) -> _Trial:
        if self._best is None or self._designs <= _FRESH_TRIALS:
            return _Trial(rng.integers(self._choices))
        count = len(self._choices)
        rests = min(2 * self._failures // count, _LONGEST_REST)
        if self._designs % (rests + 1) or (not rests and self._designs % _CHECK_EVERY == 0):
            return self._best
        entries = self._best.entries.copy()
        places = rng.choice(count, 1 + rng.binomial(count - 1, 1 / (count + self._designs)), False)
        entries[places] += rng.integers(1, self._choices[places])
        return _Trial(entries % self._choices)


def _loss(sinr_db: RealArray, settings: Optimizer) -> float:
    sinr = 10 ** (sinr_db / 10)
    losses = mse_at(sinr) if settings.objective == "mse" else -rate_at(sinr)
    return float(np.average(losses, weights=settings.weights))
