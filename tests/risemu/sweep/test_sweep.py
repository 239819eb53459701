"""What a sweep accepts, and what it computes."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bbu import design
from harness import SMALL, rows_of
from naming import lines_naming, names, naming
from riscore import InputError, generator, load_scenario
from risemu.cli.sweep import sweep as sweep_command
from risemu.sweep import run_sweep
from risemu.sweep.grid import parse_over
from risemu.sweep.plan import plan_sweep
from risemu.sweep.plots import MAX_CURVES, figures
from risemu.sweep.pools.pool import in_order
from risemu.sweep.store.table import csv_lines
from sweeping import Here, channel_file, sweep_here

POWERS = {"bs.power_dbm": [20, 30]}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("bs.power_dbm=-10, 2.5,1e1", [-10, 2.5, 10]),
        ("optimizer.scheme = sesd,'joint'", ["sesd", "joint"]),
        ("optimizer.weights=[1,1,1],[2, 1,1],none", [[1, 1, 1], [2, 1, 1], "none"]),
        ("fronthaul.outages=[],[[0,1],[2,3]]", [[], [[0, 1], [2, 3]]]),
        ('channel.file="a,b.mat",7', ["a,b.mat", "7"]),
        ("channel.bs_to_ris=H[n,m,0],H[n,m,1]", ["H[n,m,0]", "H[n,m,1]"]),
        ("optimizer.scheme=sesd,mine.py:f", ["sesd", "mine.py:f"]),
        ("bs.power_dbm=10:40:5", [10, 15, 20, 25, 30, 35, 40]),
        ("bs.power_dbm=0,40dBm:20dBm:-10dB,1mW", [0, 40, 30, 20, 0]),
        ("ris_link.loss=0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("ris.bits=1:3", [1, 2, 3]),
        ("ris_link.rate_bps=500k:1.5M:500k,1G", [5e5, 1e6, 1.5e6, 1e9]),
        ("ris_link.delay_s=0:1ms:500us", [0, 0.0005, 0.001]),
    ],
)
def test_values_are_parted_at_the_outer_commas(text, values):
    assert list(parse_over([text]).values()) == [values]


@pytest.mark.parametrize(
    ("texts", "named"),
    [
        ([], ["--over", "key"]),
        (["bs.power_dbm"], ["'bs.power_dbm'", "KEY=V1,V2"]),
        (["bs.power_dbm="], ["'bs.power_dbm='", "empty"]),
        (["bs.power_dbm=1,,2"], ["'bs.power_dbm=1,,2'", "empty"]),
        (["power=1"], [("power", "bs.power_dbm")]),
        (["ris.bits=1", "ris.bits=2"], ["--over", "ris.bits"]),
        (["bs.power_dbm=10:5:40"], ["MATLAB", "10:40:5"]),
        (["bs.power_dbm=10:40:0"], ["10:40:0", "40:10:-5"]),
        (["bs.power_dbm=40:10:5"], ["40:10:5", "40:10:-5"]),
        (["bs.power_dbm=0.5:2.5"], ["0.5:2.5", "START:STOP:STEP"]),
        (["bs.power_dbm=0:1e30:1e-30"], ["0:1e30:1e-30", "10,000"]),
        (["bs.power_dbm=1W:5W:1W"], ["1W:5W:1W", "dBm"]),
        (["ris_link.delay_s=1:5:1ms"], [("1:5:1ms", "1ms"), "unit"]),
        (["ris_link.delay_s=1Hz:5Hz:1Hz"], ["ris_link.delay_s", "Hz", "frequency"]),
    ],
)
def test_a_malformed_grid_is_refused(texts, named):
    with pytest.raises(InputError, match=naming(*named)):
        parse_over(texts)


@pytest.mark.parametrize(
    ("over", "options", "message"),
    [
        ({"bs.power_dbm": [30, 30.0]}, {}, r"bs.power_dbm\D+30\b"),
        ({"bs.power_dbm": 30}, {}, r"bs.power_dbm.*\blist\b"),
        ({"ris.bits": [1, 9]}, {}, r"^ris.bits = 9\D+1\D+4\b"),
        ({"ris.rows": [8, 3], "ris.group_rows": [1, 2]}, {}, "ris.rows = 3, ris.group_rows = 2"),
        ({"ris.rows": [8, 2000]}, {}, r"ris.rows = 2000.*\b256\b"),
        ({"run.seed": range(101), "ris.rows": range(1, 101)}, {}, "101 × 100"),
        ({"run.seed": range(101)}, {"draws": 10**6}, "100,000,000.*--draws"),
        (POWERS, {"draws": 0}, "--draws.*1,000,000"),
        (POWERS, {"workers": 0}, "--workers.*1024"),
        (POWERS, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "--workers.*--scheduler"),
        (
            {"optimizer.scheme": ["sesd", "continuous"]},
            {"emulate": True},
            'optimizer.scheme = "continuous"',
        ),
        ({"run.frames": [1, 2]}, {"emulate": True}, "run.frames.*--draws"),
        ({"oran.width": [8, 16]}, {"emulate": True}, "oran.width"),
        ({"optimizer.effort": [1, 2]}, {}, 'optimizer.effort.*"joint"'),
        ({"channel.direct_gain_db": [-90, -80]}, {}, r"direct_gain_db.*channel.direct\b"),
        ({"channel.conjugate": [[], ["G"]]}, {}, "conjugate.*channel.file"),
        ({"fronthaul.rate_bps": [1e6, 1e7]}, {}, "--emulate"),
        ({"ris_link.loss": [0, 0.5]}, {}, "--emulate"),
        ({"channel.doppler_hz": [0, 10]}, {}, "--emulate"),
        ({"csi.delay_s": [0, 0.01]}, {}, "--emulate"),
        ({"optimizer.every_frames": [1, 2]}, {}, "--emulate"),
        ({"frame.modulation": ["qpsk", "16qam"]}, {}, "--emulate"),
        ({"optimizer.lead_frames": [0, 1]}, {}, "lead_frames.*--emulate"),
        ({"csi.prediction": [None, "autoregressive"]}, {}, "prediction.*--emulate"),
        ({"csi.source": ["ideal", "pilots"]}, {}, "csi.source.*--emulate"),
        ({"ris_link.copies": [1, 2]}, {}, "copies.*--emulate"),
        ({"optimizer.scheme": ["sesd", "codebook"]}, {}, "codebook.*--emulate"),
        ({"ue.power_dbm": [0, 10]}, {"emulate": True}, 'csi.source.*"pilots"'),
        ({"carrier.blocks_per_precoder": [1, 2]}, {}, "carrier.resource_blocks"),
        ({"optimizer.scheme": ["sesd", "absent.py:f"]}, {}, "absent.py.*No such file"),
        ({"optimizer.scheme": ["sesd"]}, {"scheme": "joint"}, "optimizer.scheme.*scheme="),
        (POWERS, {"runs": 2}, "--runs.*--emulate"),
        (POWERS, {"runs": 0, "emulate": True}, "--runs.*10,000"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, over, options, message):
    with pytest.raises(InputError, match=message):
        run_sweep(None, over, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("key", "value", "default"),
    [
        ("optimizer.lead_frames", 1, "0"),
        ("csi.prediction", "autoregressive", "none"),
        ("csi.source", "pilots", "ideal"),
        ("fronthaul.copies", 2, "1"),
    ],
)
def test_a_feature_of_the_loop_is_not_dropped_offline(tmp_path, key, value, default):
    with pytest.raises(InputError, match=naming("--emulate", f"--set {key}={default}")):
        sweep_here(tmp_path, POWERS, 1, {key: value})


def test_a_key_cannot_be_both_set_and_swept(tmp_path):
    with pytest.raises(InputError, match=r"bs\.power_dbm"):
        sweep_command(assignments=["bs.power_dbm=10"], over=["bs.power_dbm=20,30"], out=tmp_path)


@pytest.mark.slow
def test_draw_i_is_the_files_draw_i_at_every_point(tmp_path):
    arrays = channel_file(file := tmp_path / "mine.npz", draws=5)
    over = POWERS | {"optimizer.weights": [[1, 1], [3, 1]]}
    sweep = sweep_here(tmp_path / "out", over, None, {"channel.file": file})

    rows = rows_of(sweep.folder, "results.csv")
    assert [(row["draw"], row["point"]) for row in rows] == [
        (d, p) for d in "01234" for p in "0123"
    ]
    assert [row["optimizer.weights"] for row in rows[:2]] == ["[1, 1]", "[3, 1]"]
    for row in rows:
        draw, values = int(row["draw"]), sweep.points[int(row["point"])].values
        H, G, D = (arrays[name][draw] for name in "HGD")
        scenario = load_scenario(overrides={"ue.count": 2} | values)
        made = design(H, G, scenario, D, generator(0, "design", draw))
        assert float(row["sum_rate"]) == pytest.approx(made.sum_rate, rel=1e-9)
        assert float(row["sum_mse"]) == pytest.approx(made.sum_mse, rel=1e-9)

    for line in rows_of(sweep.folder, "summary.csv"):
        rates = [float(row["sum_rate"]) for row in rows if row["point"] == line["point"]]
        mean, half = float(line["sum_rate"]), float(line["sum_rate_ci95"])
        interval = stats.ttest_1samp(rates, 0).confidence_interval()
        assert (mean - half, mean + half) == pytest.approx(tuple(interval))


def test_a_channel_file_limits_the_draws_and_the_keys(tmp_path):
    channel_file(file := tmp_path / "mine.npz", draws=5)
    with pytest.raises(InputError, match=naming(("--draws", 5))):
        sweep_here(tmp_path / "out", POWERS, 6, {"channel.file": file})
    with pytest.raises(InputError, match=r"bs\.distance_m"):
        sweep_here(tmp_path / "out", {"bs.distance_m": [5, 9]}, 5, {"channel.file": file})


@pytest.mark.parametrize(
    "over",
    [
        {"csi.error_db": [None, 10]},
        {"surface.phase_error_deg": [0, 120]},
        {"surface.stuck_fraction": [0, 0.9]},
        {"surface.states": [None, [[-20, 0], [-20, 180]]]},
    ],
)
def test_results_are_those_of_the_true_channel_and_surface(tmp_path, over):
    ideal, flawed = sweep_here(tmp_path, over, 8).points
    assert flawed.mean["sum_rate"] < 0.75 * ideal.mean["sum_rate"]


def test_flat_curves_and_ignored_keys_are_pointed_out(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        over = {"optimizer.states": ["ideal", "measured"]} | POWERS
        sweep_here(tmp_path, over, 1, SMALL | {"fronthaul.loss": 0.5})
    ignored, flat = caplog.messages
    assert names(ignored, "fronthaul.loss", "--emulate")
    assert names(flat, "optimizer.states", without=["bs.power_dbm", "--emulate"])


@pytest.mark.parametrize(
    ("schemes", "objective", "warnings"),
    [
        (["wmmse", "random_ris"], "mse", 1),
        (["wmmse", "no_ris"], "mse", 1),
        (["wmmse", "random_ris"], "rate", 0),
        (["no_ris", "random_ris"], "mse", 0),
    ],
)
def test_wmmse_beside_baselines_for_the_mse_is_pointed_out(caplog, schemes, objective, warnings):
    keys = SMALL | {"optimizer.objective": objective, "channel.direct": True}
    plan_sweep(load_scenario(overrides=keys), {"optimizer.scheme": schemes}, 1, False)
    assert len(lines_naming(caplog.text, "wmmse", "optimizer.objective=rate")) == warnings


def test_text_stays_text_and_numbers_stay_numbers():
    row = ["=cmd()", "-x", "a,b\n", -1.5, 30.0, None, True, [1.0, 2.5], float("nan")]
    assert csv_lines([row]) == b"""'=cmd(),'-x,"a,b\\n",-1.5,30,none,true,"[1, 2.5]",\n"""


def test_few_jobs_are_under_way_however_many_there_are():
    made = []

    def jobs():
        for draw in range(10_000):
            made.append(draw)
            yield SimpleNamespace(draw=draw, size_bytes=0)

    pool = Here()
    pool.submit = lambda job: lambda: job.draw
    for expected, draw in enumerate(in_order(pool, jobs())):
        assert draw == expected
        assert len(made) <= draw + 40
    assert draw == 9_999


@pytest.mark.slow
def test_plots_put_a_numeric_key_along_the_axis(tmp_path):
    over = {"optimizer.scheme": ["sesd", "no_sesd"], "fronthaul.levels": [16, 2, 4]}
    sweep = sweep_here(tmp_path, over, 2)
    figure = figures(sweep)["sum_rate"]
    (axes,), rates = figure.axes, [point.mean["sum_rate"] for point in sweep.points]
    assert (axes.get_xlabel(), axes.get_xscale()) == ("Levels L", "log")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["sesd", "no_sesd"]
    assert axes.lines[1].get_xydata().tolist() == [[2, rates[4]], [4, rates[5]], [16, rates[3]]]


@pytest.mark.slow
def test_plots_say_what_they_leave_out(tmp_path):
    over = {"run.seed": range(MAX_CURVES + 1), "bs.power_dbm": np.arange(MAX_CURVES + 2)}
    tiny = {"ris.rows": 1, "ris.columns": 2, "bs.antennas": 1, "ue.count": 1}
    figure = figures(sweep_here(tmp_path, over, 1, tiny))["sum_mse"]
    assert len(figure.axes[0].lines) == MAX_CURVES
    assert "summary.csv" in figure.get_suptitle()
