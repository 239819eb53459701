"""The three studies, the tutorial and the page on sweeps, at the sizes that tests can afford."""

import re
import runpy
import shlex
from contextlib import nullcontext

import numpy as np
import pytest

from harness import ROOT, risemu_here, rows_of
from risemu.sweep import open_sweep
from sweeping import Here, stepped

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def quickly(monkeypatch, tmp_path):
    """In this process, and without the plots that every sweep makes unasked."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("risemu.sweep.runner._pool", lambda *_: nullcontext(Here()))
    monkeypatch.setattr("risemu.sweep.plots.figures", lambda _: {})
    with stepped():
        yield


def study(name, column, rows, **size):
    """Its figure's numbers, with a row for each curve."""
    file = ROOT / "examples" / f"{name}.py"
    assert len(file.read_text().splitlines()) < 40
    runpy.run_path(file)["main"](out="out", **size)
    folder = open_sweep("out").folder
    assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    return np.reshape([float(row[column]) for row in rows_of(folder, f"{name}.csv")], (rows, -1))


def test_the_power_grows_as_n_squared_and_each_bit_loses_what_wu_and_zhang_say():
    *rounded, exact = study("square_law", "sinr_db_0", 4, draws=20)
    assert exact[-1] - exact[-2] == pytest.approx(12.04, abs=0.2)
    assert [exact[-1] - curve[-1] for curve in rounded] == pytest.approx([3.9, 0.9, 0.2], abs=0.2)


def test_a_surface_helps_the_ue_that_is_beside_it():
    exact, one_bit, random, none = study("ue_position", "rate_0", 4, draws=2, step_m=30)
    assert exact[1] > one_bit[1] > max(random[1], none[1]) + 2
    assert exact[0] == pytest.approx(none[0], abs=0.3)


def test_an_iterative_design_improves_and_the_baselines_stay():
    greedy, joint, _, random = study("iterative_design", "sum_rate", 4, draws=2)
    assert greedy[-1] > greedy[0] + 1
    assert min(greedy[-1], joint[-1]) > random[-1]
    assert len({*joint}) == 1


def blocks(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def follow(page, files, tmp_path):
    """Save its code, run its commands, and compare their tables, but for the slow wmmse's."""
    files, printed = iter(files), ""
    for language, text in blocks(page):
        if language == "python":
            (tmp_path / next(files)).write_text(text)
        elif language == "text" and "wmmse" not in text:
            shown, found = (re.findall(r"\d+\.\d+", of) for of in (text, printed))
            assert [*map(float, shown)] == pytest.approx([*map(float, found)], rel=0.1, abs=0.5)
        elif text.startswith("risemu"):
            cheaper = text.replace("--draws 20", "--draws 1") if "wmmse" in text else text
            lines = map(shlex.split, cheaper.replace("\\\n", " ").splitlines())
            done = [risemu_here(*arguments) for _, *arguments in lines]
            assert [each.returncode for each in done] == [0] * len(done), done[-1].stderr
            printed = done[0].stdout


def test_the_tutorial_gives_the_tables_that_it_shows(tmp_path):
    follow("tutorial-figure.md", ["mine.py", "measures.py"], tmp_path)
    assert (tmp_path / "size.pdf").exists()
    for row in rows_of(tmp_path / "runs/energy", "results.csv"):
        watts = float(row["power_w"]) + 0.01 * int(row["ris.elements"])
        assert float(row["efficiency"]) == pytest.approx(float(row["sum_rate"]) / watts)


def test_the_page_on_sweeps_gives_the_tables_that_it_shows(tmp_path):
    follow("sweeps.md", ["metric.py", "study.py"], tmp_path)
    names = runpy.run_path(ROOT / "examples" / "mine.py") | runpy.run_path(tmp_path / "metric.py")
    runpy.run_path(tmp_path / "study.py", {name: names[name] for name in ("my_design", "leakage")})
    assert (tmp_path / "leakage.pdf").exists()
