"""The realtime clock. How well it keeps time is for the benchmarks."""

import json
import os
import pty
import select
import signal
import subprocess
import time

import numpy as np
import pytest

from harness import RISEMU, SMALL, flags, is_alive, rows_of, wait_until
from risemu.cli.results import timing_line

REALTIME = SMALL | {"clock.mode": "realtime", "channel.doppler_hz": 0, "frame.slot_s": 0.002}


@pytest.mark.slow
def test_data_flows_while_the_bbu_solves_and_its_time_counts(risemu_emulator):
    slow_design = {
        "optimizer.scheme": "joint",
        "optimizer.effort": 10_000,
        "optimizer.deadline_s": 0.3,
        "run.frames": 50,
    }
    emulation = risemu_emulator(REALTIME | slow_design)
    wait_until(lambda: emulation.progress()["frames"])
    summary = emulation.wait()
    designs = rows_of(emulation.folder, "designs.csv")
    assert 2 <= len(designs) < 25
    assert summary["events"]["bbu"]["designs_skipped"] > 0
    surface = summary["links"]["ris_link"]
    assert surface["late"] == surface["delivered"] > 0
    assert surface["longest_delay_s"] >= min(float(row["solve_s"]) for row in designs)
    assert summary["links"]["fronthaul"]["received"] > 0.9 * 50 * 18
    assert summary["links"]["fronthaul"]["clock"] == "realtime"


@pytest.mark.slow
def test_a_run_that_falls_behind_says_by_how_much(risemu_emulator):
    emulation = risemu_emulator(REALTIME | {"run.frames": 10**6, "optimizer.every_frames": 10**6})
    wait_until(lambda: emulation.progress()["frames"])
    os.kill(emulation.pids["channel_emulator"], signal.SIGSTOP)
    time.sleep(0.5)
    os.kill(emulation.pids["channel_emulator"], signal.SIGCONT)
    wait_until(lambda: emulation.progress()["clock"]["late_slots"] > 100)
    summary = emulation.stop()
    assert summary["clock"]["behind_s"] > 0.3
    assert f"{summary['clock']['late_slots']} of " in timing_line(summary)


@pytest.mark.slow
def test_the_wall_clock_paces_a_live_view_until_sigterm(tmp_path):
    keys = REALTIME | {"run.frames": 1_000_000, "frame.slot_s": 0.01}
    screen, terminal = pty.openpty()
    began = time.monotonic()
    command = [*RISEMU, "run", *flags(keys), "--out", tmp_path, "--json"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as run:
        shown = b""
        try:
            while shown.count(b"ris_link") < 3 and run.poll() is None:
                if select.select([screen], [], [], 0.1)[0]:
                    shown += os.read(screen, 2**16)
        finally:
            run.terminate()
        summary = json.loads(run.stdout.read())
    while select.select([screen], [], [], 0)[0]:
        shown += os.read(screen, 2**16)
    os.close(screen)
    os.close(terminal)
    assert 0 < summary["clock"]["emulated_s"] < time.monotonic() - began
    for text in "SINR by UE", "load", "on time", "late", "dropped", "SIGTERM":
        assert text.encode() in shown
    assert b"Traceback" not in shown
    assert (run.returncode, summary["status"]) == (130, "interrupted")
    assert "SIGTERM" in summary["reason"]
    assert not any(map(is_alive, summary["pids"].values()))
    with np.load(tmp_path / "arrays.npz") as arrays:
        assert len(arrays["W"]) == summary["frames"] == len(rows_of(tmp_path)) // 3
