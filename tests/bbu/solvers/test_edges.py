"""Every scheme at the edges of the sizes, the free step, and what the user is told."""

import logging
import re

import numpy as np
import pytest

from bbu import design, warm_up
from bbu.solvers import result
from benchmarks.solvers.designs import EDGES
from channel_emulator.propagation import open_draws
from naming import names, naming
from riscore import InputError, load_scenario
from riscore.scenario.advice import advice

QUANTIZED = ["sesd", "sesd_precoder", "sesd_ris", "no_sesd", "random_ris", "joint"]
SINGLE = {"bs.antennas": 1, "ue.count": 1}
SMALL_EDGES = {name: keys for name, keys in EDGES.items() if name != "M = 40"} | {
    "M = K = 1": SINGLE
}
QUICK = {"ris.rows": 4, "optimizer.effort": 0.05, "optimizer.max_iterations": 12}
LOSSY = {"surface.preset": "opensourceris_5.3ghz"}
FREE = {"optimizer.free_step": True}


def designs(scheme, keys, draws=2):
    scenario = load_scenario(overrides=QUICK | keys | {"optimizer.scheme": scheme})
    return [design(c.H, c.G, scenario) for c in map(open_draws(scenario), range(draws))]


def sum_mse(scheme, keys):
    return np.array([made.sum_mse for made in designs(scheme, keys)])


@pytest.mark.parametrize("edge", SMALL_EDGES)
def test_a_free_step_never_does_worse_and_joint_with_it_does_best(edge):
    keys = SMALL_EDGES[edge]
    free = {scheme: sum_mse(scheme, keys | FREE) for scheme in QUANTIZED}
    for scheme in QUANTIZED:
        assert (free[scheme] <= sum_mse(scheme, keys)).all(), scheme
    assert free["joint"].mean() == pytest.approx(min(map(np.mean, free.values())), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [*QUANTIZED, "continuous"])
def test_no_scheme_passes_the_bounds_that_the_sizes_set(scheme):
    assert (sum_mse(scheme, {"ue.count": 6, "bs.power_dbm": 60}) > 6 - 4).all()
    scenario = load_scenario(overrides=QUICK | SINGLE)
    for draw, mse in enumerate(sum_mse(scheme, SINGLE | FREE)):
        c = open_draws(scenario)(draw)
        snr = abs(c.H.T * c.G).sum() ** 2 * scenario.bs.power_w / scenario.ue.noise_w
        assert 1 - 1e-9 <= mse * (1 + snr) < (np.inf if scheme == "random_ris" else 1 + snr)


def test_a_design_says_whether_it_was_scaled_down():
    nominal, rounded = designs("sesd", {}, 1)[0], designs("no_sesd", {"bs.power_dbm": 30}, 10)
    assert not nominal.scaled_down
    assert [d.scaled_down for d in rounded] == [d.step < nominal.step for d in rounded]
    assert any(d.scaled_down for d in rounded)


def test_a_hopeless_precoder_search_ends_unproved_and_the_user_is_told():
    (made,) = designs("sesd", {"bs.antennas": 64, "optimizer.max_iterations": 3}, 1)
    assert made.unproved == 3
    assert np.diff(made.history).max() < 0
    (warning,) = advice(load_scenario(), made.steps, made.unproved)
    assert names(warning, (3, 6), "optimizer.scheme=joint")


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"ue.count": 1}, ["UE", "sesd", "optimizer.scheme=joint"]),
        ({"bs.antennas": 1}, ["antenna", "sesd", "optimizer.scheme=joint"]),
        ({"channel.rician_factor": 1e4}, ["sight", "sesd", "optimizer.scheme=joint"]),
        (SINGLE | {"optimizer.scheme": "joint"}, ["optimizer.free_step=true"]),
        ({"bs.antennas": 256, "ue.count": 64, "ris.rows": 128}, ["optimizer.deadline_s"]),
        ({"carrier.spacing_hz": 15e3, "optimizer.scheme": "codebook"}, ["frame.slot_s=0.001"]),
        (LOSSY | {"optimizer.scheme": "continuous"}, ["surface.preset"]),
        (LOSSY | {"optimizer.scheme": "wmmse", "optimizer.quantize": False}, ["surface.preset"]),
    ],
    ids=str,
)
def test_each_warning_has_a_remedy_that_ends_it(keys, told):
    (warning,) = advice(load_scenario(overrides=keys))
    assert names(warning, *told)
    remedy = dict(re.findall(r"--set ([\w.]+)=([\w.]*\w)", warning))
    assert advice(load_scenario(overrides=keys | remedy)) == []


def test_a_long_design_reports_its_progress_and_a_warm_up_does_not(caplog):
    caplog.set_level(logging.INFO, "bbu")
    warm_up(load_scenario(overrides={"optimizer.scheme": "joint"}))
    caplog.clear()
    before = result.first_report_s.set(0)
    try:
        warm_up(load_scenario())
        assert not caplog.messages
        designs("joint", {}, 1)
    finally:
        result.first_report_s.reset(before)
    assert re.search(r"MSE\D+\d", caplog.messages[0])


@pytest.mark.parametrize(("scheme", "blocks", "users"), [("sesd", 100, 4), ("joint", 200, 6)])
def test_what_would_not_fit_in_memory_is_refused_at_once(scheme, blocks, users):
    H, G = np.ones((blocks, 4096, 1)), np.ones((blocks, users, 4096))
    with pytest.raises(
        InputError, match=naming(f'optimizer.scheme = "{scheme}"', "ris.group_rows")
    ):
        design(H, G, load_scenario(overrides={"optimizer.scheme": scheme}))
