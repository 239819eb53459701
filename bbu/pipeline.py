"""From CSI to a design on the alphabets: estimate, predict, design, round."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bbu.csi import Knowledge
from bbu.methods import Method, make_method, returned
from bbu.observation import Observation
from bbu.rounding import Quantized, Rounder, as_it_is
from bbu.solvers.result import Design
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio import signal
from riscore.radio.payloads import pack_channels, precoders
from riscore.radio.signal import Channels
from riscore.radio.surface import design_states, group_cascade, group_of_element
from riscore.scenario import Scenario
from riscore.wire.messages import DesignReport, EstimateReport, Feedback, array_to_bytes
from riscore.wire.packets import Sounding


@dataclass(frozen=True)
class Request:
    """A design is due from what has come in a frame."""

    frame: int
    csi: Channels | None = None
    soundings: Sequence[Sounding] = ()
    feedback: Feedback | None = None
    ready_s: float = 0.0
    """From the frame's start until all this was at the BBU."""
    positions_m: RealArray | None = None
    """The UEs' places when the CSI was taken, (K, 3)."""


@dataclass(frozen=True)
class Outcome:
    precoders: Quantized | None = None
    codes: IntArray | None = None
    """Where either is None, the old one stays."""
    report: DesignReport | None = None
    """Its `solve_s` is for the node to fill in."""
    estimates: Sequence[EstimateReport] = ()


class Pipeline:
    """What the BBU keeps from one design to the next. One turn is taken at a time."""

    def __init__(self, scenario: Scenario) -> None:
        s = self.scenario = scenario
        self.knowledge = Knowledge(s)
        self._round = Rounder(s)
        self._states, self._group_of = design_states(s), group_of_element(s.ris)
        self._W = np.zeros((s.carrier.bands, s.bs.antennas, s.ue.count), np.complex128)
        self._theta: ComplexArray = np.full(s.ris.elements, self._states[0])

    @cached_property
    def method(self) -> Method:
        return make_method(self.scenario)

    def follow(self, scenario: Scenario) -> None:
        """Take the scenario after a live change. A job may be running."""
        self.scenario = scenario

    def warm_up(self) -> Method:
        self.knowledge.warm_up()
        return self.method

    def adopt(self, seen: Observation, answer: Any, source: str | None) -> Outcome:
        """Without a `source` to blame, the answer is a built-in solver's, and needs no rounding."""
        s = self.scenario
        quantized, codes = self._round(answer, seen.frame, source) if source else as_it_is(answer)
        if quantized is None and codes is None:
            return Outcome()
        if quantized is not None:
            self._W = precoders(s, quantized.indices, quantized.steps)
        if codes is not None:
            self._theta = self._states[codes[self._group_of]]
        made = answer if isinstance(answer, Design) else None
        shown = seen.blocks if s.csi.measured or s.csi.prediction else None
        report = DesignReport(
            frame=seen.frame,
            solve_s=0.0,
            steps=int(made.steps) if made else 0,
            unproved=int(made.unproved) if made else 0,
            history=self._history(seen, made),
            scaled_down=bool((made and made.scaled_down) or (quantized and quantized.scaled_down)),
            W=array_to_bytes(self._W) if s.run.arrays else b"",
            theta=array_to_bytes(self._theta) if s.run.arrays else b"",
            csi=pack_channels(shown) if shown and s.run.arrays else None,
        )
        return Outcome(quantized, codes, report)

    def _history(self, seen: Observation, made: Design | None) -> list[float]:
        """The sum MSE on the CSI: by iteration if a solver tells it, or else as it is sent."""
        if made is not None and made.indices is not None:
            return [float(value) for value in made.history]
        if seen.blocks is None:
            return []
        Y = seen.blocks.effective(self._theta) @ self._W[self.scenario.carrier.band_of_block]
        return [float(signal.mse(Y, seen.noise_w).sum()) / len(Y)]


class DesignJob:
    """The work for one design. Calling it does all; a `Stepper` lets its caller do the middle.

    All of the requests are learnt from, and the design is for the last.
    """

    def __init__(self, pipeline: Pipeline, requests: Sequence[Request]) -> None:
        self.pipeline, self._requests = pipeline, requests
        self._estimates: list[EstimateReport] = []

    def __call__(self) -> Outcome:
        answer = self.pipeline.method(self.seen) if self.seen.due else (None, None)
        s = self.pipeline.scenario
        is_ours = isinstance(answer, Design) and not s.optimizer.is_own
        return self.conclude(answer, None if is_ours else returned(s))

    @cached_property
    def seen(self) -> Observation:
        s, knowledge, last = self.pipeline.scenario, self.pipeline.knowledge, self._requests[-1]
        for request in self._requests:
            if request.csi is not None:
                knowledge.learn(request.frame, request.csi)
            for sounding in request.soundings:
                estimate, cascade = knowledge.learn_from_sounding(sounding), knowledge.unfactored
                cascade = group_cascade(s.ris, estimate) if cascade is None else cascade
                report = EstimateReport(frame=sounding.sequence, cascade=array_to_bytes(cascade))
                self._estimates.append(report)
        frame, feedback = last.frame + s.optimizer.lead_frames, last.feedback
        csi = knowledge.expected(frame)
        return Observation(
            s,
            frame,
            Channels(*map(_frozen, (csi.H, csi.G, csi.D))) if csi else None,
            np.array(feedback.sinr_db) if feedback else None,
            feedback.frame if feedback else None,
            due=frame < s.run.frames and (csi is not None or s.optimizer.scheme == "codebook"),
        )

    def conclude(self, answer: Any, source: str | None) -> Outcome:
        outcome = self.pipeline.adopt(self.seen, answer, source)
        return replace(outcome, estimates=self._estimates) if self._estimates else outcome


def _frozen(matrix: ComplexArray) -> ComplexArray:
    """The predictor may hold the same memory."""
    view = matrix.view()
    view.flags.writeable = False
    return view
