"""What the real surface does to a design, and to the CSI that is measured through it."""

import numpy as np

from riscore.arrays import ComplexArray
from riscore.radio.patterns import patterns
from riscore.radio.signal import Channels
from riscore.radio.surface import (
    design_states,
    element_reflection,
    group_cascade,
    group_of_element,
    measured_states,
    true_reflection,
)
from riscore.scenario import Scenario


def has_faults(scenario: Scenario) -> bool:
    """Those of which the BBU does not know."""
    real = scenario.surface
    return bool(real.phase_error_deg or real.stuck_fraction or real.stuck_elements)


def is_ideal_surface(scenario: Scenario) -> bool:
    return not (scenario.surface.measured or has_faults(scenario))


def as_reflected(scenario: Scenario, theta: ComplexArray) -> ComplexArray:
    """The true θ for one that the BBU has designed."""
    codes = abs(theta[:, None] - design_states(scenario)).argmin(axis=1)
    return element_reflection(scenario, codes)


def as_sounded(scenario: Scenario, truth: Channels, frame: int) -> Channels:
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
