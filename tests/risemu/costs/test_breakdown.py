"""The five causes: each moves alone, and they agree with closed forms and with other runs."""

import itertools
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

from harness import ROOT
from naming import names, naming
from riscore import InputError
from risemu.costs import CAUSES, Estimate, sounding_cost, weigh_costs
from risemu.costs.result import estimate
from risemu.costs.sampling import THOROUGH
from risemu.folder import open_run

JOINT = {"optimizer.scheme": "joint", "optimizer.effort": 0.05}
CARRIER = JOINT | {"carrier.resource_blocks": 3, "carrier.blocks_per_precoder": 2, "run.frames": 3}
CARRIER |= {"fronthaul.rate_bps": 1e8, "channel.profile": "tdl_c", "channel.delay_spread_s": 1e-6}
PILOTS = JOINT | {"csi.source": "pilots", "ue.power_dbm": 60, "csi.bits": 16}
MOVING = JOINT | {"channel.doppler_hz": 10, "run.frames": 16}
PANELS = JOINT | {"panels.a.ris.rows": 1, "panels.b.ris.rows": 3}
OWN = """
import pathlib, numpy as np
pathlib.Path(__file__).with_name("imported").touch()

def design(seen):
    W = np.linalg.pinv(seen.effective(theta := np.ones(seen.H.shape[0])))
    return W * seen.power_w**0.5 / np.linalg.norm(W), theta
"""


def weighed(run):
    costs = weigh_costs(run)
    values = {cause: found.value for cause, found in costs.causes.items()}
    assert costs.delivered == run.summary["sum_rate"]
    assert sum(values.values()) == pytest.approx(costs.ideal.value - costs.delivered)
    return values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cause", "base", "change"),
    [
        ("bits", JOINT, {"fronthaul.levels": 2}),
        ("bits", JOINT, {"ris.group_rows": 4}),
        ("solver", {}, {"optimizer.scheme": "random_ris"}),
        ("csi", {}, {"csi.error_db": 0}),
        ("csi", {}, {"csi.delay_s": 0.01}),
        ("csi", PILOTS, {"ue.power_dbm": 0}),
        ("hardware", {}, {"surface.phase_error_deg": 50}),
        ("hardware", {}, {"surface.stuck_fraction": 0.4}),
        ("hardware", {"optimizer.states": "measured"}, {"surface.states": [[-9, 0], [-9, 60]]}),
        ("timing", {}, {"ris_link.rate_bps": 20e3}),
        ("timing", {}, {"fronthaul.loss": 0.3}),
        ("timing", {}, {"optimizer.every_frames": 3}),
        ("timing", JOINT, {"optimizer.lead_frames": 1}),
        ("timing", PANELS, {"panels.b.ris_link.loss": 1}),
        ("hardware", PANELS, {"panels.a.surface.states": [[-9, 0], [-9, 60]]}),
        ("timing", CARRIER, {"ris_link.loss": 1}),
        ("hardware", CARRIER, {"surface.phase_error_deg": 60}),
    ],
)
def test_one_change_moves_one_cause(emulate, cause, base, change):
    before, after = weighed(emulate(base)), weighed(emulate(base | change))
    assert after.pop(cause) > before.pop(cause) + 0.5
    exact = "optimizer.lead_frames" not in change  # it gives the searches other random numbers
    assert after == pytest.approx(before, abs=1e-6 if exact else 1.0)


@pytest.mark.parametrize(
    "keys",
    [
        {"surface.stuck_fraction": 0.3},
        {"surface.phase_error_deg": 40, "optimizer.warm_start": True},
        {"surface.stuck_fraction": 0.3, "ris.group_rows": 2, "optimizer.scheme": "sesd"},
    ],
)
def test_faults_that_spoil_the_pilots_are_hardware(emulate, keys):
    costs = weighed(emulate(PILOTS | keys))
    assert costs["hardware"] > 3 * abs(costs["csi"]) + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"bs.power_dbm": 20},
        {"ue.noise_dbm": -85},
        {"optimizer.scheme": "no_sesd"},
        {"csi.error_db": 0},
        {"surface.stuck_fraction": 0.5},
    ],
)
def test_the_costs_of_a_changed_run_are_those_of_its_two_parts(emulate, change):
    """The second half of the changed run is the second half of a run that was so all along."""
    first, whole, start = (
        weighed(emulate(k)) for k in ({"run.frames": 3}, change, change | {"run.frames": 3})
    )
    expected = {cause: first[cause] / 2 + whole[cause] - start[cause] / 2 for cause in CAUSES}
    changed = emulate({"changes": [{"frame": 3, "set": change}]})
    assert weighed(changed) == pytest.approx(expected, abs=1e-6)


def test_settings_that_no_sampled_frame_had_are_noted(emulate):
    run = emulate({"changes": [{"frame": 3, "set": {"csi.error_db": 0}}]})
    assert weigh_costs(run).notes == []
    assert "2 parts" in weigh_costs(run, replace(THOROUGH, frames=1)).notes[0]


def test_elements_that_stick_while_a_design_is_in_use_are_hardware(emulate):
    keys = JOINT | {"channel.doppler_hz": 0, "optimizer.every_frames": 6}
    stuck = {"surface.stuck_fraction": 0.5}
    late = weighed(emulate(keys | {"changes": [{"frame": 4, "set": stuck}]}))
    assert late["hardware"] == pytest.approx(weighed(emulate(keys | stuck))["hardware"] / 3)
    assert late["timing"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("fault", [{"uplink.outages": [[0.02, 0.02]]}, {"uplink.delay_s": 0.015}])
def test_a_lost_or_late_sounding_is_timing_and_the_slots_of_pilots_are_no_cause(emulate, fault):
    clean, lossy = emulate(PILOTS), emulate(PILOTS | fault)
    before, after = weighed(clean), weighed(lossy)
    assert before["timing"] == 0
    assert after["timing"] > 1 > abs(after["csi"])
    # 32 patterns take 32 symbols, which is 3 slots of each frame's 20.
    lost = sounding_cost(clean.scenario, clean.summary)
    assert lost == pytest.approx(clean.summary["sum_rate"] * 3 / 20)


@pytest.mark.slow
def test_prediction_lessens_timing_and_is_not_charged_to_flawless_csi(emulate):
    keys = MOVING | {"optimizer.lead_frames": 1}
    aged, predicted = (
        weighed(emulate(keys | {"csi.prediction": p})) for p in (None, "autoregressive")
    )
    assert predicted["timing"] < 0.6 * aged["timing"]
    assert predicted["csi"] == aged["csi"] == 0


def test_one_ue_and_one_antenna_match_a_closed_form_and_an_exhaustive_search(emulate):
    keys = {"ue.count": 1, "bs.antennas": 1, "ris.rows": 1, "optimizer.scheme": "random_ris"}
    run = emulate(keys | {"fronthaul.levels": 2})
    s, paths = run.scenario, run.arrays["H"][..., 0] * run.arrays["G"][:, 0]
    signs = np.array(list(itertools.product((1, -1), repeat=8)))
    sent_w = abs(run.arrays["W"][:, 0, 0]) ** 2  # two levels allow one power only
    ideal = np.log2(1 + abs(paths).sum(axis=1) ** 2 * s.bs.power_w / s.ue.noise_w).mean()
    best = np.log2(1 + abs(paths @ signs.T).max(axis=1) ** 2 * sent_w / s.ue.noise_w).mean()
    rest = {"bits": ideal - best, "solver": best - run.summary["sum_rate"]}
    assert weighed(run) == pytest.approx(dict.fromkeys(CAUSES, 0) | rest, abs=1e-3)


def test_a_users_design_is_weighed_without_running_it(emulate, tmp_path):
    (tmp_path / "mine.py").write_text(OWN)
    keys = {"optimizer.scheme": f"{tmp_path}/mine.py:design"}
    runs = [
        emulate(keys | more) for more in ({}, {"csi.error_db": 0}, {"optimizer.every_frames": 2})
    ]
    (tmp_path / "imported").unlink()
    ours, (own, blind, seldom) = weighed(emulate({})), map(weighed, runs)
    assert not (tmp_path / "imported").exists()
    assert own["bits"] == blind["bits"] == seldom["bits"] == pytest.approx(ours["bits"])
    assert own["solver"] > ours["solver"] + 1
    assert own["csi"] == own["timing"] == 0 < min(blind["csi"], seldom["timing"])
    assert names(weigh_costs(runs[1]).notes[0], "solver", "inferred")


def test_the_codebook_is_charged_to_solver(emulate):
    values = weighed(emulate({"optimizer.scheme": "codebook"}))
    assert max(values, key=values.get) == "solver"
    assert values["csi"] == values["hardware"] == 0


@pytest.mark.parametrize(
    "keys",
    [
        {"ris_link.rate_bps": 20e3},
        {"csi.error_db": -5, "csi.delay_s": 0.01, "surface.stuck_fraction": 0.2},
        {"channel.doppler_hz": 10, "csi.delay_s": 0.004, "optimizer.every_frames": 2},
    ],
)
def test_a_folder_without_its_designs_gives_the_same_costs(emulate, keys):
    run = emulate(keys)
    stored = weighed(run)
    (run.folder / "design_arrays.npz").unlink()
    assert weighed(open_run(run.folder)) == pytest.approx(stored, abs=1e-6)


@pytest.mark.parametrize("name", ["finished_run", "killed_run"])
def test_folders_of_the_first_release(name, tmp_path):
    run = open_run(shutil.copytree(ROOT / "tests/compatibility/released" / name, tmp_path / name))
    assert weighed(run)["bits"] > 0.1


def test_folders_that_hold_too_little_say_what_is_missing(emulate):
    with pytest.raises(InputError, match=r"run\.arrays"):
        weigh_costs(emulate({"run.arrays": False}))
    with pytest.raises(InputError, match=naming("design", without=["run.arrays", "CSI"])):
        weigh_costs(emulate(PILOTS | {"uplink.loss": 1}))
    folder = emulate(PILOTS).folder
    (folder / "design_arrays.npz").unlink()
    with pytest.raises(InputError, match=naming("designs", "CSI")):
        weigh_costs(open_run(folder))


def test_a_sample_has_margins_and_a_rare_loss_is_still_counted_whole(emulate):
    run = emulate({"run.frames": 12, "ris_link.outages": [[0.05, 0.002]]})
    whole, part = weigh_costs(run), weigh_costs(run, replace(THOROUGH, frames=4))
    assert (part.weighed, part.frames, whole.ideal.margin) == (4, 12, 0)
    assert part.causes["timing"] == whole.causes["timing"] != Estimate(0.0)
    for cause in "bits", "solver":
        assert (
            0
            < abs(part.causes[cause].value - whole.causes[cause].value)
            < part.causes[cause].margin
        )


@pytest.mark.parametrize("count", [4, 20, 50])
def test_margins_cover_the_runs_own_mean_95_times_in_100_though_frames_are_correlated(count):
    rng = np.random.default_rng(1)
    values, weights = (
        np.convolve(rng.normal(size=64), np.ones(5), "valid"),
        rng.integers(14, 19, 60),
    )
    samples = (rng.permutation(60)[:count] for _ in range(1000))
    found = [estimate(values[each], weights[each], 60) for each in samples]
    mean = np.average(values, weights=weights)
    assert 0.92 < np.mean([abs(each.value - mean) < each.margin for each in found]) < 0.98
    assert estimate([1.0], [1], 60).margin == math.inf
