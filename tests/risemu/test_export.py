import json

import numpy as np
import pytest
from scipy.io import loadmat

from channel_emulator.files import fit_to_file
from channel_emulator.propagation import open_draws
from riscore import InputError, load_scenario
from risemu.export import export_mat

SCENARIO = '[channel]\nfile = "büro.mat"\n'


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "run").mkdir()
    (folder / "scenario.toml").write_text(SCENARIO, encoding="utf-8")
    return folder


def exported(folder, **options):
    export_mat(folder, folder / "out.mat")
    return loadmat(folder / "out.mat", **(options or {"simplify_cells": True}))


def test_summary_and_scenario(folder):
    summary = {
        "frames": 3,
        "seed": 2**63 - 1,
        "links": {"fronthaul": {"sent": 7}},
        "rates": [1, None],
        "notes": ["a", "bc"],
        "points": [{"bs.power_dbm": 30}, {"bs.power_dbm": 40}],
        "nothing": {},
        "empty": [],
    }
    (folder / "summary.json").write_text(json.dumps(summary))
    result = exported(folder)
    assert result["scenario"] == SCENARIO
    read = result["summary"]
    assert isinstance(read["frames"], float)
    assert (read["seed"], read["links"]) == (2**63 - 1, {"fronthaul": {"sent": 7}})
    np.testing.assert_equal(read["rates"], [1, np.nan])
    assert list(read["notes"]) == ["a", "bc"]
    assert read["points"] == [{"bs_power_dbm": 30}, {"bs_power_dbm": 40}]


def test_each_csv_is_a_struct_of_columns_without_its_cut_line(folder):
    (folder / "2 points.csv").write_bytes(
        b'bs.power_dbm,bs_power_dbm,scheme,late\r\n30,-inf,"a,b",True\r\n,1e-3,joint,false\r\n4,5,c,tr'
    )
    (folder / "frames.csv").write_text("frame,mse\n")
    (folder / "killed.csv").write_text("fra")
    result = exported(folder, mat_dtype=True)
    table = result["x2_points"][0, 0]
    np.testing.assert_equal(table["bs_power_dbm"], [[30], [np.nan]])
    np.testing.assert_equal(table["bs_power_dbm_2"], [[-np.inf], [1e-3]])
    np.testing.assert_array_equal(table["late"], [[True], [False]], strict=True)
    assert [cell.item() for cell in table["scheme"][:, 0]] == ["a,b", "joint"]
    assert result["frames"][0, 0]["mse"].size == 0


@pytest.mark.parametrize("sizes", [(5, 6, 4, 3), (4, 4, 4, 4), (1, 4, 2, 2), (3, 4, 1, 1)])
def test_arrays_have_frames_last_and_run_as_a_channel_file(folder, sizes):
    F, N, M, K = sizes
    rng = np.random.default_rng(0)
    shapes = {"H": (N, M), "G": (K, N), "D": (K, M), "W": (M, K), "theta": (N,)}
    arrays = {name: rng.normal(size=(F, *shape, 2)) @ [1, 1j] for name, shape in shapes.items()}
    np.savez(folder / "arrays.npz", **arrays, frame=np.arange(F))
    result = exported(folder, squeeze_me=False)
    scenario, _ = fit_to_file(load_scenario(None, {"channel.file": folder / "out.mat"}), F)
    for frame in range(F):
        for name, array in arrays.items():
            np.testing.assert_array_equal(result[name][..., frame], array[frame])
        for name, matrix in vars(open_draws(scenario)(frame)).items():
            np.testing.assert_array_equal(matrix, arrays[name][frame])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", '{"frames": ', r"summary\.json"),
        ("arrays.npz", "PK", r"arrays\.npz"),
        ("frames.csv", "a,b\n1\n2,3\n", r"frames\.csv: line 2 has 1 fields, not 2"),
    ],
)
def test_damage_is_refused_and_leaves_nothing(folder, name, content, message):
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=message):
        exported(folder)
    assert {file.name for file in folder.iterdir()} == {"scenario.toml", name}


def test_wrong_folders_are_refused(folder):
    with pytest.raises(InputError, match=r"no scenario\.toml"):
        export_mat(folder.parent, folder / "out.mat")
    with pytest.raises(InputError, match="cannot write"):
        export_mat(folder, folder / "absent" / "out.mat")
