"""Tables that were sorted or saved again read the same, or the message names the file and row."""

import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from harness import rows_of
from naming import naming
from riscore import InputError
from risemu.folder import open_run, sheets
from risemu.folder.sheets import Kind, Sheet
from risemu.folder.summary import Tally
from risemu.folder.tables import TableReader

NAMES = ("frames", "links", "designs", "convergence", "events")
SAVED = {
    "with an index": lambda table: table.to_csv().encode(),
    "semicolons": lambda table: table.to_csv(index=False, sep=";", decimal=",").encode("utf-8-sig"),
    "UTF-16 and tabs": lambda table: table.to_csv(index=False, sep="\t").encode("utf-16"),
    "quotes": lambda table: table.to_csv(index=False, quoting=csv.QUOTE_ALL).encode(),
    "CR and no last": lambda table: table.to_csv(index=False, lineterminator="\r").encode()[:-1],
    "a title": lambda table: b"My run,,\r\n\r\n" + table.to_csv(index=False).encode() + b",,\r\n",
    "columns moved": lambda table: table.iloc[:, ::-1].assign(note="a, b").to_csv().encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_shuffled_and_saved_again_the_tables_read_the_same(finished, folder, form, monkeypatch):
    monkeypatch.setattr(sheets, "_BLOCK_BYTES", 500)
    for name in NAMES:
        table = pd.DataFrame(getattr(open_run(finished), name))
        (folder / f"{name}.csv").write_bytes(SAVED[form](table.sample(frac=1, random_state=1)))
    run, original = open_run(folder), open_run(finished)
    assert run.summary == original.summary
    assert run.doubts == []
    for name in NAMES:
        np.testing.assert_equal(getattr(run, name), getattr(original, name))


def edit(file, row, column, cell):
    rows = [line.split(",") for line in file.read_text().splitlines()]
    rows[row - 1][rows[0].index(column)] = cell
    file.write_text("".join(",".join(cells) + "\n" for cells in rows))


@pytest.mark.parametrize(
    ("name", "column", "cell", "problem"),
    [
        ("frames", "mse", "nan", ["mse", "'nan'", "finite"]),
        ("frames", "rate", "", ["rate", "''"]),
        ("frames", "power_w", "nan", ["power_w", "nan"]),
        ("frames", "sinr_db", "1e9", ["sinr_db", 1e9]),
        ("frames", "ue", "0", ["frame", "ue", "row 2"]),
        ("frames", "ue", "3", [("ue", 3)]),
        ("frames", "frame", "0.5", ["frame", "'0.5'", "whole"]),
        ("frames", "ber", "0,5", [(14, 13)]),
        ("links", "sent", "-1", ["sent", "'-1'"]),
        ("links", "link", "uplink", ["link", "'uplink'"]),
        ("designs", "solve_s", "#DIV/0!", ["solve_s", "'#DIV/0!'"]),
        ("convergence", "sum_mse", "inf", ["sum_mse", "'inf'"]),
        ("events", "node", "", ["node", "''"]),
    ],
)
def test_a_wrong_cell_is_named(folder, name, column, cell, problem):
    edit(folder / f"{name}.csv", 3, column, cell)
    with pytest.raises(InputError, match=naming(f"{name}.csv, row 3", *problem)):
        getattr(open_run(folder), name)


def test_a_wrong_cell_is_named_in_a_last_row_without_its_line_end(folder):
    edit(file := folder / "designs.csv", 6, "steps", "nan")
    file.write_text(file.read_text().rstrip())
    with pytest.raises(InputError, match=naming("designs.csv, row 6", "steps", "'nan'")):
        open_run(folder)


@pytest.mark.parametrize(
    ("gone", "named"),
    [
        (slice(5, 6), ["frames.csv, row 5", "frame 1", (2, 3)]),
        (slice(4, 7), ["links.csv, row 4", "frames.csv", 1]),
        (slice(0, 1), ["frames.csv, row 1", ("frame", "ue", "mse")]),
    ],
)
def test_missing_rows_are_named(folder, gone, named):
    lines = (file := folder / "frames.csv").read_text().splitlines(keepends=True)
    del lines[gone]
    file.write_text("".join(lines))
    with pytest.raises(InputError, match=naming(*named)):
        open_run(folder)


@pytest.mark.parametrize("name", ["frames", "links", "designs", "events"])
def test_a_table_that_lost_its_last_row_is_doubted(folder, name, caplog):
    lines = (file := folder / f"{name}.csv").read_text().splitlines(keepends=True)
    file.write_text("".join(lines[:-1]))
    (doubt,) = open_run(folder).doubts
    assert file.name in doubt
    assert doubt in caplog.text


@pytest.mark.parametrize("kept", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_an_emptied_table_of_a_finished_run_is_named(folder, name, kept, caplog):
    lines = (file := folder / f"{name}.csv").read_text().splitlines(keepends=True)
    file.write_text("".join(lines[:kept]))
    if name == "convergence":
        assert len(open_run(folder).convergence["frame"]) == 0
        assert file.name in caplog.text
    else:
        with pytest.raises(InputError, match=re.escape(file.name)):
            open_run(folder)


def test_a_frame_without_a_configuration_has_a_blank_delay(tmp_path, record, results):
    silent = [replace(result, reports=[]) for result in results]
    record(tmp_path, silent[:3], status=None)
    (file := tmp_path / "links.csv").write_text(file.read_text().replace(",\n", ",nan\n"))
    record(tmp_path, silent[3:], rejoin=True)  # writes the earlier rows again
    assert [row["delay_s"] for row in rows_of(tmp_path, "links.csv")] == [""] * 10


def test_following_tables_as_they_grow_gives_the_same_totals(finished, tmp_path, scenario):
    for name in NAMES:
        (tmp_path / f"{name}.csv").write_bytes((finished / f"{name}.csv").read_bytes())
    content, tally = (finished / "frames.csv").read_bytes(), Tally(scenario)
    tables = TableReader(tmp_path, scenario)
    for end in range(0, len(content) + 97, 97):
        (tmp_path / "frames.csv").write_bytes(content[:end])
        tally.follow(tables)
        assert tally.frames == max(content[:end].count(b"\n") - 1, 0) // 3
    assert tally.summary(finished, stored := open_run(finished).summary) == stored


@pytest.mark.parametrize(
    ("rows", "counts"),
    [
        ("1.234;0,5", [1234]),
        ("1,234;0.5", [1234]),
        ("1 234;5", [1234]),
        ("12.0;1e-3", [12]),
        ("1,234;5", None),
        ("1.000;5", None),
        ("1;0,5\n2;0.5", None),
    ],
)
def test_a_separator_is_taken_only_where_the_file_shows_its_meaning(tmp_path, rows, counts):
    (file := tmp_path / "table.csv").write_text(f"a;b\n{rows}\n")
    sheet = Sheet(file, {"a": Kind.COUNT, "b": Kind.NUMBER})
    if counts:
        assert sheet.read()["a"].tolist() == counts
    else:
        with pytest.raises(InputError, match=r"table\.csv, row [23]: "):
            sheet.read()


def test_one_ues_blank_power_is_named_in_the_first_row_too(folder):
    edit(folder / "frames.csv", 2, "power_w", "nan")
    with pytest.raises(InputError, match=naming("frames.csv, row 2", "power_w", "nan")):
        open_run(folder)
