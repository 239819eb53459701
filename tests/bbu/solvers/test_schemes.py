"""What every scheme promises, and what sets each apart."""

import numpy as np
import pytest

from bbu import design
from channel_emulator.channels.geometry import gaussian
from channel_emulator.propagation import open_draws
from naming import naming
from riscore import InputError, load_scenario
from riscore.scenario.settings import optimizer

SCHEMES = [scheme for scheme in optimizer.SCHEMES if scheme not in ("codebook", "no_ris")]
SMALL = {"ris.rows": 3, "ris.columns": 4, "bs.power_dbm": 40}
SHAPES = [
    {},
    {"fronthaul.levels": 2, "ris.bits": 2},
    {"fronthaul.levels": 3, "ris.bits": 3, "ue.count": 6, "bs.antennas": 2},
    {"fronthaul.levels": 256, "ris.bits": 4, "channel.direct": True},
    {"ue.count": 1, "bs.antennas": 1, "ris.rows": 1, "ris.columns": 1},
    {"bs.power_dbm": -30},
    {"bs.power_dbm": 80, "optimizer.objective": "rate", "optimizer.weights": [1, 0, 3]},
    {"ris.group_columns": 2, "optimizer.free_step": True},
]


def scenario_of(scheme, *settings):
    overrides = {
        "optimizer.scheme": scheme,
        "optimizer.effort": 0.05,
        "optimizer.wmmse_iterations": 20,
    }
    for more in settings:
        overrides |= more
    return load_scenario(overrides=overrides)


def designed(scenario, draw=0, **options):
    channels = open_draws(scenario)(draw)
    rng = np.random.default_rng(draw)
    return design(channels.H, channels.G, scenario, channels.D, rng, **options)


def mean(field, scheme, *settings):
    scenario = scenario_of(scheme, *settings)
    return np.mean([getattr(designed(scenario, draw), field) for draw in range(12)])


def mse_of_users(scenario, made, draw=0):
    """E|s − β·y|², written out."""
    c = open_draws(scenario)(draw)
    Y = (c.G @ np.diag(made.theta) @ c.H + c.D) @ made.W
    errors = np.eye(len(Y)) - made.beta[:, None] * Y
    return (abs(errors) ** 2).sum(axis=1) + scenario.ue.noise_w * abs(made.beta) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_design_is_feasible_and_gives_what_it_says(scheme, short_searches):
    for shape in SHAPES:
        scenario = scenario_of(scheme, SMALL, shape, {"optimizer.node_budget": 20_000})
        made = designed(scenario)
        mse = mse_of_users(scenario, made)
        assert np.linalg.norm(made.W) ** 2 <= scenario.bs.power_w, shape
        assert abs(made.theta) == pytest.approx(1)
        assert made.sum_mse == made.history[-1] == pytest.approx(mse.sum())
        assert made.sum_rate == pytest.approx(-np.log2(mse).sum(), abs=1e-9)
        assert np.array_equal(designed(scenario).W, made.W)
        if scheme != "continuous":
            levels = scenario.fronthaul.levels
            indices = np.stack([made.W.real, made.W.imag], axis=-1) / made.step + (levels - 1) / 2
            assert indices == pytest.approx(made.indices, abs=1e-9)
            assert 0 <= made.indices.min() <= made.indices.max() < levels
            assert made.theta ** (2**scenario.ris.bits) == pytest.approx(1)


@pytest.mark.parametrize(("levels", "factor"), [(2, 1.5958), (4, 0.9957), (8, 0.5860)])
@pytest.mark.parametrize("scheme", ["sesd", "joint"])
def test_the_step_is_that_of_the_gaussian_quantizer(scheme, levels, factor):
    made = designed(scenario_of(scheme, {"fronthaul.levels": levels}))
    assert made.step == pytest.approx(factor / np.sqrt(24), rel=1e-4)


@pytest.mark.parametrize("power_dbm", [10, 30, 45])
def test_sesd_is_proved_and_never_gets_worse(power_dbm):
    for draw in range(8):
        made = designed(scenario_of("sesd", {"bs.power_dbm": power_dbm}), draw)
        assert (made.proved, made.unproved, made.steps) == (True, 0, 2 * len(made.history))
        assert np.diff(made.history).max() <= 0
    rates = designed(scenario_of("sesd", {"optimizer.objective": "rate"})).rate_history
    assert np.diff(rates).min() >= 0


def test_steps_out_of_nodes_are_counted():
    made = designed(scenario_of("sesd", {"optimizer.node_budget": 1}))
    assert not made.proved
    assert 0 < made.unproved <= made.steps


@pytest.mark.slow
def test_the_schemes_rank_as_their_freedom_does():
    order = "continuous", "joint", "sesd", "no_sesd", "random_ris"
    mse = [mean("sum_mse", scheme, {"bs.power_dbm": 35}) for scheme in order]
    assert mse == sorted(mse)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["sesd", "joint", "continuous"])
def test_the_objective_and_the_weights_count(scheme):
    for_rate = {"optimizer.objective": "rate"}
    assert mean("sum_rate", scheme, for_rate) > mean("sum_rate", scheme)
    for objective in {}, for_rate:
        for favoured in 0, 2:
            weights = {"optimizer.weights": np.roll([30, 1, 1], favoured).tolist()}
            scenario = scenario_of(scheme, objective, weights)
            assert mse_of_users(scenario, designed(scenario)).argmin() == favoured


@pytest.mark.parametrize("scheme", ["sesd", "no_sesd", "joint"])
def test_a_free_step_uses_all_the_power(scheme):
    made = designed(scenario_of(scheme, {"optimizer.free_step": True}))
    assert np.linalg.norm(made.W) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("scheme", ["sesd", "joint", "continuous"])
def test_a_warm_start_is_never_lost(scheme):
    start = designed(scenario_of("joint", {"optimizer.effort": 0.5}))
    made = designed(scenario_of(scheme, {"optimizer.effort": 0.001}), start=start)
    assert made.sum_mse <= start.sum_mse * (1 + 1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_deadline_ends_work_that_would_take_hours(scheme):
    endless = {"effort": 10_000, "node_budget": 10**12, "max_iterations": 100_000, "tolerance": 0}
    endless["wmmse_iterations"] = 10**6
    scenario = scenario_of(
        scheme,
        {f"optimizer.{key}": value for key, value in endless.items()},
        {"bs.antennas": 32, "ue.count": 8, "ris.bits": 3, "bs.power_dbm": 60},
    )
    for deadline_s in 1e-4, 0.05:
        made = designed(scenario.with_overrides({"optimizer.deadline_s": deadline_s}))
        assert np.linalg.norm(made.W) ** 2 <= scenario.bs.power_w
        assert made.sum_mse == pytest.approx(mse_of_users(scenario, made).sum())
        assert not made.proved


@pytest.mark.parametrize("scheme", SCHEMES)
def test_only_the_snr_matters_and_a_dead_channel_is_no_fault(scheme):
    rng, scenario = np.random.default_rng(0), scenario_of(scheme)
    H, G = 3e-4 * gaussian(rng, 8, 2), 3e-3 * gaussian(rng, 2, 8)
    plain = design(H, G, scenario).sum_mse
    assert design(H * 2.0**40, G / 2.0**40, scenario).sum_mse == pytest.approx(plain)
    louder = scenario.with_overrides({"bs.power_dbm": 70, "ue.noise_dbm": -60})
    assert design(H, G, louder).sum_mse == pytest.approx(plain, rel=1e-4)
    assert design(0 * H, G, scenario).sum_mse == 2
    assert 1 < design(H, G * [[1], [0]], scenario).sum_mse < 2


def test_one_antenna_and_one_user_reach_the_closed_form():
    rng, scenario = np.random.default_rng(3), scenario_of("continuous")
    H, G = 1e-4 * gaussian(rng, 16, 1), 1e-3 * gaussian(rng, 1, 16)
    snr = abs(H.T * G).sum() ** 2 * scenario.bs.power_w / scenario.ue.noise_w
    assert design(H, G, scenario).sum_mse == pytest.approx(1 / (1 + snr), rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"G": np.ones((4, 3))}, ["G", ("(4, 3)", "(K, 4)")]),
        ({"D": np.ones((2, 3))}, ["D", ("(2, 3)", "(3, 2)")]),
        ({"H": np.full((4, 2), np.inf)}, ["H", "NaN"]),
        ({"H": np.ones((4, 5000))}, ["H", 5000, 256]),
        ({"rng": 1}, ["rng", "Generator"]),
        ({"scenario": {}}, ["load_scenario"]),
        ({"start": "earlier"}, ["start", "design"]),
    ],
)
def test_bad_input_is_named(arguments, named):
    good = {"H": np.ones((4, 2)), "G": np.ones((3, 4)), "scenario": load_scenario()}
    with pytest.raises(InputError, match=naming(*named)):
        design(**good | arguments)
