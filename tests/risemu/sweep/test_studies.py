"""What a study needs of a sweep: keys of every kind, more columns, and the user's own metrics."""

import json
import math

import numpy as np
import pytest

from harness import SMALL, flags, risemu_here, rows_of
from riscore import InputError, RunError, load_scenario
from risemu.sweep import open_sweep, run_sweep
from sweeping import emulate_here, own_code, sweep_here

POWERS = {"bs.power_dbm": [20, 30]}
TINY = {"bs.antennas": 1, "ue.count": 1, "ris.rows": 1, "ris.columns": 2}
PANELS = {"panels.east.ris.rows": 2, "panels.west.ris.rows": 1, "ris.columns": 2}


@pytest.fixture
def keys(tmp_path):
    return SMALL | {"optimizer.scheme": f"{own_code(tmp_path)}:matched"}


def means(sweep, name):
    return [point.mean[name] for point in sweep.points]


def elements(truth, W, theta):
    return len(theta)


def rate_by_hand(truth, W, theta):
    power = abs(truth.effective(theta) @ W) ** 2
    wanted = power.diagonal(axis1=-2, axis2=-1)
    return np.log2(1 + wanted / (power.sum(axis=-1) - wanted + truth.noise_w)).sum(axis=-1).mean()


@pytest.mark.slow
def test_keys_in_step_make_one_side_of_the_grid_and_resume(tmp_path, keys):
    over = {"ris.rows": [1, 2, 2], "bs.power_dbm": [20, 30], "ris.columns": [1, 1, 3]}
    options = {"together": ["ris.columns,ris.rows"], "metrics": [elements]}
    sweep_here(tmp_path / "out", over, 1, keys, **options)
    sweep = sweep_here(tmp_path / "out", over, 2, keys, **options)
    assert means(sweep, "elements") == [1, 1, 2, 2, 6, 6]
    assert [point.values["bs.power_dbm"] for point in sweep.points] == [20, 30] * 3
    rates = np.reshape(means(sweep, "sum_rate"), (3, 2))
    losses = [point.loss_pct for point in sweep.points]
    assert losses == pytest.approx(100 * (1 - rates / rates.max(axis=0)).ravel())
    with pytest.raises(InputError, match=r"--together ris\.rows,ris\.columns"):
        sweep_here(tmp_path / "out", over | {"ris.rows": [1, 2], "ris.columns": [1, 3]}, 2, keys)


@pytest.mark.parametrize(
    ("over", "options", "named"),
    [
        (POWERS, {"together": [["bs.power_dbm", "ris.bits"]]}, "ris.bits"),
        (POWERS, {"together": ["bs.power_dbm"]}, "--together"),
        (POWERS | {"ris.bits": [1]}, {"together": ["bs.power_dbm,ris.bits"]}, "ris.bits has 1"),
        ({"ris.rows": [2, 2], "ris.bits": [1, 1]}, {"together": ["ris.rows,ris.bits"]}, "ris.rows"),
        ({("ris.rows", "ris.bits"): [(1, 1)]}, {}, "together="),
        ({"user.rounds": [1, 2]}, {}, "user.rounds"),
        ({"ris.position_m.x": [1, 2]}, {}, "ris.position_m.x.*scene"),
        ({"panels.west.ris_link.loss": [0, 0.1]}, {}, "panels.west.ris_link.loss.*--emulate"),
        ({"optimizer.quantize": [True, False]}, {"emulate": True}, "optimizer.quantize"),
        ({"optimizer.scheme": ["no_ris"]}, {}, "no_ris"),
        (POWERS, {"metrics": ["sum_rate"]}, "--metric 'sum_rate'"),
        (POWERS, {"metrics": [7]}, "--metric 7"),
        (POWERS, {"metrics": ["absent.py:f"]}, "absent.py"),
        (POWERS, {"metrics": {"Sum_Rate": elements}}, "--metric Sum_Rate"),
        (POWERS, {"metrics": {"=1+1": elements}}, "--metric '=1"),
        (POWERS, {"metrics": {"n": elements, "N": elements}}, "--metric N"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, over, options, named):
    with pytest.raises(InputError, match=named):
        run_sweep(None, over, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("more", "emulate", "named"),
    [
        ({"changes": [{"frame": 1, "set": {"bs.power_dbm": 0}}]}, False, "changes"),
        ({"radio.inputs": ["in.cf32"], "radio.outputs": ["", "", ""]}, False, "radio"),
        ({"radio.inputs": ["in.cf32"], "radio.outputs": ["", "", ""]}, True, "radio"),
    ],
)
def test_what_cannot_be_swept_is_named(tmp_path, more, emulate, named):
    with pytest.raises(InputError, match=named):
        sweep_here(tmp_path, {"ris.bits": [1, 2]}, 2, more, emulate=emulate)


@pytest.mark.slow
@pytest.mark.parametrize(
    "carrier", [{}, {"carrier.resource_blocks": 3, "channel.profile": "tdl_a"}]
)
def test_a_metric_sees_the_true_channel_and_surface_offline_and_emulated(tmp_path, keys, carrier):
    def vandal(truth, W, theta):
        W[:] = theta[:] = truth.blocks.H[:] = 0
        return -1

    keys |= carrier | {"csi.error_db": -5, "surface.phase_error_deg": 30}
    for sweep_with in sweep_here, emulate_here:
        folder = tmp_path / sweep_with.__name__
        sweep = sweep_with(folder, POWERS, 2, keys, metrics=[vandal, rate_by_hand])
        assert means(sweep, "rate_by_hand") == pytest.approx(means(sweep, "sum_rate"), rel=1e-5)
        assert means(sweep, "vandal") == [-1, -1]


@pytest.mark.parametrize(
    "answer", [lambda: 1 / 0, lambda: math.nan, lambda: 1j, list, lambda: None]
)
def test_a_metric_that_fails_names_itself_and_the_draw_and_rows_are_kept(tmp_path, keys, answer):
    def secrecy(truth, W, theta):
        return answer() if truth.frame == 2 else 1

    with pytest.raises(RunError, match=r"draw 2: --metric.*secrecy"):
        sweep_here(tmp_path / "out", POWERS, 4, keys, metrics=[secrecy])
    assert open_sweep(tmp_path / "out").finished == 4


def test_a_sweep_resumes_only_with_the_same_metrics_and_imported_modules(tmp_path):
    (util := tmp_path / "scaling.py").write_text("SCALE = 1")
    file = own_code(tmp_path, "import scaling\ndef f(truth, W, theta):\n    return scaling.SCALE")
    out, keys = tmp_path / "out", SMALL | {"optimizer.scheme": f"{file}:matched"}
    sweep_here(out, POWERS, 1, keys, metrics=[f"{file}:f"])
    with pytest.raises(InputError, match="--metric f"):
        sweep_here(out, POWERS, 2, keys)
    util.write_text("SCALE = 2")
    with pytest.raises(InputError, match=r"optimizer\.scheme = mine\.py:matched .*--metric = f"):
        sweep_here(out, POWERS, 2, keys, metrics=[f"{file}:f"])
    util.write_text("SCALE = 1")
    assert means(sweep_here(out, POWERS, 2, keys, metrics=[f"{file}:f"]), "f") == [1, 1]


def test_user_keys_reach_the_code_and_those_in_vain_are_named(tmp_path, caplog):
    def loud(seen):
        return [[seen.scenario.user["gain"]]], [1, 1]

    keys = TINY | {"optimizer.scheme": loud, "optimizer.quantize": False}
    sweep = sweep_here(tmp_path / "a", {"user.gain": [0.25, 0.5]}, 2, keys)
    assert means(sweep, "power_w") == [0.0625, 0.25]
    assert not caplog.messages
    sweep_here(tmp_path / "b", POWERS, 1, keys | {"user.gain": 0.1})
    with pytest.raises(InputError, match=r"user\.gain was 0\.1"):
        sweep_here(tmp_path / "b", POWERS, 2, keys)

    sweep_here(tmp_path / "c", {"user.gian": [1]}, 2, keys | {"user.gain": 0.1})
    assert [text for text in caplog.messages if "user.gian" in text and "user.gain" in text]
    with pytest.raises((InputError, RunError), match=r"user\.gain"):
        sweep_here(tmp_path / "d", {"user.gian": [1, 2]}, 2, keys)


def test_the_new_columns_follow_from_the_rates(tmp_path, keys):
    sweep = sweep_here(tmp_path / "out", POWERS, 2, keys | {"optimizer.weights": [3, 0, 1]})
    for row in rows_of(sweep.folder, "results.csv"):
        rates = np.array([float(row[f"rate_{ue}"]) for ue in range(3)])
        sinr_db = [float(row[f"sinr_db_{ue}"]) for ue in range(3)]
        assert sinr_db == pytest.approx(10 * np.log10(2**rates - 1))
        assert float(row["weighted_rate"]) == pytest.approx(3 * rates[0] + rates[2])
        assert float(row["design_s"]) > 0


@pytest.mark.slow
@pytest.mark.parametrize("sweep_with", [sweep_here, emulate_here])
def test_losses_heed_the_weights(tmp_path, sweep_with):
    def channel(time_s, frequencies_hz):
        return np.zeros((2, 2)), np.zeros((2, 2)), np.diag([1e-5, 1e-6])

    def serving(ue):
        return lambda seen: (np.diag([ue == 0, ue == 1]) * 0.9, [1, 1])

    keys = TINY | {"bs.antennas": 2, "ue.count": 2, "channel.model": channel}
    over = {"optimizer.scheme": [serving(0), serving(1)], "optimizer.weights": [None, [1, 9]]}
    sweep = sweep_with(tmp_path, over, 2, keys | {"fronthaul.levels": 255})
    assert [point.loss_pct == 0 for point in sweep.points] == [True, False, False, True]
    assert sweep.ranked_rate == "weighted_rate"


def test_weights_that_differ_are_compared_by_the_plain_rate(tmp_path, keys):
    sweep = sweep_here(tmp_path / "out", {"optimizer.weights": [[1, 1, 1], [2, 2, 2]]}, 2, keys)
    assert [point.loss_pct for point in sweep.points] == [0, 0]


def test_panels_are_swept_and_each_link_is_counted(tmp_path, keys):
    keys |= PANELS
    over = {"panels.west.ris.rows": [1, 3]}
    offline = sweep_here(tmp_path / "a", over, 2, keys, metrics=[elements])
    assert means(offline, "elements") == means(offline, "ris_bits") == [6, 10]
    emulated = emulate_here(tmp_path / "b", {"panels.west.ris_link.loss": [0, 1]}, 2, keys)
    assert means(emulated, "sum_rate")[0] == pytest.approx(means(offline, "sum_rate")[0], rel=1e-5)
    assert means(emulated, "ris_link.west_dropped") == means(emulated, "ris_link_dropped") == [0, 1]
    assert means(emulated, "ris_link.east_dropped") == [0, 0]


@pytest.mark.slow
def test_a_panel_that_one_point_leaves_out_keeps_its_keys_at_the_others(tmp_path, keys):
    (file := tmp_path / "two.toml").write_text("panels.east.ris.rows = 1\npanels.west.ris.rows = 2")
    options = "--over", "panels.west=none,{}", "--draws", 1, "--workers", 1, "--json"
    scheme = f"optimizer.scheme={keys['optimizer.scheme']}"
    done = risemu_here("sweep", file, "--set", scheme, *options, "--out", tmp_path / "out")
    assert [point["ris_bits"] for point in json.loads(done.stdout)["points"]] == [8, 24]


def test_a_ues_position_is_swept_and_reaches_designs_and_metrics(tmp_path):
    def design(seen):
        return [[seen.positions_m[0, 0] / 100]], [1, 1]

    def x_m(truth, W, theta):
        return truth.positions_m[0, 0]

    keys = TINY | {"channel.model": "scene", "ue.positions_m": [[10, 20, 1]]}
    keys |= {"optimizer.scheme": design, "optimizer.quantize": False}
    sweep = sweep_here(tmp_path, {"ue.positions_m.0.x": [10, 50]}, 1, keys, metrics=[x_m])
    assert means(sweep, "x_m") == [10, 50]
    assert means(sweep, "power_w") == pytest.approx([0.01, 0.25])


@pytest.mark.slow
def test_an_emulated_point_follows_its_changes(tmp_path, keys):
    keys["changes"] = [{"frame": 2, "set": {"bs.power_dbm": 0}}]
    metrics = {"limit_w": lambda truth, W, theta: truth.power_w}
    sweep = emulate_here(tmp_path / "out", POWERS, 3, keys, metrics=metrics)
    assert sweep.per_draw("limit_w")[0] == pytest.approx([0.1, 0.1, 0.001])
    assert sweep.per_draw("power_w")[0][2] <= 0.001 < sweep.per_draw("power_w")[0][1]


@pytest.mark.slow
def test_the_table_says_which_schemes_kept_their_alphabets(tmp_path):
    fixed = flags({"optimizer.quantize": "false", "ris.rows": 2})
    grid = "--over", "optimizer.scheme=no_sesd,wmmse", "--over", "ris.elements=4,6"
    metric = f"{own_code(tmp_path, 'def n(truth, W, theta): return truth.scenario.ris.columns')}:n"
    options = "--metric", metric, "--draws", 2, "--workers", 1, "--out", tmp_path / "out"
    done = risemu_here("sweep", *fixed, *grid, *options)
    assert done.returncode == 0, done.stderr
    (note,) = [line for line in done.stdout.splitlines() if "optimizer.quantize" in line]
    assert ("no_sesd" in note, "wmmse" in note) == (True, False)
    points = json.loads(risemu_here("sweep", *fixed, *grid, *options, "--json").stdout)["points"]
    assert [(p["quantized"], p["n"]) for p in points] == [(1, 2), (1, 3), (0, 2), (0, 3)]


@pytest.mark.slow
def test_a_channel_that_declares_independent_draws_gets_students_interval(tmp_path):
    def channel(time_s, frequencies_hz):
        gains = 1e-3 * np.random.default_rng(round(time_s * 100)).standard_normal(4)
        return gains[:2, None], gains[None, 2:]

    keys = TINY | {"channel.model": channel, "channel.independent": True}
    keys["optimizer.scheme"] = lambda seen: ([[1]], [1, 1])
    for sweep_with in sweep_here, emulate_here:
        sweep = sweep_with(tmp_path / sweep_with.__name__, {"bs.power_dbm": [30]}, 21, keys)
        error = sweep.per_draw("sum_rate")[0].std(ddof=1) / 21**0.5
        assert sweep.points[0].ci95["sum_rate"] == pytest.approx(2.086 * error, rel=1e-3)


@pytest.mark.parametrize("kept_lines", [0, 1, 3])
def test_a_table_that_was_emptied_is_noticed_and_filled_again(tmp_path, keys, caplog, kept_lines):
    whole = sweep_here(out := tmp_path / "out", POWERS, 2, keys)
    lines = (out / "results.csv").read_text().splitlines(keepends=True)
    (out / "results.csv").write_text("".join(lines[:kept_lines]))
    emptied = open_sweep(out)
    assert "results.csv" in caplog.text
    assert any("results.csv" in warning for warning in emptied.warnings())
    assert means(sweep_here(out, POWERS, 2, keys), "sum_rate") == means(whole, "sum_rate")


def test_a_metrics_column_that_was_emptied_is_refused(tmp_path, keys):
    sweep_here(out := tmp_path / "out", POWERS, 1, keys, metrics={"seven": lambda *_: 7})
    (out / "results.csv").write_text((out / "results.csv").read_text().replace(",7\n", ",\n"))
    with pytest.raises(InputError, match=r"results\.csv.*seven"):
        open_sweep(out)


def test_reading_a_sweep_whose_noise_follows_its_width_is_silent(tmp_path, keys, caplog):
    over = {"carrier.resource_blocks": [1, 2]}
    sweep = sweep_here(tmp_path / "out", over, 1, keys | {"ue.noise_figure_db": 7})
    assert sweep.scenario.ue.noise_w == load_scenario(sweep.folder / "scenario.toml").ue.noise_w
    assert not caplog.messages
