"""Designs for a carrier: a precoder for each band, and one surface for all."""

import itertools

import numpy as np
import pytest

from bbu import design
from bbu.solvers import problem as problem_module
from bbu.solvers.allowance import Allowance
from bbu.solvers.continuous import _Landscape
from bbu.solvers.problem import Problem
from bbu.solvers.steps.precoder import search_precoder, unquantized_precoder
from bbu.solvers.steps.ris import search_codes
from naming import naming
from riscore import InputError, load_scenario
from riscore.scenario.settings import optimizer
from riscore.signal import Channels

SCHEMES = [scheme for scheme in optimizer.SCHEMES if scheme not in ("codebook", "no_ris")]
BAND_OF_BLOCK = [0, 0, 1, 1, 2]
CARRIER = {
    "carrier.resource_blocks": 5,
    "carrier.blocks_per_precoder": 2,
    "ue.count": 2,
    "ris.rows": 2,
    "ris.columns": 4,
    "optimizer.effort": 0.05,
    "optimizer.wmmse_iterations": 20,
}
MEASURED = {"optimizer.states": "measured", "surface.states": [[-1, 10], [-4, 140]]}
PANELS = MEASURED | {
    "ris.columns": 2,
    "panels.a.ris.group_rows": 2,
    "panels.a.ris.columns": 3,
    "panels.b.ris.columns": 1,
    "panels.b.surface.states": [[-3, 60], [0, -90]],
}
TWO_BITS = {
    "ris.bits": 2,
    "surface.states": [[0, 0], [-1, 90], [-6, 150], [-2, 280]],
    "panels.b.surface.states": [[0, 0], [0, 90], [0, 180], [0, 270]],
}


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def channels(seed, blocks=5):
    """H, G and D, with N = 8, M = 3 and K = 2. Half of the power is common to all blocks."""
    rng = np.random.default_rng(seed)
    return [
        scale * (gaussian(rng, *shape) + gaussian(rng, blocks, *shape))
        for scale, shape in ((3e-4, (8, 3)), (3e-4, (2, 8)), (1e-7, (2, 3)))
    ]


def scenario_of(scheme, more=None):
    return load_scenario(overrides=CARRIER | {"optimizer.scheme": scheme} | (more or {}))


def errors(H, G, D, theta, W, beta):
    """I − diag(β)·Y in each block, written out."""
    return np.array([
        np.eye(2) - np.diag(beta[r]) @ (G[r] @ np.diag(theta) @ H[r] + D[r]) @ W[band]
        for r, band in enumerate(BAND_OF_BLOCK)
    ])  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_design_is_feasible_in_each_band_and_gives_what_it_says(scheme):
    H, G, D = channels(0)
    for more in (
        {},
        {"optimizer.objective": "rate", "optimizer.weights": [1, 3], "fronthaul.levels": 3},
        {"ris.group_columns": 2, "optimizer.free_step": True, "ris.bits": 2},
        {"ris.group_columns": 4, "optimizer.deadline_s": 1e-4},
        MEASURED,
        PANELS | TWO_BITS | {"optimizer.rounding": "at_end"},
    ):
        scenario = scenario_of(scheme, more)
        made = design(H, G, scenario, D)
        mse = (abs(errors(H, G, D, made.theta, made.W, made.beta)) ** 2).sum(axis=2)
        mse += scenario.ue.noise_w * abs(made.beta) ** 2
        assert (made.W.shape, made.theta.shape, made.step.shape) == ((3, 3, 2), (8,), (3,))
        assert (abs(made.W) ** 2).sum(axis=(1, 2)).max() <= scenario.bs.power_w
        assert made.sum_mse == made.history[-1] == pytest.approx(mse.sum() / 5)
        assert made.sum_rate == pytest.approx(-np.log2(mse).sum() / 5)
        if scheme != "continuous":
            labels = (made.indices - (scenario.fronthaul.levels - 1) / 2) @ [1, 1j]
            assert np.array_equal(made.W, labels * made.step[:, None, None])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_carrier_of_one_block_is_the_flat_channel(scheme):
    (H, G, D), scenario = channels(1, blocks=1), scenario_of(scheme)
    flat, carrier = design(H[0], G[0], scenario, D[0]), design(H, G, scenario, D)
    assert np.array_equal(carrier.W, flat.W[None])
    assert np.array_equal(carrier.history, flat.history)


@pytest.mark.parametrize(
    "more",
    [{}, MEASURED, {"ris.group_columns": 2, "ris.bits": 2}, PANELS, PANELS | TWO_BITS],
    ids=["ideal", "measured", "groups", "panels", "panels of two bits"],
)
@pytest.mark.parametrize("entries_at_once", [2**22, 64])
def test_the_ris_step_equals_exhaustive_search(more, entries_at_once, monkeypatch):
    monkeypatch.setattr(problem_module, "_CHUNK_ENTRIES", entries_at_once)
    for seed in range(3):
        (H, G, D), rng = channels(seed), np.random.default_rng(seed)
        problem = Problem.of(Channels(H, G, D), scenario_of("sesd", more))
        W, beta = gaussian(rng, 3, 3, 2), 3e5 * gaussian(rng, 5, 2)
        columns, target = problem.ris_step(W[BAND_OF_BLOCK], beta, np.tile(np.eye(2), (5, 1, 1)))
        found = search_codes(columns, target, problem.surface.states, None, Allowance(10**6))
        costs = {
            codes: np.sum(abs(errors(H, G, D, theta, W, beta)) ** 2)
            for codes in itertools.product(
                range(problem.surface.states.shape[1]), repeat=problem.groups
            )
            for theta in [problem.surface.theta(np.array(codes))]
        }
        assert found.proved
        assert tuple(found.codes) == min(costs, key=costs.get)
        assert found.cost == pytest.approx(min(costs.values()))


def test_the_precoder_step_of_a_band_serves_all_of_its_blocks():
    B, targets = gaussian(np.random.default_rng(2), 3, 4, 2), np.tile(np.eye(2), (3, 2, 1))
    assert unquantized_precoder(B, targets, 1e6) == pytest.approx(np.linalg.pinv(B) @ targets)
    steps, labels = np.array([0.1, 0.2, 0.3]), np.array([*itertools.product([-1, 0, 1], repeat=8)])
    precoder, proved = search_precoder(B, targets, 1e6, steps, 3, Allowance(10**6))
    assert proved
    for band, step in enumerate(steps):
        every = (labels * step).view(complex).reshape(-1, 2, 2)
        costs = (abs(B[band] @ every - targets[band]) ** 2).sum(axis=(1, 2))
        assert precoder.W[band] == pytest.approx(every[costs.argmin()])


@pytest.mark.parametrize("for_rate", [False, True])
def test_the_continuous_gradient_equals_finite_differences(for_rate):
    scenario = scenario_of("continuous", {"ris.group_columns": 2, "optimizer.weights": [1, 2]})
    landscape = _Landscape(Problem.of(Channels(*channels(6)), scenario), for_rate)
    x = np.random.default_rng(6).standard_normal(4 + 3 * 12)
    nudges = 1e-6 * np.eye(len(x))
    slopes = [(landscape(x + nudge)[0] - landscape(x - nudge)[0]) / 2e-6 for nudge in nudges]
    assert landscape(x)[1] == pytest.approx(slopes, abs=1e-7)


def test_equal_blocks_give_the_design_of_one():
    (H, G, D), scenario = channels(7, blocks=1), scenario_of("sesd")
    one = design(H, G, scenario, D)
    many = design(*(a.repeat(6, axis=0) for a in (H, G)), scenario, D.repeat(6, axis=0))
    assert many.proved
    assert np.array_equal(many.W, one.W.repeat(3, axis=0))
    assert many.history == pytest.approx(one.history)


def test_sesd_is_proved_and_never_gets_worse():
    for seed in range(5):
        H, G, D = channels(seed)
        made = design(H, G, scenario_of("sesd", {"bs.power_dbm": 40}), D)
        assert made.proved
        assert len(made.history) > 2
        assert np.diff(made.history).max() <= 0


def test_the_schemes_rank_as_their_freedom_does():
    def mean_mse(scheme, width=2):
        scenario = scenario_of(scheme, {"carrier.blocks_per_precoder": width, "bs.power_dbm": 20})
        return np.mean([design(H, G, scenario, D).sum_mse for H, G, D in map(channels, range(6))])

    by_scheme = [mean_mse(scheme) for scheme in ("continuous", "joint", "sesd", "random_ris")]
    assert by_scheme == sorted(by_scheme)
    assert mean_mse("joint", 1) < by_scheme[1] < mean_mse("joint", 5)


@pytest.mark.parametrize("scheme", ["sesd", "joint", "continuous"])
def test_a_warm_start_is_never_lost(scheme):
    H, G, D = channels(3)
    start = design(H, G, scenario_of("joint", {"optimizer.effort": 0.3}), D)
    made = design(H, G, scenario_of(scheme, {"optimizer.effort": 0.001}), D, start=start)
    assert made.sum_mse <= start.sum_mse * (1 + 1e-9)


def test_one_channel_for_each_band_gives_a_precoder_for_each():
    H, G, D = channels(4, blocks=3)
    assert design(H, G, scenario_of("sesd"), D).W.shape == (3, 3, 2)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_dead_band_costs_the_others_nothing(scheme):
    H, G, _ = channels(5)
    H[4] = 0
    made = design(H, G, scenario_of(scheme, {"bs.power_dbm": 40}))
    assert not made.beta[4].any()
    assert 2 / 5 < made.sum_mse < 1.6


def test_shapes_that_disagree_are_named():
    (H, G, D), scenario = channels(0), scenario_of("sesd")
    with pytest.raises(InputError, match=naming("G", ("(2, 8)", "(5, K, 8)"))):
        design(H, G[0], scenario)
    with pytest.raises(InputError, match=naming("start.W", ("(3, 2)", "(3, 3, 2)"))):
        design(H, G, scenario, D, start=design(H[0], G[0], scenario))
