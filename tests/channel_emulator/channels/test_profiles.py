"""Tapped delay lines against their closed forms, and interpolation against plain sums."""

import numpy as np
import pytest
from scipy.special import j0

from channel_emulator.channels import moving as moving_module
from channel_emulator.channels.fading import taps
from channel_emulator.channels.rician import MovingRician
from channel_emulator.propagation import Propagation, open_draws
from riscore import load_scenario

PROFILES = "tdl_a", "tdl_b", "tdl_c"
SMALL = {"ris.rows": 2, "ris.columns": 3, "channel.direct": True}
CARRIER = {"carrier.resource_blocks": 25, "channel.profile": "tdl_c"}
ONE_ELEMENT = {"ris.rows": 1, "ris.columns": 1, "bs.antennas": 256, "channel.rician_factor": 0}
OFFSETS_HZ = np.arange(25) * 12 * 30e3


def correlation(profile, spread_s):
    delays_s, shares = taps(profile, spread_s)
    return np.exp(-2j * np.pi * np.outer(OFFSETS_HZ, delays_s)) @ shares


@pytest.mark.parametrize("profile", PROFILES)
def test_a_profile_has_the_delay_spread_that_is_set(profile):
    delays_s, shares = taps(profile, 300e-9)
    spread_s = np.sqrt(shares @ delays_s**2 - (shares @ delays_s) ** 2)
    assert spread_s == pytest.approx(300e-9, rel=2e-4)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.slow
def test_each_link_has_the_profiles_frequency_correlation(profile):
    keys = {"channel.profile": profile, "channel.delay_spread_s": 200e-9, "ue.count": 64}
    keys |= {"channel.direct": True, "ue.distance_m": [30, 30], "channel.angular_spread_deg": 0}
    draws = list(map(open_draws(load_scenario(None, CARRIER | ONE_ELEMENT | keys)), range(8)))
    for name, gain_db, error in ("H", -66.1, 0.06), ("G", -70.0, 0.12), ("D", -120, 0.01):
        gains = np.array([getattr(draw, name) for draw in draws]) / 10 ** (gain_db / 20)
        measured = (gains * gains[:, :1].conj()).mean(axis=(0, 2, 3))
        np.testing.assert_allclose(measured, correlation(profile, 200e-9), atol=error)


@pytest.mark.slow
def test_with_doppler_the_correlation_is_that_in_time_by_that_in_frequency():
    keys = CARRIER | ONE_ELEMENT | {"channel.angular_spread_deg": 0, "bs.antennas": 64}
    lags_s = np.linspace(0, 0.05, 5)
    moving = MovingRician(load_scenario(None, keys | {"channel.doppler_hz": 20}))
    H = np.array([moving.at_times(start_s + lags_s).H for start_s in np.arange(30) * 1.7])
    measured = (H * H[:, :1, :1].conj()).sum(axis=(0, 3, 4))
    expected = np.outer(j0(2 * np.pi * 20 * lags_s), correlation("tdl_c", 100e-9))
    np.testing.assert_allclose(measured / measured[0, 0], expected, atol=0.07)


def test_the_line_of_sight_is_the_same_in_every_block():
    keys = SMALL | {"channel.rician_factor": 1e9}
    flat, wide = (open_draws(load_scenario(None, keys | more))(3) for more in ({}, CARRIER))
    np.testing.assert_allclose(wide.H, [flat.H] * 25, rtol=2e-4)
    np.testing.assert_allclose(wide.G, [flat.G] * 25, rtol=2e-4)


@pytest.mark.parametrize("keys", [{"carrier.resource_blocks": 3}, {"channel.profile": "tdl_a"}])
def test_a_carrier_or_a_profile_alone_keeps_the_flat_draw(keys):
    flat, other = (open_draws(load_scenario(None, more))(2).G for more in ({}, keys))
    assert (other == flat).all()


@pytest.mark.slow
@pytest.mark.parametrize("doppler_hz", [None, 0, 0.01, 5, 20, 300])
@pytest.mark.parametrize("keys", [{}, {"carrier.resource_blocks": 2}, CARRIER, {"ris.rows": 400}])
def test_the_effective_channel_is_the_product_in_each_slot(keys, doppler_hz, monkeypatch):
    keys = SMALL | keys | {"channel.doppler_hz": doppler_hz, "channel.angular_spread_deg": 0}
    scenario = load_scenario(None, keys)
    quick = Propagation(scenario)
    monkeypatch.setattr(moving_module, "_MAX_WINDOW_ENTRIES", 0)  # `quick` has made up its mind
    plain = Propagation(scenario)
    states = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (40, scenario.ris.elements)))
    data = np.arange(185, 225), states[[0] * 25 + [1] + [2] * 14]
    sounding = 190 + np.arange(40) // 14, states
    for slots, thetas in data, sounding:
        each = map(plain.at, slots)
        expected = np.array([c.G * t @ c.H + c.D for c, t in zip(each, thetas, strict=True)])
        assert expected.shape == (40, scenario.carrier.blocks, 3, 4)
        error = abs(quick.effective(slots, thetas) - expected).max()
        assert error < 1e-8 * abs(expected).max()
