"""Resuming a sweep, and never mixing two."""

import codecs
import json
import math

import pytest

from harness import SMALL
from riscore import InputError
from risemu.sweep import open_sweep
from risemu.sweep.plots import figures
from sweeping import channel_file, sweep_here

GRID = {"bs.power_dbm": [20, 30], "optimizer.weights": [None, [2, 1, 1]]}


@pytest.fixture
def results(tmp_path):
    """The table of a finished sweep of three draws."""
    return sweep_here(tmp_path / "out", GRID, 3).folder / "results.csv"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_a_table_cut_anywhere_resumes_to_the_same_bytes(results):
    whole, seen = contents(results.parent), []
    table = whole["results.csv"]
    for cut in (0, 10, table.index(b"\n") + 1, len(table) // 2, len(table) - 3, len(table) - 1):
        results.write_bytes(table[:cut])
        kept = max(0, table[:cut].count(b"\n") - 1)
        stopped = open_sweep(results.parent)
        assert (stopped.finished, stopped.complete) == (kept, False)
        seen.clear()
        assert sweep_here(results.parent, GRID, 3, watch=lambda n, _: seen.append(n)).complete
        assert seen[0] == kept
        assert contents(results.parent) == whole


def test_a_sweep_without_results_can_be_read_and_drawn(results):
    results.unlink()
    sweep = open_sweep(results.parent)
    assert math.isnan(sweep.points[0].mean["sum_rate"])
    assert "Unfinished: 0 of 12" in figures(sweep, ["sum_rate"])["sum_rate"].get_suptitle()


def test_more_draws_only_add_rows(results, tmp_path):
    seen = []
    sweep_here(results.parent, GRID, 5, watch=lambda *progress: seen.append(progress))
    assert seen[0] == (12, 20)
    assert contents(results.parent) == contents(sweep_here(tmp_path / "new", GRID, 5).folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"keys": SMALL | {"ue.noise_dbm": -90}}, "ue.noise_dbm was -100.0, and is now -90.0"),
        ({"keys": SMALL | {"run.seed": 1}}, "run.seed was 0, and is now 1"),
        ({"over": GRID | {"bs.power_dbm": [20, 40]}}, "was --over bs.power_dbm=20,30 .*=20,40"),
        ({"over": dict(reversed(GRID.items()))}, "the grid was"),
        ({"emulate": True}, "made without --emulate"),
        ({"draws": 2}, "already holds 3 draws"),
    ],
)
def test_other_settings_are_refused_by_name(results, change, message):
    before = contents(results.parent)
    with pytest.raises(InputError, match=message):
        sweep_here(results.parent, **{"over": GRID, "draws": 3} | change)
    assert contents(results.parent) == before


def test_a_channel_file_may_move_but_not_change(tmp_path):
    over, out = {"bs.power_dbm": [30]}, tmp_path / "out"
    channel_file(file := tmp_path / "a.npz", draws=5)
    sweep_here(out, over, 2, {"channel.file": file})
    file = file.rename(tmp_path / "b.npz")
    assert sweep_here(out, over, 3, {"channel.file": file}).finished == 3
    channel_file(file, draws=5, seed=1)
    with pytest.raises(InputError, match=r"contents of channel\.file = .*b\.npz"):
        sweep_here(out, over, 4, {"channel.file": file})


def test_overwriting_removes_only_a_sweeps_own_files(results):
    (results.parent / "notes.txt").write_text("mine")
    assert sweep_here(results.parent, {"ris.bits": [2]}, 1, overwrite=True).finished == 1
    assert (results.parent / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["scenario.toml", "results.csv", "sum_rate.png"])
def test_someone_elses_file_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} that is not a sweep's"):
        sweep_here(tmp_path, GRID, 1, overwrite=True)
    assert contents(tmp_path) == {name: b"mine"}


def test_two_sweeps_cannot_write_one_folder(tmp_path):
    with pytest.raises(InputError, match="another sweep is writing"):
        sweep_here(tmp_path, GRID, 1, watch=lambda *_: sweep_here(tmp_path, GRID, 1))


def test_a_table_saved_on_windows_reads_the_same(results):
    before = open_sweep(results.parent)
    results.write_bytes(codecs.BOM_UTF8 + results.read_bytes().replace(b"\n", b"\r\n"))
    assert open_sweep(results.parent) == before
    assert sweep_here(results.parent, GRID, 4).finished == 16


@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: [lines[0], *sorted(lines[1:])],
        lambda lines: lines[:3] + lines[4:],
        lambda lines: [*lines, lines[-1]],
        lambda lines: [line.replace(",", ";") for line in lines],
        lambda lines: [line.replace("\n", "\r") for line in lines],
    ],
)
def test_an_edited_table_is_refused_and_left_alone(results, edit):
    results.write_text(edited := "".join(edit(results.read_text().splitlines(keepends=True))))
    with pytest.raises(InputError, match=r"results\.csv is not as risemu wrote it"):
        sweep_here(results.parent, GRID, 3)
    assert results.read_bytes() == edited.encode()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format": 2}, "has format 2"), ({"over": {}}, "not as risemu"), ({"draws": 0}, "not as")],
)
def test_an_unknown_manifest_is_refused(results, change, message):
    file = results.with_name("sweep.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(InputError, match=message):
        open_sweep(results.parent)
