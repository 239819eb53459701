"""Emulated sweeps with the features of the closed loop."""

import numpy as np
import pytest
from scipy import stats

from harness import SMALL, rows_of
from naming import names, naming
from riscore import InputError, load_scenario
from risemu.stepper import Stepper
from sweeping import emulate_here, own_code, sweep_here


@pytest.fixture
def keys(tmp_path):
    return SMALL | {"optimizer.scheme": f"{own_code(tmp_path)}:matched"}


def summary_of_run(folder, keys, frames):
    with Stepper(load_scenario(overrides=keys), folder, frames=frames) as stepper:
        while not stepper.done:
            stepper.step()
    return stepper.summary


@pytest.mark.slow
def test_with_pilots_a_points_means_are_its_runs_summary(tmp_path, keys):
    keys |= {"csi.source": "pilots", "optimizer.every_frames": 3, "surface.switching_s": 6e-4}
    sweep = emulate_here(tmp_path / "out", {"ue.power_dbm": [0, 20]}, 6, keys)
    first = rows_of(sweep.folder, "results.csv")[0]
    assert (first["data_slots"], first["sum_rate"], first["net_rate"]) == ("0", "", "0")
    summary = summary_of_run(tmp_path / "run", keys | {"ue.power_dbm": 20}, 6)
    weak, strong = sweep.points
    for name in "sum_mse", "sum_rate", "net_rate", "power_w":
        assert strong.mean[name] == pytest.approx(summary[name])
    assert strong.mean["csi_nmse_db"] == pytest.approx(summary["csi"]["nmse_db"])
    assert weak.mean["csi_nmse_db"] > strong.mean["csi_nmse_db"] + 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("over", "fixed"),
    [
        ({"optimizer.lead_frames": [0, 1]}, {"ris_link.delay_s": 0.008}),
        ({"fronthaul.copies": [1, 4]}, {"fronthaul.loss": 0.3}),
        ({"csi.prediction": [None, "autoregressive"]}, {"csi.delay_s": 0.02}),
        ({"optimizer.scheme": ["codebook"], "ris.bits": [1, 2]}, {}),
    ],
)
def test_a_point_is_the_run_with_its_keys(tmp_path, keys, over, fixed):
    keys |= fixed | {"channel.doppler_hz": 10}
    points = emulate_here(tmp_path / "out", over, 8, keys).points
    summary = summary_of_run(tmp_path / "run", keys | points[1].values, 8)
    assert points[1].mean["sum_rate"] == pytest.approx(summary["sum_rate"])
    assert points[0].mean != points[1].mean


def test_a_files_carrier_reaches_the_runs(tmp_path, keys):
    rng = np.random.default_rng(0)
    for name, shape in ("H", (16, 4, 3, 2)), ("G", (3, 16, 3, 2)):
        np.save(tmp_path / name, 1e-3 * rng.standard_normal((*shape, 2)) @ [1, 1j])
    keys["channel.bs_to_ris"] = f"{tmp_path}/H.npy[n,m,f,d]"
    keys["channel.ris_to_ue"] = f"{tmp_path}/G.npy[k,n,f,d]"
    over = {"carrier.blocks_per_precoder": [1, 3]}
    offline = sweep_here(tmp_path / "offline", over, None, keys)
    emulated = emulate_here(tmp_path / "emulated", over, None, keys)
    for point, expected in zip(emulated.points, offline.points, strict=True):
        assert point.mean["sum_rate"] == pytest.approx(expected.mean["sum_rate"], rel=1e-5)

    np.save(tmp_path / "G", 2 * np.load(tmp_path / "G.npy"))
    with pytest.raises(InputError, match=naming("G.npy", "--overwrite")):
        sweep_here(tmp_path / "offline", over, None, keys)


@pytest.mark.slow
def test_the_loss_shows_the_slowest_link_that_keeps_the_rate(tmp_path, caplog):
    keys = SMALL | {"optimizer.scheme": "no_sesd"}
    sweep = emulate_here(tmp_path / "a", {"ris_link.rate_bps": [2e4, 6e4, 1e6]}, 4, keys)
    rows = rows_of(sweep.folder, "results.csv")
    rates = np.reshape([float(row["sum_rate"]) for row in rows], (3, 4))
    losses = 100 * (1 - rates.mean(axis=1) / rates[2].mean())
    assert losses[0] > losses[1] > 0
    listed = [float(row["loss_pct"]) for row in rows_of(sweep.folder, "summary.csv")]
    assert listed == pytest.approx(losses)
    warning, others = caplog.messages
    assert "(1)" in others
    assert names(warning, "ris_link.rate_bps = 20000", "--set ris_link.rate_bps")

    emulate_here(tmp_path / "b", {"ris_link.rate_bps": [2e4, 6e4]}, 4, keys)
    assert names(caplog.messages[-1], "ris_link.rate_bps", "late", without=["--set"])


def test_a_short_sweep_owns_up_to_its_silent_frames(tmp_path, keys, caplog):
    over = {"optimizer.lead_frames": [0, 1]}
    sweep = emulate_here(tmp_path / "out", over, 4, keys | {"channel.doppler_hz": 0})
    assert sweep.points[1].loss_pct == pytest.approx(25)
    assert names(caplog.messages[-1], ("optimizer.lead_frames = 1", 1, 4), "25%", "--draws")


@pytest.mark.slow
def test_more_runs_add_rows_and_give_a_moving_channel_its_interval(tmp_path, keys, caplog):
    keys |= {"channel.doppler_hz": 5}
    over, out = {"bs.power_dbm": [20, 30]}, tmp_path / "out"
    assert np.isnan(emulate_here(out, over, 3, keys).points[1].ci95["sum_rate"])
    assert "--runs 5" in caplog.text

    before = (out / "results.csv").read_bytes()
    point = emulate_here(out, over, 3, keys, runs=3).points[1]
    assert (out / "results.csv").read_bytes().startswith(before)
    runs = [summary_of_run(tmp_path / f"{s}", keys | {"run.seed": s}, 3) for s in range(3)]
    mean, half = point.mean["sum_rate"], point.ci95["sum_rate"]
    interval = stats.ttest_1samp([run["sum_rate"] for run in runs], 0).confidence_interval()
    assert (mean - half, mean + half) == pytest.approx(tuple(interval))
    with pytest.raises(InputError, match=naming(out, "3 runs", "--overwrite")):
        emulate_here(out, over, 3, keys, runs=2)
