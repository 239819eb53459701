"""The `codebook` scheme: try configurations, and keep the best by the UEs' reports alone."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bbu.solvers.steps.precoder import quantize
from riscore import Scenario
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.alphabets import nominal_step
from riscore.radio.surface import design_states, group_of_element


class Reports(Protocol):
    """The part of an observation that needs no CSI."""

    @property
    def frame(self) -> int: ...
    @property
    def feedback_frame(self) -> int | None: ...
    @property
    def feedback_sinr_db(self) -> RealArray | None: ...
    @property
    def rng(self) -> np.random.Generator: ...


@dataclass
class _Trial:
    W: ComplexArray
    codes: IntArray
    loss: float = math.inf


class Codebook:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._trials: dict[int, _Trial] = {}
        self._best: _Trial | None = None

    def __call__(self, seen: Reports) -> tuple[ComplexArray, ComplexArray]:
        s, rng = self._scenario, seen.rng
        if seen.feedback_frame is not None and seen.feedback_sinr_db is not None:
            ended = [self._trials.pop(f) for f in list(self._trials) if f <= seen.feedback_frame]
            if ended:
                ended[-1].loss = float(np.sum(1 / (1 + 10 ** (seen.feedback_sinr_db / 10))))
                if self._best is None or ended[-1].loss < self._best.loss:
                    self._best = ended[-1]
        shape = s.bs.antennas, s.ue.count
        step = nominal_step(s.fronthaul.levels, s.bs.power_w, *shape)
        W = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * step
        codes = rng.integers(2**s.ris.bits, size=s.ris.groups)
        if self._best is not None:
            W = np.where(rng.random(shape) < 0.1, W, self._best.W)
            codes = np.where(rng.random(len(codes)) < 0.05, codes, self._best.codes)
        W = quantize(W, step, s.fronthaul.levels).W
        self._trials[seen.frame] = _Trial(W, codes)
        W = W if s.carrier.flat else np.tile(W, (s.carrier.bands, 1, 1))
        return W, design_states(s)[codes[group_of_element(s.ris)]]
