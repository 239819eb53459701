"""Resuming a sweep, and never mixing two."""

import csv
import errno
import itertools
import json
import math
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from harness import ROOT, SMALL, risemu_here
from naming import names, naming
from riscore import InputError, RunError
from risemu.sweep import open_sweep
from risemu.sweep.plots import figures
from risemu.sweep.store.table import csv_lines
from sweeping import channel_file, sweep_here

GRID = {"bs.power_dbm": [20, 30], "optimizer.weights": [None, [2, 1, 1]]}


@pytest.fixture(autouse=True)
def designs_take_no_time(monkeypatch):
    """Then a table repeats to the byte."""
    monkeypatch.setattr("risemu.sweep.jobs.time", SimpleNamespace(perf_counter=lambda: 0.0))


@pytest.fixture
def results(tmp_path):
    """The table of a finished sweep of three draws."""
    return sweep_here(tmp_path / "out", GRID, 3).folder / "results.csv"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.slow
def test_a_table_cut_anywhere_resumes_to_the_same_bytes(results):
    whole, seen = contents(results.parent), []
    table = whole["results.csv"]
    for cut in (0, 10, table.index(b"\n") + 1, len(table) // 2, len(table) - 3, len(table) - 1):
        results.write_bytes(table[:cut])
        results.with_name("summary.csv").unlink()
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
    assert names(figures(sweep)["sum_rate"].get_suptitle(), (0, 12))


@pytest.mark.slow
def test_more_draws_only_add_rows(results, tmp_path):
    seen = []
    sweep_here(results.parent, GRID, 5, watch=lambda *progress: seen.append(progress))
    assert seen[0] == (12, 20)
    assert contents(results.parent) == contents(sweep_here(tmp_path / "new", GRID, 5).folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"keys": SMALL | {"ue.noise_dbm": -90}}, ("ue.noise_dbm", -100.0, -90.0)),
        ({"keys": SMALL | {"run.seed": 1}}, ("run.seed", 0, 1)),
        ({"over": GRID | {"bs.power_dbm": [20, 40]}}, ("bs.power_dbm=20,30", "bs.power_dbm=20,40")),
        ({"over": dict(reversed(GRID.items()))}, (*GRID, *reversed(GRID))),
        ({"emulate": True}, "--emulate"),
        ({"draws": 2}, "3 draws"),
    ],
)
def test_other_settings_are_refused_by_name(results, change, named):
    before = contents(results.parent)
    with pytest.raises(InputError, match=naming(named, "--overwrite")):
        sweep_here(results.parent, **{"over": GRID, "draws": 3} | change)
    assert contents(results.parent) == before


def test_a_channel_file_may_move_but_not_change(tmp_path):
    over, out = {"bs.power_dbm": [30]}, tmp_path / "out"
    channel_file(file := tmp_path / "a.npz", draws=5)
    sweep_here(out, over, 2, {"channel.file": file})
    file = file.rename(tmp_path / "b.npz")
    assert sweep_here(out, over, 3, {"channel.file": file}).finished == 3
    channel_file(file, draws=5, seed=1)
    with pytest.raises(InputError, match=naming(f"channel.file = {file}", "--overwrite")):
        sweep_here(out, over, 4, {"channel.file": file})


def test_overwriting_removes_only_a_sweeps_own_files(results):
    folder = results.parent
    assert risemu_here("export", folder).returncode == 0
    mine = dict.fromkeys(["notes.txt", "report.html", "sum_rate.csv", "summary.csv"], b"mine")
    for name, content in mine.items():
        (folder / name).write_bytes(content)
    assert sweep_here(folder, {"ris.bits": [2]}, 1, overwrite=True).finished == 1
    mine["summary_edited.csv"] = mine.pop("summary.csv")
    assert mine.items() <= contents(folder).items()
    assert not (folder / "results.mat").exists()


def test_a_released_sweep_gains_draws_and_keeps_its_columns(tmp_path):
    folder = Path(shutil.copytree(ROOT / "tests/compatibility/released/sweep", tmp_path / "out"))
    old, table = open_sweep(folder), (folder / "results.csv").read_bytes()
    assert sweep_here(folder, old.over, 4, old.scenario.to_keys()).metrics == old.metrics
    assert (folder / "results.csv").read_bytes().startswith(table)
    assert not list(folder.glob("*_edited*"))
    assert "rate_0" in sweep_here(folder, old.over, 1, overwrite=True).metrics


@pytest.mark.parametrize("writes", range(3))
def test_a_disk_that_is_full_at_the_start_blocks_no_retry(tmp_path, monkeypatch, writes):
    real, count = Path.replace, itertools.count()

    def replace(draft, target):
        if next(count) >= writes:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(RunError, match="No space left"):
        sweep_here(tmp_path, GRID, 2)
    monkeypatch.undo()
    assert sweep_here(tmp_path, {"ris.bits": [2]}, 1).complete


@pytest.mark.parametrize("name", ["scenario.toml", "results.csv", "sum_rate.png"])
def test_someone_elses_file_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        sweep_here(tmp_path, GRID, 1, overwrite=True)
    assert contents(tmp_path) == {name: b"mine"}


def test_two_sweeps_cannot_write_one_folder(tmp_path):
    with pytest.raises(InputError) as refusal:
        sweep_here(
            tmp_path, GRID, 1, watch=lambda *_: sweep_here(tmp_path, GRID, 1, overwrite=True)
        )
    assert names(str(refusal.value), tmp_path, "--out", without=["--overwrite"])


def edited(file, edit):
    file.write_bytes(content := "".join(edit(file.read_text().splitlines(keepends=True))).encode())
    return content


def with_cell(lines, row, column, text):
    table = list(csv.reader(lines))
    table[row - 1][table[0].index(column)] = text
    return [csv_lines(table).decode()]


def as_in_germany(lines):
    rows = csv.reader(lines)
    return (";".join(re.sub(r"(\d)\.(\d)", r"\1,\2", c) for c in row) + "\r\n" for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: ["\ufeff", *(line.replace("\n", "\r\n") for line in lines)],
        lambda lines: [lines[0], *sorted(lines[1:])],
        lambda lines: [lines[0], *lines[:1:-1], lines[1].rstrip()],
        lambda lines: [*lines[:-1], lines[-1].rstrip()],
        lambda lines: [line.replace("\n", "\r") for line in lines],
        lambda lines: [f"note,{line}" for line in lines],
        as_in_germany,
    ],
)
def test_a_table_that_was_saved_anew_reads_and_resumes_the_same(results, tmp_path, edit):
    before, content = open_sweep(results.parent), edited(results, edit)
    assert open_sweep(results.parent) == before
    assert sweep_here(results.parent, GRID, 3) == before
    assert results.read_bytes() == content
    sweep_here(results.parent, GRID, 4)
    fresh = sweep_here(tmp_path / "fresh", GRID, 4).folder / "results.csv"
    assert results.read_bytes() == fresh.read_bytes()
    assert results.with_name("results_edited.csv").read_bytes() == content


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (lambda lines: lines[:3] + lines[4:], ["point 2", "draw 0"]),
        (lambda lines: [*lines, lines[2]], [("row 14", "row 3")]),
        (lambda lines: with_cell(lines, 5, "sum_rate", "nan"), ["row 5", "sum_rate"]),
        (lambda lines: with_cell(lines, 2, "rate_1", ""), ["row 2", "rate_1"]),
        (
            lambda lines: with_cell(lines, 7, "power_w", "#DIV/0!"),
            ["row 7", "power_w", "'#DIV/0!'"],
        ),
        (lambda lines: with_cell(lines, 4, "draw", "3"), ["row 4", ("draw", 3)]),
        (lambda lines: with_cell(lines, 1, "sum_mse", "mse"), ["row 1", "sum_mse"]),
    ],
)
def test_a_table_that_lost_something_is_refused_and_left_alone(results, edit, named):
    content = edited(results, edit)
    with pytest.raises(InputError, match=naming("results.csv", *named)):
        sweep_here(results.parent, GRID, 3)
    assert results.read_bytes() == content


@pytest.mark.slow
def test_a_large_table_reads_the_same_from_disk(results, monkeypatch):
    before = open_sweep(results.parent)
    monkeypatch.setattr("risemu.sweep.store.table._IN_MEMORY_BYTES", 0)
    monkeypatch.setattr("risemu.folder.sheets._BLOCK_BYTES", 400)
    assert open_sweep(results.parent) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "named"),
    [({"format": 9}, "format 9"), ({"over": {}}, "sweep.json"), ({"draws": 0}, "sweep.json")],
)
def test_an_unknown_manifest_is_refused(results, change, named):
    file = results.with_name("sweep.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(InputError, match=naming(named)):
        open_sweep(results.parent)
