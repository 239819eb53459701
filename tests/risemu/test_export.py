"""Exports, read back with SciPy and compared with the folder's own files."""

import shutil
import tomllib

import numpy as np
import pytest
from scipy.io import loadmat

from channel_emulator.files import fit_to_file
from channel_emulator.propagation import open_draws
from harness import SMALL, risemu_here, rows_of, summary_of
from naming import lines_naming, names, naming
from riscore import InputError, load_scenario
from risemu import Stepper, export, run
from risemu.folder import arrays as reading
from risemu.folder.claiming import claim
from risemu.paper.draws import POWERS_DBM, SCHEMES
from risemu.report import write_report
from sweeping import write_sweep

SEED = 2**63 - 1


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Every size is 4, so no shape tells where the frames are."""
    keys = {"ris.rows": 2, "ris.columns": 2, "ue.count": 4, "channel.direct": True}
    return run(load_scenario(overrides=keys), 4, tmp_path_factory.mktemp("run"), seed=SEED).folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def exported(folder, **options):
    export.export_mat(folder, folder / "out.mat")
    return loadmat(folder / "out.mat", **(options or {"simplify_cells": True}))


def as_if_killed(folder):
    """Leave the arrays in a spool, no summary, and the last frame's last row cut short."""
    arrays = dict(np.load(folder / "arrays.npz"))
    records = np.zeros(4, reading.spools(folder, load_scenario(folder / "scenario.toml"))[0].record)
    for name, values in arrays.items():
        records[name] = values
    records.tofile(folder / "arrays.part")
    for name in ("arrays.npz", "summary.json"):
        (folder / name).unlink()
    (folder / "frames.csv").write_bytes((folder / "frames.csv").read_bytes()[:-3])
    return arrays


@pytest.mark.slow
def test_a_runs_tables_summary_and_scenario(folder):
    (folder / "my notes.csv").write_text("a,b\n1\n")
    assert risemu_here("export", folder).returncode == 0
    assert risemu_here("export", folder).returncode == 2
    result, summary = loadmat(folder / "results.mat", simplify_cells=True), summary_of(folder)
    assert tomllib.loads(result["scenario"])["run"]["seed"] == SEED
    assert isinstance(result["summary"]["frames"], float)
    assert result["summary"]["sum_mse"] == summary["sum_mse"]
    assert result["summary"]["links"] == summary["links"]
    assert result["summary"]["ues"] == summary["ues"]
    for name in ("frames", "links", "designs", "convergence"):
        rows = rows_of(folder, f"{name}.csv")
        for column in rows[0]:
            kind = str if column == "link" else float
            assert list(result[name][column]) == [kind(row[column]) for row in rows]
    assert result["events"]["count"].size == 0


@pytest.mark.slow
def test_arrays_have_frames_last_and_run_as_a_channel_file(folder):
    result, arrays = exported(folder), dict(np.load(folder / "arrays.npz"))
    scenario, _ = fit_to_file(load_scenario(None, {"channel.file": folder / "out.mat"}), 4)
    for frame in range(4):
        for name, array in arrays.items():
            np.testing.assert_array_equal(result[name][..., frame], array[frame])
        for name, matrix in vars(open_draws(scenario)(frame)).items():
            np.testing.assert_array_equal(matrix, arrays[name][frame])


@pytest.mark.slow
@pytest.mark.parametrize("writable", [True, False])
def test_a_killed_run_gives_its_finished_frames(folder, writable, monkeypatch, caplog):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    arrays = as_if_killed(folder)
    if not writable:  # A folder's mode would not stop root.
        monkeypatch.setattr("risemu.folder.arrays.Spool.pack", refuse)
    result = exported(folder)
    assert result["summary"]["frames"] == 3
    assert any(names(message, folder, (3, 4)) for message in caplog.messages)
    assert [result[table]["frame"].max() for table in ("frames", "links")] == [2, 2]
    np.testing.assert_array_equal(np.moveaxis(result["H"], -1, 0), arrays["H"][:3])
    assert (folder / "arrays.part").exists()
    if writable:
        np.testing.assert_array_equal(dict(np.load(folder / "arrays.npz"))["W"], arrays["W"][:3])
    else:
        assert lines_naming(caplog.text, "arrays.npz", "Permission denied")


def test_a_run_with_no_finished_frame(tmp_path):
    claim(tmp_path, load_scenario(), overwrite=False).release()
    result = exported(tmp_path)
    assert np.isnan(result["summary"]["sum_mse"])
    assert "H" not in result


def test_an_unfinished_sweep(tmp_path, caplog):
    over = {"channel.direct": [True, False], "optimizer.weights": [None, [1, 2, 3]]}
    write_sweep(tmp_path, over, rows=5)
    with (tmp_path / "results.csv").open("a") as table:
        table.write(",,,,,,,,\n")  # as a spreadsheet saves an empty row
    result = exported(tmp_path)
    assert any(names(message, tmp_path, (5, 8)) for message in caplog.messages)
    assert (result["sweep"]["draws"], result["sweep"]["complete"]) == (2, False)
    assert list(result["results"]["sum_rate"]) == [0, 1, 2, 3, 4]
    summary = result["summary"]
    assert list(summary["optimizer_weights"]) == ["none", "[1, 2, 3]"] * 2
    assert list(summary["sum_rate"]) == [2, 1, 2, 3]
    assert np.isnan(summary["sum_rate_ci95"]).tolist() == [False, True, True, True]
    direct = exported(tmp_path, mat_dtype=True)["summary"][0, 0]["channel_direct"]
    np.testing.assert_array_equal(direct, [[True], [True], [False], [False]], strict=True)


@pytest.mark.slow
def test_the_papers_folder_brings_its_own_tables_and_figure(tmp_path):
    over = {"optimizer.scheme": list(SCHEMES), "bs.power_dbm": list(POWERS_DBM)}
    write_sweep(tmp_path, over, rows=2 * len(SCHEMES) * len(POWERS_DBM))
    (tmp_path / "convergence.csv").write_text("scheme;iteration\rsesd;1\rsesd;2")
    (tmp_path / "convergence.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    assert list(exported(tmp_path)["convergence"]["iteration"]) == [1, 2]
    write_report(tmp_path, tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'alt="Convergence" src="data:image/png;base64,iVBORw0KGgo="' in html


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "content"),
    [("summary.json", '{"frames": '), ("arrays.npz", "PK"), ("convergence.csv", "frame,b\n1\n")],
)
def test_damage_is_refused_and_leaves_nothing(folder, name, content):
    (folder / name).write_text(content)
    before = set(folder.iterdir())
    with pytest.raises(InputError, match=name):
        exported(folder)
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize("mapped_bytes", [0, 2**30])
def test_a_carriers_arrays_and_its_designs(tmp_path, monkeypatch, mapped_bytes):
    monkeypatch.setattr(reading, "MAPPED_BYTES", mapped_bytes)
    monkeypatch.setattr(reading, "_CHUNK_BYTES", 1)
    keys = {"carrier.resource_blocks": 4, "carrier.blocks_per_precoder": 2, "csi.error_db": -10}
    with Stepper(load_scenario(overrides=SMALL | keys), tmp_path, frames=3) as stepper:
        while not stepper.done:
            stepper.step()
    result = exported(tmp_path)
    assert result["sinr_db_by_block"].shape == (4, 3, 3)
    assert result["design_W"].shape == (2, 4, 3, 3)
    for prefix, file in ("", "arrays.npz"), ("design_", "design_arrays.npz"):
        for name, array in dict(np.load(tmp_path / file)).items():
            np.testing.assert_array_equal(result[prefix + name], np.moveaxis(array, 0, -1))


@pytest.mark.slow
def test_wrong_folders_and_oversized_arrays_are_refused(folder, monkeypatch):
    with pytest.raises(InputError, match=naming("scenario.toml")):
        export.export_mat(folder.parent, folder / "out.mat")
    with pytest.raises(InputError, match=naming("absent/out.mat", "--out")):
        export.export_mat(folder, folder / "absent" / "out.mat")
    monkeypatch.setattr(export, "MAX_VARIABLE_BYTES", 4 * 16 * 16 - 1)
    with pytest.raises(InputError, match=naming("GiB", "risemu.open_run")):
        exported(folder)
