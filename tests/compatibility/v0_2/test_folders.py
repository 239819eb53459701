"""Folders that 65b7d1c wrote open whole, repeat and resume."""

import json
import shutil

import numpy as np
import pytest
from scipy.io import loadmat

from compatibility.comparing import (
    TABLES,
    assert_holds,
    assert_same_column,
    assert_same_table,
    columns_of,
)
from compatibility.outside import risemu
from compatibility.v0_2.scenarios import RELEASED, SWEEPS
from riscore import load_scenario
from risemu import Stepper, open_run
from risemu.sweep import open_sweep, run_sweep


@pytest.fixture
def stored(tmp_path):
    """A copy of a stored folder, since reading one may add to it."""
    return lambda name: shutil.copytree(RELEASED / name, tmp_path / name)


@pytest.mark.parametrize("name", ["finished_run", "killed_run"])
def test_a_run_opens_whole(stored, name, caplog):
    run = open_run(folder := stored(name))
    assert not caplog.records
    for table in TABLES:
        for column, cells in columns_of(folder / f"{table}.csv").items():
            assert_same_column(getattr(run, table)[column], cells)
    frames = len(run.frames["frame"]) // 2
    assert run.summary["frames"] == frames
    assert (run.arrays["H"].shape, run.arrays["W"].shape) == ((frames, 3, 8, 2), (frames, 2, 2, 2))
    assert run.design_arrays["true_G"].shape == (len(run.designs["frame"]), 3, 2, 8)


@pytest.mark.slow
def test_a_run_is_exported_and_reported(stored):
    risemu("export", folder := stored("killed_run"))
    exported = loadmat(folder / "results.mat", simplify_cells=True)
    assert_same_column(exported["frames"]["rate"], columns_of(folder / "frames.csv")["rate"])
    risemu("report", folder)
    assert f"{open_run(folder).summary['sum_rate']:.2f}" in (folder / "report.html").read_text()


@pytest.mark.slow
def test_a_stored_scenario_repeats_every_file_of_its_run(tmp_path):
    before = RELEASED / "finished_run"
    with Stepper(before / "scenario.toml", out=tmp_path) as stepper:
        while not stepper.done:
            stepper.step()
    summary = json.loads((before / "summary.json").read_text())
    assert_holds(stepper.summary, {k: v for k, v in summary.items() if k not in ("run", "code")})
    for table in TABLES:
        assert_same_table(tmp_path / f"{table}.csv", before / f"{table}.csv")
    for file in before.glob("*.npz"):
        with np.load(file) as old, np.load(tmp_path / file.name) as new:
            for name, array in old.items():
                assert new[name].shape == array.shape
                np.testing.assert_allclose(new[name], array, atol=1e-5 * abs(array).max(initial=0))


@pytest.mark.parametrize("name", [*SWEEPS, "emulated_sweep"])
def test_a_sweep_opens_whole(stored, name):
    sweep = open_sweep(stored(name))
    assert (sweep.complete, sweep.runs) == (True, 2 if sweep.emulated else 1)
    columns = columns_of(RELEASED / name / "summary.csv")
    for column in json.loads((RELEASED / name / "sweep.json").read_text())["columns"]:
        assert_same_column([point.mean[column] for point in sweep.points], columns[column])


@pytest.mark.slow
@pytest.mark.parametrize("name", SWEEPS)
def test_an_unfinished_sweep_resumes_to_the_results_of_a_whole_one(stored, name):
    (keys, over), folder = SWEEPS[name], stored(f"unfinished_{name}")
    half = open_sweep(folder)
    assert 0 < half.finished < half.planned == 12
    assert run_sweep(load_scenario(overrides=keys), over, out=folder, workers=1).complete
    assert_same_table(folder / "results.csv", RELEASED / name / "results.csv")
