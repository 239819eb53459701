"""Standard output as shells and machines really offer it."""

import os
import shlex
import subprocess
from pathlib import Path

import pytest

from harness import PATIENCE_S, RISEMU, risemu, risemu_here
from naming import names

ASCII = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "cause"),
    [("init >/dev/full", "No space left on device"), ("budget --json >&-", "closed")],
)
def test_lost_output_is_reported(command, cause):
    if "/dev/full" in command and not Path("/dev/full").exists():
        pytest.skip("this system has no /dev/full")
    line = f"{shlex.join(RISEMU)} {command}"
    done = subprocess.run(line, shell=True, capture_output=True, text=True, timeout=PATIENCE_S)
    (said,) = done.stderr.splitlines()
    assert names(said, "output", cause)
    assert done.returncode == 1


@pytest.mark.slow
def test_a_reader_that_has_left_stops_no_work_and_gets_no_complaint(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        command = [*RISEMU, "keys", tmp_path]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, timeout=PATIENCE_S)
    assert (done.returncode, done.stderr, len(list(tmp_path.iterdir()))) == (141, b"", 8)


@pytest.mark.slow
def test_an_ascii_locale_gets_symbols_spelled_out():
    done = risemu("presets", env=ASCII)
    assert (done.returncode, done.stderr) == (0, "")
    assert "A 16 x 16 OpenSourceRIS" in done.stdout


@pytest.mark.slow
def test_a_path_that_an_ascii_locale_cannot_name_is_refused(tmp_path):
    (file := tmp_path / "s.toml").write_text('channel.file = "büro.mat"', encoding="utf-8")
    done = risemu("budget", file, env=ASCII)
    assert done.returncode == 2
    assert "PYTHONUTF8=1" in done.stderr


@pytest.mark.parametrize(
    ("error", "words"),
    [(BrokenPipeError(32, "Broken pipe", "fifo"), "fifo: Broken pipe"), (MemoryError(), "memory")],
)
def test_a_failure_of_the_machine_gets_one_line(monkeypatch, error, words):
    def fail():
        raise error

    monkeypatch.setattr("risemu.cli.tools.names", fail)
    done = risemu_here("presets")
    (line,) = done.stderr.splitlines()
    assert (done.returncode, words in line) == (1, True)
