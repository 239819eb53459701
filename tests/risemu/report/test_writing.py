"""Where a report may be saved, and what a refusal leaves behind."""

import errno
import os

import pytest

from naming import naming
from reports import Page, report
from riscore import InputError, load_scenario
from risemu.folder.claiming import claim
from risemu.report import write_report


@pytest.mark.slow
def test_only_an_earlier_report_is_replaced_unasked(tmp_path):
    claim(folder := tmp_path / "run", load_scenario(), overwrite=False).release()
    (notes := tmp_path / "notes.html").write_text("mine")
    absent = os.strerror(errno.ENOENT)
    for target, message in (
        (notes, naming(notes, "--overwrite")),
        (tmp_path, naming(tmp_path, "--out", without=["--overwrite"])),
        (tmp_path / "absent" / "r.html", naming("r.html", absent, "--out")),
    ):
        with pytest.raises(InputError, match=message):
            write_report(folder, target)
    assert notes.read_text() == "mine"
    write_report(folder, notes, overwrite=True)
    write_report(folder, notes)
    assert Page(notes).select("#budget")
    for other, cause in (tmp_path, "sweep.json"), (notes, os.strerror(errno.ENOTDIR)):
        with pytest.raises(InputError, match=naming(other, cause)):
            write_report(other, tmp_path / "r.html")


@pytest.mark.slow
def test_an_edited_table_is_refused_and_leaves_no_file(folder):
    name, old, new = "convergence.csv", ",1,", ",1,x"
    (folder / name).write_bytes((folder / name).read_text().replace(old, new).encode())
    before = set(folder.iterdir())
    with pytest.raises(InputError, match=f"{name}, row "):
        report(folder)
    assert set(folder.iterdir()) == before
