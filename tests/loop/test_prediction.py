"""Prediction, judged by what the UEs get."""

import numpy as np
import pytest

from harness import SMALL
from in_memory import emulate

BASE = SMALL | {"run.frames": 50, "run.samples": False, "bs.power_dbm": 45}
PREDICTED = {"csi.prediction": "autoregressive"}


def with_and_without(keys):
    return [emulate(BASE | keys | extra).sum_mse(first=10) for extra in (PREDICTED, {})]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"csi.source": "pilots", "ue.power_dbm": 45}, {"carrier.resource_blocks": 2}]
)
def test_it_wins_back_what_a_lead_loses(keys):
    keys = keys | {"channel.doppler_hz": 10, "optimizer.lead_frames": 1}
    keys |= {"optimizer.scheme": "joint", "optimizer.effort": 0.01}
    predicted, old = with_and_without(keys)
    assert predicted < 0.75 * old


@pytest.mark.slow
@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize(
    "keys",
    [
        {"channel.doppler_hz": 0},
        {"channel.doppler_hz": 0, "csi.error_db": -10},
        {"channel.doppler_hz": None},
        {"channel.doppler_hz": 200},
    ],
)
def test_it_is_never_much_worse(keys, lead):
    predicted, old = with_and_without(keys | {"optimizer.lead_frames": lead})
    assert predicted < 1.08 * old


@pytest.mark.slow
def test_it_knows_only_the_csi_that_has_come():
    """Two channels that part in frame 6 give the same designs from the CSI before that."""
    rng = np.random.default_rng(0)
    H, G = (1e-3 * np.exp(6.3j * rng.random(shape)) for shape in ((16, 4), (3, 16)))

    def designs(turn):
        def channel(time_s, frequencies_hz):
            return H * np.exp(20j * time_s) * (turn if time_s > 0.055 else 1), G

        keys = {"channel.model": channel, "optimizer.lead_frames": 3, "run.frames": 12}
        return [design.arrays["H"] for design in emulate(BASE | PREDICTED | keys).designs()]

    same = [np.array_equal(one, other) for one, other in zip(designs(1), designs(1j), strict=True)]
    assert same == [True] * 6 + [False] * 3
