"""A new run harms no other run, and no file of the user's."""

import errno
import fcntl
import os
import resource
import sys
from contextlib import contextmanager

import pytest
from scipy.io import savemat

from harness import wait_until
from naming import naming
from riscore import InputError, RunError
from risemu.export import export_mat
from risemu.folder import layout, open_run, recorder
from risemu.folder.claiming import claim
from risemu.folder.lock import LOCK, is_locked
from risemu.folder.saving import saving
from risemu.folder.summary import Summary
from risemu.folder.writer import RunWriter

STARTED = {"scenario.toml", *layout.TABLES}


def contents(folder):
    return {
        file.name: file.read_bytes()
        for file in set(folder.iterdir()) - {folder / LOCK}
        if file.is_file()
    }


@pytest.mark.slow
def test_a_live_run_is_not_overwritten_and_a_killed_one_is(folder, scenario, start):
    holding = (
        "import sys, time, risemu.folder.lock as m; held = m.Lock(sys.argv[1]); time.sleep(99)"
    )
    holder = start(sys.executable, "-c", holding, folder)
    wait_until(lambda: is_locked(folder))
    with (folder / LOCK).open("rb") as file, pytest.raises(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)  # on NFS, only a file's lock is shared
    before = contents(folder)
    assert open_run(folder).going_on
    for begin in (
        claim,
        lambda folder, scenario, overwrite: RunWriter(scenario, folder, overwrite=True),
    ):
        with pytest.raises(InputError, match=naming(folder, "--out", without=["--overwrite"])):
            begin(folder, scenario, overwrite=True)
    assert contents(folder) == before
    holder.kill()
    with claim(folder, scenario, overwrite=True):
        assert set(contents(folder)) == STARTED
    assert not is_locked(folder)
    assert not (folder / LOCK).exists()


def test_overwriting_removes_what_risemu_made(folder, scenario):
    export_mat(folder, folder / "results.mat")
    with saving(folder / "report.html") as page:
        page.write(b"<html>")
    with pytest.raises(InputError, match=naming(folder, "--overwrite", without=["BBU"])):
        claim(folder, scenario, overwrite=False)
    claim(folder, scenario, overwrite=True).release()
    assert set(contents(folder)) == STARTED


def test_overwriting_knows_what_the_first_release_made_by_its_content(folder, scenario):
    savemat(folder / "results.mat", dict.fromkeys(["scenario", "summary", "frames"], 1))
    (folder / "report.html").write_text('<meta name="generator" content="risemu 0.1.0">')
    claim(folder, scenario, overwrite=True).release()
    assert set(contents(folder)) == STARTED


@pytest.mark.parametrize("edited", [False, True])
def test_overwriting_keeps_the_users_files(folder, scenario, edited, caplog):
    if edited:
        export_mat(folder, folder / "results.mat")
    with (folder / "results.mat").open("ab") as stream:
        savemat(stream, {"H": 1, "mine": 2})
    for name in "notes.txt", "report.html":
        (folder / name).write_text("mine")
    theirs = {name: contents(folder)[name] for name in ("results.mat", "notes.txt", "report.html")}
    claim(folder, scenario, overwrite=True).release()
    assert theirs.items() < contents(folder).items()
    assert "results.mat stays" in caplog.text


def test_files_that_only_have_a_runs_names_are_never_replaced(tmp_path, scenario, record):
    for name in "frames.csv", "links.csv", "scenario.toml":
        (tmp_path / name).write_text("mine")
    record(run := tmp_path / "run", [], of=scenario.with_overrides({"run.arrays": False}))
    (run / "arrays.npz").write_text("mine")
    for folder in tmp_path, run:
        before = contents(folder)
        with pytest.raises(InputError, match=folder.name):
            claim(folder, scenario, overwrite=True)
        assert contents(folder) == before


def test_a_run_cannot_overwrite_its_own_channel_file(folder, scenario):
    from_it = scenario.with_overrides({"channel.file": folder / "arrays.npz"})
    with pytest.raises(InputError, match=naming("channel.file", folder / "arrays.npz")):
        claim(folder, from_it, overwrite=True)


@contextmanager
def files_of_at_most(size):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


@pytest.mark.parametrize("size", [0, 200, 1000])
def test_a_disk_that_is_full_at_the_start_does_not_block_the_retry(tmp_path, record, results, size):
    with (
        pytest.raises(RunError, match=naming(tmp_path, os.strerror(errno.EFBIG))),
        files_of_at_most(size),
    ):
        record(tmp_path, results)
    assert record(tmp_path, results)["frames"] == 5


def test_a_run_that_failed_before_its_first_frame_does_not_either(tmp_path, record, results):
    record(tmp_path, [], "failed")
    assert record(tmp_path, results)["frames"] == 5


def test_the_empty_scenario_that_the_first_release_left_does_not_either(tmp_path, record, results):
    (tmp_path / "scenario.toml").touch()
    assert record(tmp_path, results)["frames"] == 5


def test_a_summary_that_cannot_be_saved_stops_the_run(tmp_path, scenario, results, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    writer = RunWriter(scenario, tmp_path)
    writer.begin("run", resumed=False)
    monkeypatch.setattr(Summary, "save", refuse)
    monkeypatch.setattr(recorder, "_CHECKPOINT_S", 0)
    writer.record(results[0])
    wait_until(writer.recorder._checkpoint.done)
    with pytest.raises(RunError, match="No space left"):
        writer.record(results[1])
    monkeypatch.undo()
    assert writer.close("failed", "")["frames"] == 2


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_killed_realtime_run_that_cannot_be_rejoined_keeps_its_frames(
    tmp_path, scenario, record, results, overwrite
):
    realtime = scenario.with_overrides({"clock.mode": "realtime"})
    record(tmp_path, results[:3], status=None, of=realtime)
    restarted = RunWriter(realtime, tmp_path, overwrite=overwrite)
    if overwrite:
        restarted.begin("another", resumed=False)
        assert restarted.close("done", "")["frames"] == 0
    else:
        with pytest.raises(InputError, match=naming(tmp_path, "BBU", "--overwrite")):
            restarted.begin("another", resumed=False)
    kept = open_run(tmp_path / "run" if overwrite else tmp_path)
    assert kept.arrays["frame"].tolist() == [0, 1, 2]


def test_a_restarted_emulator_rejoins_its_run_even_with_overwrite(
    tmp_path, scenario, record, results
):
    realtime = scenario.with_overrides({"clock.mode": "realtime"})
    record(tmp_path, results[:3], status=None, of=realtime)
    restarted = RunWriter(realtime, tmp_path, overwrite=True)
    restarted.begin("run", resumed=True)
    assert is_locked(tmp_path)
    restarted.record(results[4])
    restarted.close("done", "")
    assert open_run(tmp_path).arrays["frame"].tolist() == [0, 1, 2, 4]
