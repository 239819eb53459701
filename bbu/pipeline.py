"""From CSI to a design on the alphabets: estimate, predict, design, round."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bbu.csi import Knowledge
from bbu.methods import BuiltIn, Method, make_method, returned
from bbu.observation import Observation
from bbu.rounding import read_answer, round_precoders
from bbu.solvers.result import Design
from bbu.solvers.warming import compile_kernels
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.alphabets import QuantizedPrecoder
from riscore.radio.payloads import pack_channels
from riscore.radio.signal import Channels, Downlink
from riscore.radio.surface import design_surface
from riscore.scenario import Scenario
from riscore.scenario.settings.optimizer import SCHEMES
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
    precoders: QuantizedPrecoder | None = None
    codes: IntArray | None = None
    """Where either is None, the old one stays."""
    report: DesignReport | None = None
    """Its `solve_s` is for the node to fill in."""
    estimates: Sequence[EstimateReport] = ()


class Pipeline:
    """What the BBU keeps from one design to the next. One job is done at a time."""

    def __init__(self, scenario: Scenario) -> None:
        s = self.scenario = scenario
        self.knowledge = Knowledge(s)
        self.surface = design_surface(s)
        self._W = np.zeros(s.shapes.W, np.complex128)
        self._theta = self.surface.theta(np.zeros(s.ris.groups, np.int64))
        self._methods: dict[str, Method] = {}
        self._built_in = BuiltIn()
        self._sources: set[str] = set()
        """Those that have answered. Only a first answer is looked over for likely mistakes."""

    def follow(self, scenario: Scenario) -> None:
        """Take the scenario after a live change. A job may be running."""
        self.scenario = scenario
        self.knowledge.follow(scenario)

    def warm_up(self, others: Collection[str] = ()) -> None:
        """Load each scheme that the scenario names, and these others."""
        s = self.scenario
        self.knowledge.warm_up()
        for frame in (0, *(c.frame for c in s.changes if "optimizer.scheme" in c.set)):
            if s.at(frame).optimizer.is_own:  # so that a fault in it shows at once
                self.method(s.at(frame))
        compile_kernels()
        first = s.at(0)
        for scheme in SCHEMES:
            if scheme in (*s.schemes, *others):
                settings = first.optimizer.model_copy(update={"scheme": scheme})
                self.method(first.model_copy(update={"optimizer": settings}))

    def method(self, in_force: Scenario) -> Method:
        """Each is made once, so the user's class keeps its state while another scheme designs."""
        scheme = in_force.optimizer.scheme
        if scheme != "codebook":  # it would take the reports on this scheme for its own
            self._methods.pop("codebook", None)
        if scheme not in self._methods:
            made = make_method(in_force)
            self._methods[scheme] = self._built_in if isinstance(made, BuiltIn) else made
        return self._methods[scheme]

    def adopt(self, seen: Observation, answer: Any, source: str | None) -> Outcome:
        """Without a `source` to blame, the answer is a built-in solver's, and needs no rounding."""
        s, made = seen.scenario, answer if isinstance(answer, Design) else None
        precoder, codes, scaled_down = None, None, False
        if source:
            W, theta = read_answer(answer, seen, source, warn=source not in self._sources)
            self._sources.add(source)
            if W is not None:
                limits = s.fronthaul.levels, seen.power_w, s.optimizer.free_step
                precoder, scaled_down = round_precoders(W, *limits)
            if theta is not None:
                codes = self.surface.codes_for(theta)
        else:
            precoder = QuantizedPrecoder(answer.indices, answer.step, s.fronthaul.levels)
            codes = answer.codes
        if precoder is None and codes is None:
            return Outcome()
        self._W = self._W if precoder is None else precoder.W
        self._theta = self._theta if codes is None else self.surface.theta(codes)
        shown = seen.blocks if s.csi.inferred else None
        report = DesignReport(
            frame=seen.frame,
            solve_s=0.0,
            steps=int(made.steps) if made else 0,
            unproved=int(made.unproved) if made else 0,
            history=self._history(seen, made),
            scaled_down=scaled_down or bool(made and made.scaled_down),
            W=array_to_bytes(self._W) if s.run.arrays else b"",
            theta=array_to_bytes(self._theta) if s.run.arrays else b"",
            csi=pack_channels(shown) if shown and s.run.arrays else None,
        )
        return Outcome(precoder, codes, report)

    def _history(self, seen: Observation, made: Design | None) -> list[float]:
        """The sum MSE on the CSI: by iteration if a solver tells it, or else as it is sent."""
        if made is not None and made.indices is not None:
            return [float(value) for value in made.history]
        if seen.blocks is None:
            return []
        width = seen.scenario.carrier.blocks_per_precoder
        return [Downlink.through(seen.blocks, self._theta, self._W, seen.noise_w, width).sum_mse]


class DesignJob:
    """The work for one design. Calling it does all; a `Stepper` lets its caller do the middle.

    All of the requests are learnt from, and the design is for the last.
    """

    def __init__(self, pipeline: Pipeline, requests: Sequence[Request]) -> None:
        self.pipeline, self._requests = pipeline, requests
        self._estimates: list[EstimateReport] = []

    def __call__(self) -> Outcome:
        if not self.seen.due:
            return Outcome(estimates=self._estimates)
        s = self.seen.scenario
        answer = self.pipeline.method(s)(self.seen)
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
                if cascade is None:
                    cascade = self.pipeline.surface.cascade(estimate.G, estimate.H)
                report = EstimateReport(frame=sounding.sequence, cascade=array_to_bytes(cascade))
                self._estimates.append(report)
        frame, feedback = last.frame + s.optimizer.lead_frames, last.feedback
        csi, in_force = knowledge.expected(frame), s.at(frame)
        blind = in_force.optimizer.scheme == "codebook"
        return Observation(
            in_force,
            frame,
            csi.map(_frozen) if csi else None,
            np.array(feedback.sinr_db) if feedback else None,
            feedback.frame if feedback else None,
            due=frame < s.run.frames and (csi is not None or blind),
            positions_m=last.positions_m,
        )

    def conclude(self, answer: Any, source: str | None) -> Outcome:
        outcome = self.pipeline.adopt(self.seen, answer, source)
        return replace(outcome, estimates=self._estimates) if self._estimates else outcome


def _frozen(matrix: ComplexArray) -> ComplexArray:
    """The predictor may hold the same memory."""
    view = matrix.view()
    view.flags.writeable = False
    return view
