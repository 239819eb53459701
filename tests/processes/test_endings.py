"""However a run ends, no process is left, the cause is named, and finished frames are kept."""

import os
import resource
import signal

import numpy as np
import pytest

from harness import ENDLESS, RISEMU, flags, is_alive, risemu, rows_of, summary_of, wait_until
from risemu.folder.summary import open_run


@pytest.fixture
def under_way(start, tmp_path):
    folder = tmp_path / "run"
    launcher = start(*RISEMU, "run", *flags(ENDLESS), "--out", folder)
    wait_until(lambda: len(rows_of(folder)) >= 9)
    return launcher, summary_of(folder)["pids"], folder


def assert_concluded(folder, pids, status, cause):
    wait_until(lambda: not any(map(is_alive, pids.values())))
    summary = summary_of(folder)
    assert summary["status"] == status
    assert cause in summary["reason"]
    assert summary["frames"] == len(rows_of(folder)) // 3 >= 3
    with np.load(folder / "arrays.npz") as arrays:
        assert arrays["W"].shape == (summary["frames"], 4, 3)


@pytest.mark.parametrize(("name", "cause"), [("SIGINT", "Ctrl-C"), ("SIGTERM", "SIGTERM")])
def test_a_signal_stops_the_run(under_way, name, cause):
    launcher, pids, folder = under_way
    launcher.process.send_signal(signal.Signals[name])
    assert launcher.wait() == 130
    assert f"stopped by {cause}" in launcher.stderr
    assert "Traceback" not in launcher.stderr
    assert_concluded(folder, pids, "interrupted", cause)


@pytest.mark.parametrize("role", ["aas", "channel_emulator"])
def test_a_killed_node_ends_the_run(under_way, role):
    launcher, pids, folder = under_way
    os.kill(pids[role], signal.SIGKILL)
    cause = f"the {role} (pid {pids[role]}) was killed by SIGKILL"
    assert launcher.wait() == 1
    assert cause in launcher.stderr
    assert "Traceback" not in launcher.stderr
    assert_concluded(folder, pids, "failed", cause)


def test_a_killed_launcher_leaves_no_orphan(under_way):
    launcher, pids, folder = under_way
    launcher.kill()
    assert_concluded(folder, pids, "failed", "the launcher died")


def test_a_run_that_is_killed_outright_still_has_a_report(under_way):
    launcher, pids, folder = under_way
    for number in signal.SIGSTOP, signal.SIGKILL:
        for pid in (launcher.process.pid, *pids.values()):
            os.kill(pid, number)
    wait_until(lambda: not any(map(is_alive, pids.values())))
    assert open_run(folder)[1]["frames"] == len(rows_of(folder)) // 3 >= 3
    assert risemu("report", folder).returncode == 0


def test_a_disk_that_takes_no_more_ends_the_run_and_keeps_its_frames(tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    large_frames = ENDLESS | {"ris.rows": 32, "ris.columns": 32, "optimizer.scheme": "random_ris"}
    done = risemu("run", *flags(large_frames), "--out", tmp_path, preexec_fn=limit_files)
    assert done.returncode == 1
    assert f"cannot write in {tmp_path}" in done.stderr
    assert "Traceback" not in done.stderr
    record_bytes = 8 + 16 * (1024 * (4 + 3 + 1) + 2 * 12)
    assert open_run(tmp_path)[1]["frames"] == 2**20 // record_bytes
    assert risemu("report", tmp_path).returncode == 0
