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

from riscore.radio.signal import Channels, Downlink
from riscore.radio.surface import design_surface, true_reflection
from riscore.scenario import Scenario
from risemu.budget.links import stages
from risemu.costs.cases import Case, Cases, distance, has_faults, has_measured_states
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
    """A design is judged by the settings of the frame that it is for."""

    def __init__(self, scenario: Scenario, cases: Cases, references: References) -> None:
        self.inferred = False
        """Whether the scheme's rate on a true channel had to be inferred."""
        self._scenario, self._cases, self._references = scenario, cases, references
        self._states = scenario.optimizer.states if has_measured_states(scenario) else "ideal"
        self._repeats: dict[str, bool] = {}
        self._of_design = cache(self._design_losses)

    def in_designing(self, row: int) -> Losses:
        """From the ideal rate in a frame down to that of its design on the true channel.

        Where the design is from an earlier frame, what a new one would have changed is timing.
        """
        case, own, losses = self._of_design(self._cases.design_of_frame[row])
        frame, channels, now = int(self._cases.frames[row]), self._cases.channel(row), own
        has_moved = frame != case.truth_frame and distance(channels, case.truth) > _NEAR
        if has_moved or not self._are_alike(frame, case.frame):
            now = self._rates(case, channels, frame)
        return losses | {
            "bits": now.ideal - now.best,
            "solver": now.best - now.scheme,
            "timing": losses.get("timing", 0.0) + now.scheme - own.scheme,
        }

    def in_use(self, index: int) -> Losses:
        """From a design's rate on the true channel down to what the UEs got in its cycle."""
        case, frames = self._cases.case(index), self._cases.frames_in_use(index)
        designed, hardware = self._rate(case.truth, case.setting, case.frame), 0.0
        for part, s in stages(self._scenario, frames):
            if has_faults(s) or has_measured_states(s):
                reflected = self._rate(case.truth, _as_reflected(s, case.setting), case.frame)
                hardware += (designed - reflected) * len(part) / len(frames)
        return {"hardware": hardware, "timing": designed - hardware - self._cases.delivered[index]}

    def _design_losses(self, index: int) -> tuple[Case, _Rates, Losses]:
        case = self._cases.case(index)
        s, rates = self._scenario.at(case.frame), self._rates(case, case.truth, case.frame)
        designed, informed = self._rate(case.truth, case.setting, case.frame), rates.scheme
        if s.csi.measured and has_faults(s):
            informed = designed + self._without_noise(case) - self._real_rate(case, case.setting)
        elif self._states != "ideal":
            informed = self._scheme(case, case.truth, case.frame, self._states)
        # What a prediction from flawless CSI misses is the ageing that it could not undo.
        ignorance = "timing" if self._scenario.at(case.truth_frame).csi.flawless else "csi"
        return case, rates, {"hardware": rates.scheme - informed, ignorance: informed - designed}

    def _rates(self, case: Case, channels: Channels, frame: int) -> _Rates:
        """The run's own design counts among those found, so no rate lies above the one before."""
        ideal = self._rate(channels, self._references.ideal(channels, frame), frame)
        best = self._best(channels, frame, "ideal")
        scheme = self._scheme(case, channels, frame, "ideal")
        return _Rates(max(ideal, best, scheme), max(best, scheme), scheme)

    def _best(self, channels: Channels, frame: int, states: str) -> float:
        return self._rate(channels, self._references.best(channels, frame, states), frame)

    def _scheme(self, case: Case, channels: Channels, frame: int, states: str) -> float:
        """Its rate had it known these channels."""
        knew = not distance(case.csi, channels) and self._are_alike(frame, case.frame)
        if knew and states == self._states:
            return self._rate(channels, case.setting, frame)
        if self._can_repeat(case, frame):
            return self._rate(channels, self._references.as_run(channels, frame, states), frame)
        return self._share(case) * self._best(channels, frame, states)

    def _without_noise(self, case: Case) -> float:
        """The scheme's rate on the real surface, had only its faults spoilt the sounding."""
        from bbu.csi.knowledge import as_sounded  # the BBU is slow to import

        csi = as_sounded(self._scenario.at(case.truth_frame), case.truth, case.truth_frame)
        repeats = self._can_repeat(case, case.frame)
        method = self._references.as_run if repeats else self._references.best
        rate = self._real_rate(case, method(csi, case.frame, self._states))
        return rate if repeats else self._share(case) * rate

    def _share(self, case: Case) -> float:
        """A scheme that cannot be run is taken to reach this share of the best, as on its CSI."""
        self.inferred = True
        promised = self._rate(case.csi, case.setting, case.frame)
        return promised and promised / max(self._best(case.csi, case.frame, self._states), promised)

    def _can_repeat(self, case: Case, frame: int) -> bool:
        """One design is made again to see, since another version or program may have made them."""
        then, now = (self._scenario.at(each).optimizer for each in (case.frame, frame))
        for each in then, now:
            if each.hears_feedback or each.deadline_s or each.warm_start or each.effort > 1:
                return False
        if then.scheme not in self._repeats:
            again = self._references.as_run(case.csi, case.frame, self._states)
            self._repeats[then.scheme] = all(map(np.allclose, again, case.setting))
        return self._repeats[then.scheme]

    def _are_alike(self, frame: int, other: int) -> bool:
        """Whether two frames ask the same of a design."""
        a, b = self._scenario.at(frame), self._scenario.at(other)
        return a is b or (a.bs.power_w, a.ue.noise_w, vars(a.optimizer)) == (
            b.bs.power_w,
            b.ue.noise_w,
            vars(b.optimizer),
        )

    def _rate(self, channels: Channels, setting: Setting, frame: int) -> float:
        s, (W, theta) = self._scenario.at(frame), setting
        link = Downlink.through(channels, theta, W, s.ue.noise_w, s.carrier.blocks_per_precoder)
        return link.sum_rate

    def _real_rate(self, case: Case, setting: Setting) -> float:
        real = _as_reflected(self._scenario.at(case.frame), setting)
        return self._rate(case.truth, real, case.frame)


def _as_reflected(scenario: Scenario, setting: Setting) -> Setting:
    """With the true θ in place of the one that the BBU has designed."""
    W, theta = setting
    surface = design_surface(scenario)
    return W, true_reflection(scenario, surface.codes_for(theta))
