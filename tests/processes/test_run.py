"""Whole runs in four real processes."""

import json

import numpy as np
import pytest

import risemu
from bbu import design
from channel_emulator.propagation import open_draws
from harness import RISEMU, SMALL, flags, is_alive, risemu_here, rows_of, summary_of
from harness import risemu as command
from in_memory import emulate
from naming import names
from riscore import InputError, generator, load_scenario

FAULTY = SMALL | {
    "run.frames": 40,
    "channel.doppler_hz": 3,
    "csi.delay_s": 0.004,
    "csi.error_db": -20,
    "ue.gain": "pilots",
    "optimizer.every_frames": 2,
    "fronthaul.loss": 0.1,
    "fronthaul.jitter_s": 0.002,
    "fronthaul.bit_error_rate": 1e-4,
    "ris_link.jitter_s": 0.06,
    "ris_link.bit_error_rate": 1e-3,
    "ris_link.outages": [[0.1, 0.05]],
}


@pytest.fixture(scope="module")
def default_run(tmp_path_factory):
    here = tmp_path_factory.mktemp("default")
    done = command("run", "--frames", 6, "--seed", 11, "--json", cwd=here)
    assert done.returncode == 0, done.stderr
    (folder,) = (here / "runs").iterdir()
    return json.loads(done.stdout), folder


@pytest.mark.slow
def test_json_is_the_summary_of_four_finished_processes(default_run):
    printed, folder = default_run
    assert printed == summary_of(folder)
    assert (printed["status"], printed["frames"], printed["format"]) == ("done", 6, 1)
    assert set(printed["pids"]) == {"bbu", "aas", "ris_controller", "channel_emulator"}
    assert len(set(printed["pids"].values())) == 4
    assert not any(map(is_alive, printed["pids"].values()))
    assert printed["designs"]["steps"] > printed["designs"]["unproved"] == 0
    for link, messages in ("fronthaul", 6 * 19), ("ris_link", 6):
        counts = printed["links"][link]
        assert counts["sent"] == counts["delivered"] == counts["received"] == messages
        assert counts["late"] == counts["dropped"] == 0


@pytest.mark.slow
def test_the_aas_and_the_surface_hold_exactly_what_design_chooses(default_run):
    printed, folder = default_run
    scenario = load_scenario(folder / "scenario.toml")
    with np.load(folder / "arrays.npz") as arrays:
        H, G, W, theta = (arrays[name] for name in ("H", "G", "W", "theta"))
    offline = [design(H[i], G[i], scenario, rng=generator(11, "design", i)) for i in range(6)]
    np.testing.assert_array_equal(H[5], open_draws(scenario)(5).H)
    np.testing.assert_array_equal(W, [made.W for made in offline])
    np.testing.assert_array_equal(theta, [made.theta for made in offline])
    assert printed["sum_mse"] == pytest.approx(np.mean([made.sum_mse for made in offline]))
    assert printed["sum_mse_measured"] == pytest.approx(printed["sum_mse"], rel=0.03)


@pytest.mark.slow
def test_two_runs_at_once_repeat_a_stored_scenario_byte_for_byte(default_run, start, tmp_path):
    printed, first = default_run
    runs = [start(*RISEMU, "run", first / "scenario.toml", "--json") for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]
    folders = list((tmp_path / "runs").iterdir())
    assert len(folders) == 2
    for folder in folders:
        assert summary_of(folder) | {"pids": None} == printed | {"pids": None}
        for file in first.iterdir():
            if file.name != "summary.json":
                assert (folder / file.name).read_bytes() == file.read_bytes(), file.name


@pytest.mark.slow
def test_results_are_never_overwritten_unasked(default_run):
    _, folder = default_run
    before = {file: file.read_bytes() for file in folder.iterdir()}
    done = risemu_here("run", "--out", folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert names(done.stderr, folder, "--overwrite")
    assert before == {file: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.slow
def test_a_folder_of_other_files_is_not_overwritten_even_when_asked(tmp_path):
    (tmp_path / "scenario.toml").write_text("# mine")
    with pytest.raises(InputError, match=r"scenario\.toml"):
        risemu.run(out=tmp_path, overwrite=True)
    assert (tmp_path / "scenario.toml").read_text() == "# mine"


@pytest.mark.slow
def test_slow_links_make_configurations_late_and_results_worse(default_run, tmp_path):
    on_time, folder = default_run
    slow = {"fronthaul.rate_bps": 1.5e6, "ris_link.rate_bps": 4e4}
    summary = risemu.run(load_scenario(folder / "scenario.toml", slow), out=tmp_path)
    assert summary["links"]["ris_link"]["late"] == 6
    assert summary["links"]["fronthaul"]["dropped_by"]["expired"] > 0
    assert summary["sum_mse"] > 1.5 * on_time["sum_mse"]
    assert summary["sum_mse_measured"] == pytest.approx(summary["sum_mse"], rel=0.03)


@pytest.mark.slow
def test_faults_are_accounted_for_and_do_not_depend_on_the_processes_timing(tmp_path):
    done = risemu_here("run", *flags(FAULTY), "--out", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    for link, receiver, sent in ("fronthaul", "aas", 20 + 720), ("ris_link", "ris_controller", 20):
        counts, events = summary["links"][link], summary["events"][receiver]
        assert counts["sent"] == sent == counts["received"] + counts["dropped"]
        assert 0 < counts["late"] <= counts["delivered"] == counts["received"]
        assert counts["dropped_by"]["lost"] > 0
        refused = sum(count for event, count in events.items() if event.startswith("refused"))
        assert refused == counts["dropped_by"]["corrupt"] > 0
    assert summary["events"]["ris_controller"]["stale"] > 0
    measured = [float(row["mse_measured"]) for row in rows_of(tmp_path)]
    np.testing.assert_allclose(measured, emulate(FAULTY).per_ue("mse_measured").ravel())
