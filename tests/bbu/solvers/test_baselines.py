"""The baselines, against closed forms and against `continuous`."""

import numpy as np
import pytest

from bbu import Observation, design
from channel_emulator.channels.geometry import gaussian
from channel_emulator.propagation import open_draws
from naming import naming
from riscore import InputError, load_scenario
from riscore.signal import Channels, rate

UNROUNDED = {"optimizer.quantize": False}
FOR_RATE = {"optimizer.objective": "rate"}
CARRIER = {
    "carrier.resource_blocks": 7,
    "carrier.blocks_per_precoder": 4,
    "channel.profile": "tdl_c",
}
WEIGHTS = np.array([1, 4, 2])


def designs(scheme, keys, draws=1):
    scenario = load_scenario(overrides=keys | {"optimizer.scheme": scheme})
    drawn = enumerate(map(open_draws(scenario), range(draws)))
    return [design(c.H, c.G, scenario, c.D, frame=i) for i, c in drawn]


def observed(keys):
    scenario = load_scenario(overrides=keys)
    hops = vars(open_draws(scenario)(0)).values()
    return Observation(scenario, 0, Channels(*(a.reshape(-1, *a.shape[-2:]) for a in hops)))


@pytest.mark.slow
def test_wmmse_comes_within_three_percent_of_continuous():
    wmmse, continuous = (
        np.mean([made.sum_rate for made in designs(scheme, UNROUNDED | FOR_RATE, 10)])
        for scheme in ("wmmse", "continuous")
    )
    assert wmmse > 0.97 * continuous


@pytest.mark.parametrize("power_dbm", [0, 70])
def test_wmmse_aligns_every_path_to_a_single_ue(power_dbm):
    rng, keys = np.random.default_rng(0), {"optimizer.scheme": "wmmse", "bs.power_dbm": power_dbm}
    H, G = 1e-4 * gaussian(rng, 256, 1), 1e-3 * gaussian(rng, 1, 256)
    s = load_scenario(overrides=keys | UNROUNDED)
    snr = abs(H.T * G).sum() ** 2 * s.bs.power_w / s.ue.noise_w
    made = design(H, G, s)
    assert 2**made.sum_rate - 1 == pytest.approx(snr, rel=1e-3)
    assert (made.codes, made.indices) == (None, None)
    assert np.diff(made.rate_history).min() >= -1e-12


def test_wmmse_has_its_own_limit_and_heeds_the_weights_on_a_carrier():
    keys = CARRIER | UNROUNDED | {"optimizer.max_iterations": 1, "optimizer.wmmse_iterations": 25}
    for favoured in 0, 2:
        weights = {"optimizer.weights": np.roll([30, 1, 1], favoured).tolist()}
        (made,), seen = designs("wmmse", keys | weights), observed(keys)
        assert len(made.history) == 25
        rates = rate(seen.effective(made.theta) @ made.W, seen.noise_w)
        assert rates.mean(axis=0).argmax() == favoured


@pytest.mark.parametrize("quantize", [True, False])
@pytest.mark.parametrize("more", [{}, CARRIER | FOR_RATE], ids=["flat", "carrier"])
def test_no_ris_is_the_direct_link_alone(quantize, more):
    keys = more | {"channel.direct": True, "optimizer.quantize": quantize}
    (made,), seen = designs("no_ris", keys), observed(keys)
    W = made.W.reshape(-1, 4, 3)[seen.scenario.carrier.band_of_block]
    assert made.sum_rate == pytest.approx(rate(seen.blocks.D @ W, seen.noise_w).sum(axis=1).mean())
    assert not made.theta.any()
    assert (made.indices is not None) == quantize
    with pytest.raises(InputError, match=r"channel\.direct"):
        designs("no_ris", more)


def test_without_a_surface_orthogonal_ues_get_water_filling():
    gains = np.array([9, 4, 0.25])  # the water stands at 49/72, which leaves the third dry
    D = np.eye(3, 4) * np.sqrt(gains * 1e-13)[:, None]
    keys = UNROUNDED | FOR_RATE | {"optimizer.scheme": "no_ris", "optimizer.tolerance": 1e-12}
    made = design(np.ones((2, 4)), np.ones((3, 2)), load_scenario(overrides=keys), D)
    powers = (abs(made.W) ** 2).sum(axis=0)
    assert powers == pytest.approx(np.maximum(49 / 72 - 1 / gains, 0), abs=1e-5)


def test_an_unrounded_random_surface_has_any_phases():
    (made,) = designs("random_ris", UNROUNDED)
    assert abs(made.theta) == pytest.approx(1)
    assert len(set(made.theta.round(3))) > 50
    assert made.sum_mse < designs("random_ris", {})[0].sum_mse


@pytest.mark.parametrize("keys", [{}, CARRIER], ids=["flat", "carrier"])
@pytest.mark.parametrize("weights", [np.ones(3), WEIGHTS], ids=["equal", "weighted"])
def test_the_precoders_are_the_textbooks(keys, weights):
    seen = observed(keys | {"optimizer.weights": weights.tolist()})
    theta, share = np.exp(1j * np.arange(64)), weights / weights.mean()
    A = seen.effective(theta)
    AH = A.conj().mT
    loading = 3 * seen.noise_w / seen.power_w * np.eye(4)
    forms = {
        "mrt": AH * share**0.5,
        "zf": AH @ np.linalg.inv(A @ AH) * share**0.5,
        "mmse": np.linalg.solve(AH * share @ A + loading, AH * share),
    }
    for kind, W in forms.items():
        scale = seen.power_w**0.5 / np.linalg.norm(W, axis=(-2, -1), keepdims=True)
        assert seen.precoder(theta, kind) == pytest.approx(scale * W)

    def weighted_rate(W):
        by_block = W.reshape(-1, 4, 3)[seen.scenario.carrier.band_of_block]
        return (rate(seen.blocks.effective(theta) @ by_block, seen.noise_w) @ weights).mean()

    best = seen.precoder(theta, "wmmse")
    assert np.linalg.norm(best, axis=(-2, -1)) == pytest.approx(seen.power_w**0.5)
    assert weighted_rate(best) > max(weighted_rate(seen.precoder(theta, kind)) for kind in forms)


def test_a_precoder_names_what_is_wrong():
    seen = observed({})
    with pytest.raises(InputError, match=naming("rzf", "mrt", "zf", "mmse", "wmmse")):
        seen.precoder(np.ones(64), "rzf")
    with pytest.raises(InputError, match="theta"):
        seen.precoder(np.ones(63))
    for kind in "mrt", "zf", "mmse", "wmmse":
        assert not seen.precoder(np.zeros(64), kind).any()


@pytest.mark.parametrize(("scale", "scaled_down"), [(0.5, False), (3, True)])
def test_an_unrounded_answer_is_only_kept_within_the_limits(scale, scaled_down):
    W, theta = np.exp(1j * np.arange(12).reshape(4, 3)) / 12**0.5, np.exp(1j * np.arange(64))
    (made,) = designs(lambda seen: (scale * W, scale * theta), UNROUNDED)
    assert pytest.approx(min(scale, 1) * W) == made.W
    assert made.theta == pytest.approx(min(scale, 1) * theta)
    assert (made.scaled_down, made.codes) == (scaled_down, None)


@pytest.mark.parametrize("scheme", ["sesd_precoder", "sesd_ris", "no_sesd"])
def test_rounding_at_the_end_descends_until_then_and_loses_much_there(scheme):
    keys = {"bs.power_dbm": 40, "optimizer.max_iterations": 15}
    late = designs(scheme, keys | {"optimizer.rounding": "at_end"}, 4)
    for made in late:
        assert np.diff(made.history[:-1]).max() < 1e-3
        assert made.history[-1] > made.history[-2]
        assert set(made.theta) == {1, -1}
    early = designs(scheme, keys, 4)
    assert sum(made.sum_rate for made in late) < sum(made.sum_rate for made in early)
