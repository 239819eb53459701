"""Folders that 2917a0b wrote open whole, repeat and resume."""

import json
import shutil
import sys

import numpy as np
import pytest
from scipy.io import loadmat

from compatibility.comparing import TABLES, assert_holds, assert_same_column, columns_of
from compatibility.outside import GRID, RELEASED, TINY, risemu
from riscore import load_scenario
from risemu.sweep import open_sweep, run_sweep


@pytest.fixture
def stored(tmp_path):
    """A copy of a stored folder, since reading one may add to it."""
    return lambda name: shutil.copytree(RELEASED / name, tmp_path / name)


@pytest.mark.parametrize("name", ["finished_run", "killed_run"])
@pytest.mark.slow
def test_a_run_is_exported_whole_and_reported(stored, name):
    folder = stored(name)
    risemu("export", folder)
    exported = loadmat(folder / "results.mat", simplify_cells=True)
    for table in TABLES:
        for column, cells in columns_of(RELEASED / name / f"{table}.csv").items():
            if cells:
                assert_same_column(exported[table][column], cells)
    frames = len(exported["frames"]["frame"]) // 2
    shapes = {"H": (8, 2), "G": (2, 8), "D": (2, 2), "W": (2, 2), "theta": (8,)}
    assert {key: exported[key].shape for key in shapes} == {
        key: (*shape, frames) for key, shape in shapes.items()
    }
    assert exported["summary"]["frames"] == frames
    assert "antennas = 2" in exported["scenario"]

    risemu("report", folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert f"{exported['frames']['rate'].sum() / frames:.2f}" in page
    assert page.count("<svg") + page.count("<img") >= 4


@pytest.mark.slow
def test_a_stored_scenario_repeats_its_run_with_the_released_controller(risemu_emulator, start):
    before = RELEASED / "finished_run"
    emulation = risemu_emulator(path=before / "scenario.toml", external=["ris_controller"])
    endpoints = emulation.endpoints["channel_emulator"], emulation.endpoints["bbu"]
    controller = start(sys.executable, RELEASED / "own_ris_controller.py", *endpoints)
    assert emulation.wait()["status"] == "done"
    assert controller.wait() == 0
    again = columns_of(emulation.folder / "frames.csv")
    for column, cells in columns_of(before / "frames.csv").items():
        assert_same_column(again[column], cells)


@pytest.mark.slow
def test_a_stored_scenario_repeats_every_file_of_its_run(tmp_path):
    before, after = RELEASED / "finished_run", tmp_path / "again"
    flags = "--set", "run.arrays=true", "--frames", 10, "--seed", 5, "--overwrite", "--json"
    pcap = tmp_path / "precoders.pcap"
    printed = risemu("run", before / "scenario.toml", "--out", after, "--pcap", pcap, *flags)
    assert pcap.stat().st_size > 24
    for text in printed, (after / "summary.json").read_text():
        assert_holds(json.loads(text), json.loads((before / "summary.json").read_text()))
    for table in TABLES:
        again = columns_of(after / f"{table}.csv")
        for column, cells in columns_of(before / f"{table}.csv").items():
            if column != "sent":  # 0.1.0 booked it on arrival; the summary has compared its total
                assert_same_column(again[column], cells)
    for file in "arrays.npz", "snapshot.npz":
        with np.load(before / file) as old, np.load(after / file) as new:
            for name, array in old.items():
                assert new[name].shape == array.shape
                np.testing.assert_allclose(new[name], array, rtol=1e-5, atol=1e-14)


@pytest.mark.parametrize("name", ["sweep", "emulated_sweep"])
def test_a_sweep_opens_whole(stored, name):
    sweep = open_sweep(stored(name))
    assert (sweep.complete, sweep.draws, sweep.emulated) == (True, 3, name == "emulated_sweep")
    for column, cells in columns_of(RELEASED / name / "summary.csv").items():
        if column in sweep.over:
            assert_same_column([point.values[column] for point in sweep.points], cells)
        elif column in sweep.metrics:
            assert_same_column([point.mean[column] for point in sweep.points], cells)
        elif column.endswith("_ci95") and not sweep.emulated:
            assert_same_column([point.ci95[column[:-5]] for point in sweep.points], cells)
        else:
            assert column in ("point", "draws") or column[:-5] in sweep.metrics


@pytest.mark.slow
def test_a_sweep_is_exported_whole_and_reported(stored, tmp_path):
    folder, mat, html = stored("sweep"), tmp_path / "mine.mat", tmp_path / "mine.html"
    risemu("export", folder, "--out", mat, "--overwrite")
    exported = loadmat(mat, simplify_cells=True)
    for column, cells in columns_of(folder / "results.csv").items():
        assert_same_column(exported["results"][column.replace(".", "_")], cells)
    assert exported["sweep"]["complete"]
    risemu("report", folder, "--out", html, "--overwrite")
    page = html.read_text(encoding="utf-8")
    assert all(f"{rate:.2f}" in page for rate in exported["summary"]["sum_rate"])


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_results_of_a_whole_one(stored):
    folder = stored("killed_sweep")
    half = open_sweep(folder)
    assert 0 < half.finished < half.planned == 12
    assert run_sweep(load_scenario(overrides=TINY), GRID, 3, folder, workers=1).complete
    resumed = columns_of(folder / "results.csv")
    for column, cells in columns_of(RELEASED / "sweep" / "results.csv").items():
        assert_same_column(resumed[column], cells)


def test_the_budget_keeps_its_fields_and_its_links_figures():
    before = json.loads((RELEASED / "budget.json").read_text())
    now = json.loads(risemu("budget", "--set", "ris.bits=1", "--json"))
    assert now.keys() >= before.keys()
    for name in "precoder_bits", "ris_bits", "clock", "links", "alternatives":
        assert_holds(now[name], before[name])
