"""`joint` against the true optimum of systems small enough to enumerate."""

import numpy as np
import pytest

from bbu import design
from benchmarks.solvers.enumeration import blocks_of, objective, true_optimum, user_figures
from channel_emulator.propagation import open_draws
from riscore import InputError, load_scenario
from riscore.scenario.settings.optimizer import SCHEMES
from risemu.sweep import run_sweep

TINY = {"bs.antennas": 2, "ue.count": 2, "ris.rows": 1, "ris.columns": 4}
FAIR = {"optimizer.objective": "min_rate"}
CARRIER = {
    "carrier.resource_blocks": 3,
    "carrier.blocks_per_precoder": 2,
    "channel.profile": "tdl_c",
    "channel.delay_spread_s": 1e-6,
    "fronthaul.levels": 2,
    "bs.power_dbm": 55,
}


def achieved(made, channels, scenario):
    W = made.W.reshape(-1, 1, *made.W.shape[-2:])[scenario.carrier.band_of_block]
    by_block = zip(blocks_of(channels), W, strict=True)
    figures = [user_figures(block, made.theta, w, scenario)[0] for block, w in by_block]
    return objective(np.mean(figures, axis=0), scenario)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"bs.power_dbm": 50},
        {"bs.power_dbm": 10, "fronthaul.levels": 3, "ris.columns": 5},
        {"bs.power_dbm": 70, "fronthaul.levels": 2, "ris.bits": 2},
        {"bs.power_dbm": 50, "fronthaul.levels": 3, "optimizer.objective": "rate"},
        {"bs.power_dbm": 40, "fronthaul.levels": 3, "channel.direct": True},
        FAIR | {"bs.power_dbm": 50, "fronthaul.levels": 3},
        FAIR | {"bs.power_dbm": 20, "fronthaul.levels": 3, "optimizer.weights": [1, 3]},
        FAIR | {"bs.power_dbm": 50, "fronthaul.levels": 2, "optimizer.weights": [0, 1]},
        CARRIER,
        CARRIER | {"optimizer.objective": "rate", "optimizer.weights": [2, 1]},
        CARRIER | FAIR,
    ],
    ids=str,
)
def test_it_nearly_always_finds_the_optimum_and_never_passes_it(settings):
    scenario = load_scenario(overrides=TINY | settings | {"optimizer.scheme": "joint"})
    shortfalls = []
    for draw in range(5):
        channels = open_draws(scenario)(draw)
        made = design(channels.H, channels.G, scenario, channels.D, np.random.default_rng(draw))
        ratio = achieved(made, channels, scenario) / true_optimum(channels, scenario)
        shortfalls.append(1 - ratio if "optimizer.objective" in settings else ratio - 1)
        assert not made.proved
    assert min(shortfalls) > -1e-9
    assert sum(shortfall < 1e-6 for shortfall in shortfalls) >= 4


@pytest.mark.slow
def test_more_effort_gives_less_mse_and_far_less_than_block_descent():
    def mean_mse(settings):
        scenario = load_scenario(overrides=settings)
        draws = map(open_draws(scenario), range(10))
        return np.mean([design(draw.H, draw.G, scenario).sum_mse for draw in draws])

    more, less = (
        mean_mse({"optimizer.scheme": "joint", "optimizer.effort": e}) for e in (0.3, 0.01)
    )
    assert more < less
    assert more < 0.5 * mean_mse({})


def test_the_labels_do_not_freeze_beside_a_strong_direct_link():
    """At the codes' temperature they would, and the surface would gain half as much."""
    direct = {"channel.direct": True, "channel.direct_gain_db": -80, "optimizer.effort": 0.1}
    sizes = {"bs.antennas": 6, "ue.count": 5}
    s = load_scenario(overrides=direct | sizes | {"optimizer.scheme": "joint"})
    ratios = [
        design(c.H, c.G, s, c.D).sum_mse / design(0 * c.H, c.G, s, c.D).sum_mse
        for c in map(open_draws(s), range(10))
    ]
    assert np.mean(ratios) < 0.78


def test_the_weakest_ue_does_best_when_it_is_the_objective():
    fair = load_scenario(overrides=FAIR | {"optimizer.scheme": "joint", "optimizer.effort": 0.1})
    draws = list(map(open_draws(fair), range(8)))

    def weakest(name):
        scenario = fair.with_overrides({"optimizer.objective": name})
        return np.mean([achieved(design(c.H, c.G, scenario), c, fair) for c in draws])

    assert weakest("min_rate") > weakest("mse") > weakest("rate")


@pytest.mark.parametrize("scheme", [scheme for scheme in SCHEMES if scheme != "joint"])
def test_other_schemes_refuse_fairness_by_name(scheme):
    scenario = load_scenario(overrides=FAIR | {"optimizer.scheme": scheme, "channel.direct": True})
    with pytest.raises(InputError, match=f'"{scheme}".*optimizer.objective.*"joint"'):
        run_sweep(scenario, {"ris.bits": [1]}, 1, emulate=scheme == "codebook")


@pytest.mark.slow
@pytest.mark.parametrize(("side", "margin"), [(8, 1.0), (32, 1.25)])
def test_a_little_effort_keeps_up_with_block_descent_on_large_systems(side, margin):
    sizes = {"bs.antennas": 16, "ue.count": 8, "ris.rows": side, "ris.columns": side}
    brief = {"optimizer.node_budget": 10_000, "optimizer.max_iterations": 15}
    descent = load_scenario(overrides=sizes | brief)
    joint = descent.with_overrides({"optimizer.scheme": "joint", "optimizer.effort": 0.05})
    c = open_draws(descent)(0)
    annealed, descended = (design(c.H, c.G, s).sum_mse for s in (joint, descent))
    assert annealed < margin * descended
