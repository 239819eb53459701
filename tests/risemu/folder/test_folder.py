"""A run folder holds its finished frames wherever its writer stopped."""

import json

import numpy as np
import pytest

from harness import SMALL, rows_of
from in_memory import emulate
from riscore import InputError, load_scenario
from risemu.folder import layout
from risemu.folder.recorder import Recorder
from risemu.folder.summary import open_run

KEYS = SMALL | {"run.frames": 5, "fronthaul.loss": 0.1}


@pytest.fixture(scope="module")
def results():
    return emulate(KEYS)


def record(folder, results, status="done"):
    scenario = load_scenario(overrides=KEYS)
    if not folder.exists():
        layout.claim(folder, scenario, overwrite=False)
    recorder = Recorder(folder, scenario, {})
    for result in results:
        recorder.record(result)
    return recorder.close(status, "") if status else recorder


def test_the_summary_is_the_mean_of_the_frames(tmp_path, results):
    summary = record(tmp_path / "run", results)
    assert summary == open_run(tmp_path / "run")[1]
    assert summary["sum_mse"] == pytest.approx(results.per_ue("mse").sum() / 5)
    assert summary["sum_rate"] == pytest.approx(results.per_ue("rate").sum() / 5)
    assert summary["ues"][1]["ber"] == pytest.approx(results.per_ue("ber")[:, 1].mean())
    assert summary["links"]["fronthaul"]["dropped"] == results.link_count("fronthaul", "lost") > 0


@pytest.mark.parametrize("missing_bytes", [1, 40, 200])
def test_a_frame_that_was_cut_short_is_left_out_and_can_be_written_again(
    tmp_path, results, missing_bytes
):
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    record(whole, results)
    record(cut, results[:3], status=None)
    table = cut / "frames.csv"
    table.write_bytes(table.read_bytes()[:-missing_bytes])
    summary = open_run(cut)[1]
    assert (summary["status"], summary["frames"]) == ("running", 2)
    assert summary["links"]["ris_link"]["sent"] == 2

    record(cut, results[2:])
    assert {f.name: f.read_bytes() for f in cut.iterdir()} == {
        f.name: f.read_bytes() for f in whole.iterdir()
    }


def test_missing_frames_are_a_gap(tmp_path, results):
    summary = record(tmp_path / "run", [results[0], results[3], results[4]])
    assert summary["gaps"] == [{"node": "channel_emulator", "first_frame": 1, "last_frame": 2}]
    assert np.load(tmp_path / "run" / "arrays.npz")["frame"].tolist() == [0, 3, 4]


def test_overwriting_removes_a_runs_files_and_no_others(tmp_path, results):
    folder = record(tmp_path / "run", results).folder
    for name in "notes.txt", "report.html":
        (folder / name).write_text("text")
    layout.claim(folder, load_scenario(), overwrite=True)
    assert {f.name for f in folder.iterdir()} == {
        "notes.txt",
        "report.html",
        "scenario.toml",
        *layout.TABLES,
    }
    assert rows_of(folder) == []


def test_a_later_format_is_refused_by_number(tmp_path, results):
    summary = record(tmp_path / "run", results)
    (summary.folder / "summary.json").write_text(json.dumps(summary | {"format": 2}))
    with pytest.raises(InputError, match="has format 2, and this risemu reads up to 1"):
        open_run(summary.folder)
