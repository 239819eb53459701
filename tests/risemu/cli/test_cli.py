"""Bad input gets one message and status 2, before anything is started or written."""

import subprocess
import sys

import pytest

from harness import risemu, risemu_here
from naming import names
from riscore import Scenario, load_scenario
from riscore.scenario.keys import KEYS


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("run --set bs.antenas=8", ("bs.antenas", "bs.antennas")),
        ("run --frames 0 --json", "run.frames = 0"),
        ("run missing.toml", "missing.toml"),
        ("run --set optimizer.scheme=continuous", "optimizer.scheme"),
        ("run --set network.keys=nowhere", "nowhere"),
        ("run --external channel_emulator", ("channel_emulator", "risemu node")),
        ("run --out results --pcap results/frames.csv", ("frames.csv", ".pcap")),
        ("node aas empty.toml", "network.channel_emulator"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, caplog, arguments, named):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.toml").touch()
    done = risemu_here(*arguments.split())
    assert (done.returncode, done.stdout, caplog.text) == (2, "", "")
    (line,) = done.stderr.splitlines()
    assert names(line, named)
    assert [file.name for file in tmp_path.iterdir()] == ["empty.toml"]


@pytest.mark.slow
def test_init_prints_every_key_at_its_default(tmp_path):
    text = risemu("init").stdout
    (tmp_path / "scenario.toml").write_text(text)
    assert load_scenario(tmp_path / "scenario.toml").to_keys() == Scenario().to_keys()
    assert sum(line[:1].isalpha() for line in text.splitlines()) == len(KEYS)


def test_ctrl_c_while_it_loads_leaves_no_traceback():
    script = """
import runpy, signal, sys

def interrupt(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        signal.raise_signal(signal.SIGINT)

sys.addaudithook(interrupt)
runpy.run_module("risemu", run_name="__main__")
"""
    ended = subprocess.run([sys.executable, "-c", script, "init"], capture_output=True)
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, b"", b"")
