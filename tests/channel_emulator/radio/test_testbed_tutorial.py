"""The testbed tutorial's commands, as a reader would type them, but on free ports."""

import re
import shlex
import subprocess
import sys

import pytest

from harness import PATIENCE_S, RISEMU, ROOT, risemu_here, rows_of


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, address, start, short_searches):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorial-testbed.md").read_text(encoding="utf-8")
    for shown in sorted(set(re.findall(r"tcp://[\d.:]+", page))):
        page = page.replace(f'"{shown}"', f'"{address()}"')
    printed, running = "", []
    for before, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "text":
            assert set(block.splitlines()) <= set(printed.splitlines()), printed
        elif language != "sh":
            (tmp_path / re.findall(r" as `(\w+\.\w+)`", before)[-1]).write_text(block)
        for program, *arguments in map(shlex.split, block.splitlines() if language == "sh" else []):
            if arguments[-1] == "&":
                running.append(start(*RISEMU, *arguments[:-1]))
                continue
            done = risemu_here(*arguments) if program == "risemu" else python(*arguments)
            assert done.returncode == 0, done.stderr
            printed = done.stdout
    assert [run.wait() for run in running] == [0]
    assert "board_confirmed" in str(rows_of(tmp_path / "runs" / "board", "events.csv"))


def python(*arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
