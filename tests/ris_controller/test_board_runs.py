"""Whole runs, in four processes, against the emulated board."""

import errno
import os
import subprocess
import sys

import numpy as np
import pytest

from harness import PATIENCE_S, RISEMU, ROOT, flags, risemu_here, rows_of, summary_of, wait_until
from naming import lines_naming, names
from riscore import load_scenario
from risemu import run
from risemu.presets import preset_file

EXAMPLE = preset_file("opensourceris")
QUICK = {"optimizer.scheme": "random_ris", "run.frames": 6}
OFF, ON = 0.76120, -0.23858 + 0.69290j


def applied(folder):
    with np.load(folder / "arrays.npz") as arrays:
        return arrays["theta"]


def latched(board):
    return np.array([bit == "1" for bit in f"{int(board.firmware.pattern, 16):0256b}"])


@pytest.mark.slow
def test_the_example_is_on_time_and_a_troubled_board_changes_no_result(plug, tmp_path):
    scenario = load_scenario(EXAMPLE, {"run.frames": 6})
    clean = run(scenario, out=tmp_path / "clean")
    link = clean["links"]["ris_link"]
    assert (link["delivered"], link["late"], link["dropped"]) == (6, 0, 0)
    assert clean["events"]["ris_controller"]["board_confirmed"] == 6
    assert clean["sum_mse"] < 0.5

    board = plug.insert()
    receive, commands = board.firmware.receive, []

    def troubled(data, now):
        commands.extend([data] if data.startswith(b"!") else [])
        if data.startswith(b"!") and len(commands) == 2:
            board.firmware.reboot(now)
        elif not (data.startswith(b"!") and len(commands) == 5):
            receive(data, now)

    board.firmware.receive = troubled
    shaken = run(scenario.with_overrides({"board.port": plug.port}), out=tmp_path / "shaken")
    assert shaken["events"]["ris_controller"]["board_reboots"] == 1
    assert shaken["events"]["ris_controller"]["board_timeouts"] >= 1
    for table in "frames.csv", "links.csv":
        assert rows_of(shaken.folder, table) == rows_of(clean.folder, table)
    theta = applied(shaken.folder)[-1]
    assert theta == pytest.approx(np.where(latched(board), ON, OFF), abs=1e-5)
    assert (
        theta.reshape(16, 16) == np.kron(theta.reshape(16, 16)[::2, ::2], np.ones((2, 2)))
    ).all()


@pytest.mark.slow
def test_in_real_time_a_board_works_until_it_is_unplugged(plug, start, tmp_path):
    board = plug.insert()
    keys = QUICK | {"board.port": plug.port, "board.retries": 6, "clock.mode": "realtime"}
    keys |= {"run.frames": 10_000, "optimizer.every_frames": 10_000}
    out = tmp_path / "run"
    running = start(*RISEMU, "run", EXAMPLE, *flags(keys), "--out", out)
    wait_until(lambda: any(r["event"] == "board_confirmed" for r in rows_of(out, "events.csv")))
    plug.pull()
    assert running.wait() == 1
    assert lines_naming(running.stderr, plug.port, ("disconnected", os.strerror(errno.ENOENT)))
    assert "Traceback" not in running.stderr
    assert summary_of(out)["events"]["ris_controller"]["board_disconnects"] >= 1
    assert latched(board).any()
    assert applied(out)[-1] == pytest.approx(np.where(latched(board), ON, OFF), abs=1e-5)


@pytest.mark.slow
def test_a_silent_board_ends_the_run_after_its_retries(plug, tmp_path):
    heard = []
    plug.insert().firmware.receive = lambda data, now: heard.append(data)
    keys = QUICK | {"board.port": plug.port, "board.retries": 2, "board.timeout_s": 0.1}
    result = risemu_here("run", EXAMPLE, *flags(keys), "--out", tmp_path / "run")
    assert result.returncode == 1
    assert "board.timeout_s" in result.stderr
    assert b"".join(heard) == b"\n?Pattern\n" * 3


def test_a_missing_port_is_refused_before_anything_starts(plug, tmp_path):
    result = risemu_here(
        "run", EXAMPLE, "--set", f"board.port={plug.port}", "--out", tmp_path / "run"
    )
    assert result.returncode == 2
    assert names(result.stderr, f"board.port = {plug.port}", os.strerror(errno.ENOENT))
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_the_example_shows_that_knowing_the_states_pays():
    command = [sys.executable, ROOT / "examples" / "measured_states.py", "--draws", "4"]
    printed = subprocess.check_output(command, text=True, timeout=PATIENCE_S)
    power, _, unaware, aware, *_ = printed.splitlines()[-1].split()
    assert power == "40"
    assert float(aware) > float(unaware) + 1
