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
"""

import numpy as np

from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from risemu.costs.cases import Case, is_ideal_surface
from risemu.costs.references import References, Setting, sum_rate


class Ladder:
    """The losses of one design."""

    def __init__(self, scenario: Scenario, references: References) -> None:
        self.inferred = False
        """Whether the scheme's rate on a true channel had to be inferred."""
        self._scenario, self._references = scenario, references
        self._states = scenario.optimizer.states if scenario.surface.measured else "ideal"
        self._repeats: bool | None = None

    def upper(self, case: Case) -> tuple[float, dict[str, float]]:
        """The ideal rate, and the losses from there to the design on the true channel."""
        s, designed = self._scenario, self._rate(case.truth, (case.W, case.theta))
        best = self._best(case, case.truth, "ideal")
        if case.knew_truth and self._states == "ideal":
            scheme = informed = designed
        else:
            scheme = informed = self._scheme(case, "ideal", best)
            if self._states != "ideal":
                informed = designed if case.knew_truth else self._scheme(case, self._states)
        best = max(best, scheme)
        ideal = max(self.ideal(case.truth, case.frame - s.optimizer.lead_frames), best)
        flawless = not (s.csi.measured or s.csi.delay_s) and s.csi.error_db is None
        return ideal, {
            "bits": ideal - best,
            "solver": best - scheme,
            "hardware": scheme - informed,
            # What a prediction from flawless CSI misses is the ageing that it could not undo.
            "timing" if flawless else "csi": informed - designed,
        }

    def lower(self, case: Case, delivered: float) -> dict[str, float]:
        designed = reflected = self._rate(case.truth, (case.W, case.theta))
        if not is_ideal_surface(self._scenario):
            reflected = self._rate(case.truth, (case.W, case.real_theta(self._scenario)))
        return {"hardware": designed - reflected, "timing": reflected - delivered}

    def ideal(self, channels: Channels, frame: int) -> float:
        return self._rate(channels, self._references.ideal(channels, frame))

    def _best(self, case: Case, channels: Channels, states: str) -> float:
        return self._rate(channels, self._references.best(channels, case.frame, states))

    def _scheme(self, case: Case, states: str, best: float | None = None) -> float:
        """Its rate had it known the truth. One that cannot be run keeps its gap to the best."""
        if self._can_repeat(case):
            return self._rate(case.truth, self._references.as_run(case.truth, case.frame, states))
        self.inferred = True
        gap = self._best(case, case.csi, self._states) - self._rate(case.csi, (case.W, case.theta))
        best = self._best(case, case.truth, states) if best is None else best
        return max(best - max(gap, 0.0), 0.0)

    def _can_repeat(self, case: Case) -> bool:
        """One design is made again to see, since a `Stepper`'s caller may have made them."""
        chosen = self._scenario.optimizer
        if chosen.hears_feedback or chosen.deadline_s or chosen.warm_start or chosen.effort > 1:
            return False
        if self._repeats is None:
            W, theta = self._references.as_run(case.csi, case.frame, self._states)
            self._repeats = np.allclose(W, case.W) and np.allclose(theta, case.theta)
        return self._repeats

    def _rate(self, channels: Channels, setting: Setting) -> float:
        return sum_rate(self._scenario, channels, *setting)
