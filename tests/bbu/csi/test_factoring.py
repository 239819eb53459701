import numpy as np
import pytest

from bbu.csi.estimation import factored
from channel_emulator.channels.geometry import gaussian
from riscore import Scenario
from riscore.radio.surface import measured_surface


@pytest.mark.parametrize("noise", [0, 0.1, 10])
def test_h_and_g_come_as_near_as_the_singular_value_decomposition(noise):
    rng = np.random.default_rng(0)
    gains = gaussian(rng, 64, 1, 3, 1) * gaussian(rng, 64, 1, 1, 4)
    gains = 1e-7 * (gains + noise * gaussian(rng, *gains.shape))
    gains[5] = 0
    found = factored(gains, measured_surface(Scenario()))
    missed = np.einsum("rkn,rnm->nrkm", found.G, found.H) - gains
    least = np.linalg.norm(np.linalg.svdvals(gains)[..., 1:])
    assert np.linalg.norm(missed) == pytest.approx(least, rel=0.01, abs=1e-19)
