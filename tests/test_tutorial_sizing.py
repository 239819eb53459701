"""The tutorial on sizing, and the budget's page: their commands give the output that they show."""

import json
import re
import shlex

import pytest

from harness import ROOT, risemu_here, rows_of


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def check_commands(page):
    """A budget must match to the digit. A search's rates depend on the processor."""
    for block in blocks(page, "console"):
        command, _, shown = block.partition("\n")
        _, program, *arguments = shlex.split(command)
        done = risemu_here(*arguments)
        assert (program, done.returncode) == ("risemu", 0), done.stderr
        ignored = r"[\s─]+" if arguments[0] == "budget" else r"[\s─]+|\d+\.\d+"
        for part in shown.split("...\n"):
            assert re.sub(ignored, "", part) in re.sub(ignored, "", done.stdout), done.stdout


def test_the_budgets_page_shows_what_the_command_prints(monkeypatch):
    monkeypatch.chdir(ROOT)
    check_commands("budget.md")


@pytest.mark.slow
def test_the_tutorial_runs_and_says_what_happens(tmp_path, monkeypatch, capsys, short_searches):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("risemu.sweep.pools.local.usable_cores", lambda: 1)
    (site,), (program,), (printed,) = (
        blocks("tutorial-sizing.md", language) for language in ("toml", "python", "text")
    )
    (tmp_path / "site.toml").write_text(site)
    check_commands("tutorial-sizing.md")
    exec(program, {})
    assert capsys.readouterr().out == printed

    serial = json.loads((tmp_path / "runs/serial/summary.json").read_text())["sum_rate"]
    links, bits = (
        [float(row["sum_rate"]) for row in rows_of(tmp_path / "runs" / name, "summary.csv")]
        for name in ("links", "bits")
    )
    assert [serial, *links] == pytest.approx([8.81, 13.42, 14.73], abs=0.5)
    assert bits == pytest.approx([13.78, 15.02, 14.73, 15.91], abs=0.5)
