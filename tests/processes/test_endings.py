"""However a run ends, no process is left, the cause is named, and finished frames are kept.

SIGTERM is in test_realtime.py; a full disk and a kill of every process are in
risemu/report/test_cut_short.py.
"""

import os
import signal

import numpy as np
import pytest

from harness import ENDLESS, RISEMU, flags, is_alive, rows_of, summary_of, wait_until
from naming import lines_naming, names


@pytest.fixture
def under_way(start, tmp_path):
    folder = tmp_path / "run"
    launcher = start(*RISEMU, "run", *flags(ENDLESS), "--out", folder)
    wait_until(lambda: len(rows_of(folder)) >= 9)
    return launcher, summary_of(folder)["pids"], folder


def assert_concluded(folder, pids, status, *cause):
    wait_until(lambda: not any(map(is_alive, pids.values())))
    summary = summary_of(folder)
    assert summary["status"] == status
    assert names(summary["reason"], *cause)
    assert summary["frames"] == len(rows_of(folder)) // 3 >= 3
    with np.load(folder / "arrays.npz") as arrays:
        assert arrays["W"].shape == (summary["frames"], 4, 3)


@pytest.mark.slow
def test_ctrl_c_stops_the_run(under_way):
    launcher, pids, folder = under_way
    launcher.process.send_signal(signal.SIGINT)
    assert launcher.wait() == 130
    assert "Ctrl-C" in launcher.stderr
    assert "Traceback" not in launcher.stderr
    assert_concluded(folder, pids, "interrupted", "Ctrl-C")


@pytest.mark.slow
@pytest.mark.parametrize("role", ["aas", "channel_emulator"])
def test_a_killed_node_ends_the_run(under_way, role):
    launcher, pids, folder = under_way
    os.kill(pids[role], signal.SIGKILL)
    cause = role, pids[role], "SIGKILL"
    assert launcher.wait() == 1
    assert lines_naming(launcher.stderr, *cause)
    assert "Traceback" not in launcher.stderr
    assert_concluded(folder, pids, "failed", *cause)


@pytest.mark.slow
def test_a_killed_launcher_leaves_no_orphan(under_way):
    launcher, pids, folder = under_way
    launcher.kill()
    assert_concluded(folder, pids, "failed", "launcher")
