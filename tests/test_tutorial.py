"""The tutorial's commands and the README's example, as a reader would type them."""

import json
import re
import shlex

import pytest

from harness import ROOT, risemu_here


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def test_the_tutorial_runs_and_says_what_happens(tmp_path, monkeypatch, capsys, short_searches):
    monkeypatch.chdir(tmp_path)
    design, analysis = blocks("docs/tutorial.md", "python")
    (tmp_path / "mine.py").write_text(design)
    shown = {}
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        program, *arguments = shlex.split(line)
        done = risemu_here(*arguments)
        assert (program, done.returncode) == ("risemu", 0), done.stderr
        shown.setdefault(arguments[-1], done.stdout)

    first, slow = (
        json.loads((tmp_path / f"runs/{name}/summary.json").read_text())
        for name in ("first", "slow")
    )
    assert (first["sum_rate"], slow["sum_rate"]) == pytest.approx((7.3, 1.9), abs=0.05)
    assert f"{first['sum_mse']:.4f}" in shown["runs/first"]
    assert "largest cost is timing" in shown["runs/slow"]
    assert "my_design" in shown["runs/mine"]
    exec(analysis, {})
    assert f"{slow['ues'][0]['rate']:.6f}" in capsys.readouterr().out


def test_the_readme_shows_the_example_design_in_ten_lines():
    (design,) = blocks("README.md", "python")
    assert design == (ROOT / "examples" / "mine.py").read_text()
    assert len(design.splitlines()) <= 10
