"""From the ideal rate down to the delivered one, putting back one limit at a time.

ideal      `continuous` on the true channel
  bits
best       the best design found on the alphabets
  solver
scheme     the run's scheme on the true channel, for an ideal surface
  csi      (and hardware, if it designs for measured states)
designed   the design that the BBU made, on the true channel
  hardware
reflected  the same, as the real surface reflects it
  timing
delivered  what the UEs got in the design's cycle

Pilots pass through the surface's faults too. What those do to the CSI is hardware, not csi.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from riscore.radio.patterns import patterns
from riscore.radio.signal import Channels, Downlink
from riscore.radio.surface import (
    design_states,
    element_reflection,
    group_cascade,
    group_of_element,
    measured_states,
    true_reflection,
)
from riscore.scenario import Scenario
from risemu.costs.cases import Case, Cases, distance, has_faults, is_ideal_surface
from risemu.costs.references import References, Setting

Losses = dict[str, float]
"""In bit/s/Hz, by cause."""

_NEAR = 1e-3
"""A channel whose relative squared distance from a design's own is less needs no new search."""


@dataclass(frozen=True)
class _Rates:
    """Sum rates on one true channel, for an ideal surface."""

    ideal: float
    best: float
    scheme: float


class Breakdown:
    def __init__(self, scenario: Scenario, cases: Cases, references: References) -> None:
        self.inferred = False
        """Whether the scheme's rate on a true channel had to be inferred."""
        self._scenario, self._cases, self._references = scenario, cases, references
        self._states = scenario.optimizer.states if scenario.surface.measured else "ideal"
        self._repeats: bool | None = None
        self._of_design = cache(self._design_losses)

    def in_designing(self, row: int) -> Losses:
        """From the ideal rate in a frame down to that of its design on the true channel.

        Where the design is from an earlier frame, what a new one would have changed is timing.
        """
        case, own, losses = self._of_design(self._cases.design_of_frame[row])
        frame, channels, now = self._cases.frames[row], self._cases.channel(row), own
        if frame != case.truth_frame and distance(channels, case.truth) > _NEAR:
            now = self._rates(case, channels, int(frame))
        return losses | {
            "bits": now.ideal - now.best,
            "solver": now.best - now.scheme,
            "timing": losses.get("timing", 0.0) + now.scheme - own.scheme,
        }

    def in_use(self, index: int) -> Losses:
        """From a design's rate on the true channel down to what the UEs got in its cycle."""
        case = self._cases.case(index)
        designed = reflected = self._rate(case.truth, (case.W, case.theta))
        if not is_ideal_surface(self._scenario):
            reflected = self._real_rate(case.truth, (case.W, case.theta))
        delivered = self._cases.delivered[index]
        return {"hardware": designed - reflected, "timing": reflected - delivered}

    def _design_losses(self, index: int) -> tuple[Case, _Rates, Losses]:
        s, case = self._scenario, self._cases.case(index)
        rates = self._rates(case, case.truth, case.truth_frame)
        designed, informed = self._rate(case.truth, (case.W, case.theta)), rates.scheme
        if s.csi.measured and has_faults(s):
            noise = self._without_noise(case) - self._real_rate(case.truth, (case.W, case.theta))
            informed = designed + noise
        elif self._states != "ideal":
            informed = self._scheme(case, case.truth, case.frame, self._states)
        flawless = not (s.csi.measured or s.csi.delay_s) and s.csi.error_db is None
        # What a prediction from flawless CSI misses is the ageing that it could not undo.
        ignorance = "timing" if flawless else "csi"
        return case, rates, {"hardware": rates.scheme - informed, ignorance: informed - designed}

    def _rates(self, case: Case, channels: Channels, frame: int) -> _Rates:
        """The run's own design counts among those found, so no rate lies above the one before."""
        ideal = self._rate(channels, self._references.ideal(channels, frame))
        frame = case.frame if channels is case.truth else frame
        best = self._best(channels, frame, "ideal")
        scheme = self._scheme(case, channels, frame, "ideal", best)
        return _Rates(max(ideal, best, scheme), max(best, scheme), scheme)

    def _best(self, channels: Channels, frame: int, states: str) -> float:
        return self._rate(channels, self._references.best(channels, frame, states))

    def _scheme(
        self, case: Case, channels: Channels, frame: int, states: str, best: float | None = None
    ) -> float:
        """Its rate had it known these channels."""
        if states == self._states and not distance(case.csi, channels):
            return self._rate(channels, (case.W, case.theta))
        if self._can_repeat(case):
            return self._rate(channels, self._references.as_run(channels, frame, states))
        return self._share(case) * (self._best(channels, frame, states) if best is None else best)

    def _without_noise(self, case: Case) -> float:
        """The scheme's rate on the real surface, had only its faults spoilt the sounding."""
        csi = _as_sounded(self._scenario, case.truth, case.truth_frame)
        repeats = self._can_repeat(case)
        method = self._references.as_run if repeats else self._references.best
        rate = self._real_rate(case.truth, method(csi, case.frame, self._states))
        return rate if repeats else self._share(case) * rate

    def _share(self, case: Case) -> float:
        """A scheme that cannot be run is taken to reach this share of the best, as on its CSI."""
        self.inferred = True
        promised = self._rate(case.csi, (case.W, case.theta))
        return promised and promised / max(self._best(case.csi, case.frame, self._states), promised)

    def _can_repeat(self, case: Case) -> bool:
        """One design is made again to see, since another version or program may have made them."""
        chosen = self._scenario.optimizer
        if chosen.hears_feedback or chosen.deadline_s or chosen.warm_start or chosen.effort > 1:
            return False
        if self._repeats is None:
            W, theta = self._references.as_run(case.csi, case.frame, self._states)
            self._repeats = np.allclose(W, case.W) and np.allclose(theta, case.theta)
        return self._repeats

    def _rate(self, channels: Channels, setting: Setting) -> float:
        s, (W, theta) = self._scenario, setting
        link = Downlink.through(channels, theta, W, s.ue.noise_w, s.carrier.blocks_per_precoder)
        return link.sum_rate

    def _real_rate(self, channels: Channels, setting: Setting) -> float:
        s, (W, theta) = self._scenario, setting
        codes = abs(theta[:, None] - design_states(s)).argmin(axis=1)
        return self._rate(channels, (W, element_reflection(s, codes)))


def _as_sounded(scenario: Scenario, truth: Channels, frame: int) -> Channels:
    """The CSI from this frame's sounding, were the surface's faults its only error."""
    from bbu.csi.factoring import Factoring  # the BBU is slow to import
    from bbu.csi.measurement import Sensing

    s, codes = scenario, patterns(scenario, frame)
    meant = measured_states(s)[codes[:, group_of_element(s.ris)]]
    errors = np.array(
        [truth.effective(theta) - truth.D for theta in true_reflection(s, codes) - meant]
    )
    gains, sensing = group_cascade(s.ris, truth).swapaxes(0, 1), Sensing(s, codes)
    if s.may_have_direct_link:
        gains = np.concatenate([gains, truth.D[None]])
    return Factoring(s).channels(gains + sensing.gains(sensing.cascade(errors), errors))
