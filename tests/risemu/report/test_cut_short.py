"""Reports of runs that were cut short, as a kill or a full disk leaves them."""

import errno
import json
import os
import re
import resource
import signal
from collections import Counter

import numpy as np
import pytest

from harness import ENDLESS, RISEMU, flags, risemu, rows_of, summary_of, wait_until
from naming import lines_naming, names
from reports import MARKUP, RUN_FIGURES, report
from riscore import load_scenario
from risemu.folder import open_run
from risemu.folder.claiming import claim
from risemu.folder.lock import is_locked


def edit_summary(folder, **changes):
    (folder / "summary.json").write_text(json.dumps(summary_of(folder) | changes))


def test_a_run_with_no_finished_frame(tmp_path):
    claim(tmp_path, load_scenario(), overwrite=False).release()
    page = report(tmp_path)
    assert names(page.text_in(".notice"), "killed", (0, 20))
    assert page.rows("#budget .links")[0][1:] == ["48", "64"]
    assert not page.select(".verdict")


def test_an_endless_run_names_no_planned_length(tmp_path):
    claim(tmp_path, load_scenario(overrides={"run.frames": "forever"}), False).release()
    notice = report(tmp_path).text_in(".notice")
    assert names(notice, "killed")
    assert re.findall(r"\d+", notice) == ["0"]


@pytest.mark.slow
def test_a_run_that_goes_on_and_is_then_killed(start, tmp_path):
    folder = tmp_path / "run"
    launcher = start(*RISEMU, "run", *flags(ENDLESS | {"clock.mode": "realtime"}), "--out", folder)
    wait_until(lambda: len(rows_of(folder)) > 9 and (folder / "snapshot.npz").exists())
    pids = summary_of(folder)["pids"]
    for pid in launcher.process.pid, *pids.values():  # so that none can put the folder in order
        os.kill(pid, signal.SIGSTOP)
    try:
        notice = report(folder).texts(".notice")[-1]
        assert names(notice, "1,000,000", without=["killed", "failed"])
        assert not (folder / "arrays.npz").exists()
    finally:
        for pid in launcher.process.pid, *pids.values():
            os.kill(pid, signal.SIGKILL)
    wait_until(lambda: not is_locked(folder))
    frames, page = len(rows_of(folder)) // 3, report(folder)
    assert names(page.texts(".notice")[-1], "killed", (f"{frames:,}", "1,000,000"))
    assert page.figures >= RUN_FIGURES
    clock = open_run(folder).summary["clock"]  # a busy host gets no estimate
    assert bool(page.select(".costs")) == (clock["late_slots"] <= clock["slots"] / 2)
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
    assert lines_naming(done.stderr, folder, os.strerror(errno.EFBIG))
    assert "Traceback" not in done.stderr
    frames = 400_000 // (8 + 16 * (256 * (4 + 3 + 1) + 2 * 12))  # all that the spool holds
    assert len(rows_of(folder)) == 3 * frames

    page = report(folder)
    notice = page.text_in(".notice")
    assert names(notice, "failed", (frames, "1,000,000"), os.strerror(errno.EFBIG))
    assert str(tmp_path) not in notice
    assert "bad" in page.select(".verdict")[0].get("class").split()
    assert page.figures == RUN_FIGURES + Counter(links=1)  # the faults


@pytest.mark.slow
def test_a_cut_table_and_missing_or_damaged_files(folder):
    lines = (folder / "frames.csv").read_bytes().splitlines(keepends=True)
    (folder / "frames.csv").write_bytes(b"".join(lines[:3])[:-40])
    (folder / "snapshot.npz").write_bytes(b"PK\3\4")
    (folder / "convergence.csv").write_bytes(b"")
    (folder / "arrays.npz").unlink()
    edit_summary(folder, status="failed", reason=f"{MARKUP} in /home/a b/x.mat: gone")
    page = report(folder)
    ending, doubt = page.texts(".notice")
    assert names(ending, "failed", (1, 6), f"{MARKUP} in x.mat: gone")
    assert names(doubt, ("summary.json", 6), ("frames.csv", 1))
    assert page.texts(".tile .value")[0] == f"{float(rows_of(folder)[0]['rate']):.2f} bit/s/Hz"
    assert names(page.text_in("#users"), "snapshot.npz")
    assert names(page.text_in("#answer"), "arrays.npz")
    assert page.figures == RUN_FIGURES - Counter(design=2)
    assert all(page.texts("#design figcaption"))
