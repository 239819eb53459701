"""Reports of runs that were cut short, as a kill or a full disk leaves them."""

import json
import os
import resource
import signal

import numpy as np
import pytest

from harness import (
    ENDLESS,
    RISEMU,
    flags,
    risemu,
    rows_of,
    summary_of,
    wait_until,
)
from reports import MARKUP, RUN_FIGURES, report
from riscore import load_scenario
from risemu.folder import open_run
from risemu.folder.claiming import claim
from risemu.folder.lock import is_locked


def edit_summary(folder, **changes):
    (folder / "summary.json").write_text(json.dumps(summary_of(folder) | changes))


def test_a_run_with_no_finished_frame(tmp_path):
    claim(tmp_path, load_scenario(), overwrite=False).release()
    text = report(tmp_path).text
    assert "killed after 0 of 20 frames" in text
    assert "payload 48 64" in text
    assert "kept up" not in text


def test_an_endless_run_names_no_planned_length(tmp_path):
    claim(tmp_path, load_scenario(overrides={"run.frames": "forever"}), False).release()
    assert "killed after 0 frames" in report(tmp_path).text


@pytest.mark.slow
def test_a_run_that_goes_on_and_is_then_killed(start, tmp_path):
    folder = tmp_path / "run"
    launcher = start(*RISEMU, "run", *flags(ENDLESS | {"clock.mode": "realtime"}), "--out", folder)
    wait_until(lambda: len(rows_of(folder)) > 9 and (folder / "snapshot.npz").exists())
    pids = summary_of(folder)["pids"]
    for pid in launcher.process.pid, *pids.values():  # so that none can put the folder in order
        os.kill(pid, signal.SIGSTOP)
    try:
        assert "The run is still going on" in report(folder).text
        assert not (folder / "arrays.npz").exists()
    finally:
        for pid in launcher.process.pid, *pids.values():
            os.kill(pid, signal.SIGKILL)
    wait_until(lambda: not is_locked(folder))
    frames, page = len(rows_of(folder)) // 3, report(folder)
    assert f"The run was killed after {frames:,} of 1,000,000 frames" in page.text
    assert page.pictures.keys() >= RUN_FIGURES
    clock = open_run(folder).summary["clock"]  # a busy host gets no estimate
    assert ("Without limits" in page.text) == (clock["late_slots"] <= clock["slots"] / 2)
    with np.load(folder / "arrays.npz") as arrays:
        assert arrays["H"].shape == (frames, 16, 4)


@pytest.mark.slow
def test_a_run_whose_disk_fills(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    folder, keys = tmp_path / "run", ENDLESS | {"ris.rows": 64, "optimizer.scheme": "random_ris"}
    keys |= {"ris_link.rate_bps": 1e4, "fronthaul.loss": 0.2}
    done = risemu("run", *flags(keys), "--out", folder, preexec_fn=limit)
    assert done.returncode == 1
    assert f"cannot write in {folder}" in done.stderr
    assert "Traceback" not in done.stderr
    frames = 400_000 // (8 + 16 * (256 * (4 + 3 + 1) + 2 * 12))  # all that the spool holds
    assert len(rows_of(folder)) == 3 * frames

    page = report(folder)
    assert f"The run failed after {frames} of 1,000,000 frames" in page.text
    assert "cannot write in run:" in page.text
    assert "It did not keep up" in page.text
    assert page.pictures.keys() == RUN_FIGURES | {"Faults over time"}


@pytest.mark.slow
def test_a_cut_table_and_missing_or_damaged_files(folder):
    lines = (folder / "frames.csv").read_bytes().splitlines(keepends=True)
    (folder / "frames.csv").write_bytes(b"".join(lines[:3])[:-40])
    (folder / "snapshot.npz").write_bytes(b"PK\3\4")
    (folder / "convergence.csv").write_bytes(b"")
    (folder / "arrays.npz").unlink()
    edit_summary(folder, status="failed", reason=f"{MARKUP} in /home/a b/x.mat: gone")
    text = report(folder).text
    for words in (
        f"The run failed after 1 of 6 frames: {MARKUP} in x.mat: gone.",
        "summary.json counts 6 frames, but frames.csv holds only 1",
        f"Sum rate {float(rows_of(folder)[0]['rate']):.2f}",
        "snapshot.npz is damaged",
        "the folder has no arrays.npz",
        "No design’s iterations were recorded",
    ):
        assert words in text
