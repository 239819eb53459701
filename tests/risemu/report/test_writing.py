"""Where a report may be saved, and what a refusal leaves behind."""

import pytest

from reports import Page, report
from riscore import InputError, load_scenario
from risemu.folder.claiming import claim
from risemu.report.writing import write_report


@pytest.mark.slow
def test_only_an_earlier_report_is_replaced_unasked(tmp_path):
    claim(folder := tmp_path / "run", load_scenario(), overwrite=False).release()
    (notes := tmp_path / "notes.html").write_text("mine")
    for target, message in (
        (notes, "is not a report"),
        (tmp_path, "is not a file"),
        (tmp_path / "absent" / "r.html", "cannot write .* --out"),
    ):
        with pytest.raises(InputError, match=message):
            write_report(folder, target)
    assert notes.read_text() == "mine"
    write_report(folder, notes, overwrite=True)
    write_report(folder, notes)
    assert "Bit budget" in Page(notes).text
    for other, message in ((tmp_path, "not a run's or a sweep's"), (notes, "cannot read the")):
        with pytest.raises(InputError, match=message):
            write_report(other, tmp_path / "r.html")


@pytest.mark.slow
def test_an_edited_table_is_refused_and_leaves_no_file(folder):
    name, old, new = "convergence.csv", ",1,", ",1,x"
    (folder / name).write_bytes((folder / name).read_text().replace(old, new).encode())
    before = set(folder.iterdir())
    with pytest.raises(InputError, match=f"{name}, row "):
        report(folder)
    assert set(folder.iterdir()) == before
