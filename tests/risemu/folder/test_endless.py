"""The folder of a run without an end: its growth, the disk, and the record of its changes."""

import shutil
from dataclasses import replace

import pytest

from harness import SMALL
from in_memory import emulate
from riscore import load_scenario
from riscore.runtime.node import Order
from risemu.folder import growth, open_run
from risemu.folder.writer import RunWriter


def size_of(folder):
    return sum(file.stat().st_size for file in folder.glob("[!.]*"))  # drafts come and go


@pytest.mark.parametrize("arrays", [False, True])
def test_the_growth_that_is_told_is_the_real_one(tmp_path, record, arrays):
    keys = SMALL | {"run.frames": 12, "run.arrays": arrays}
    scenario, results = load_scenario(overrides=keys), emulate(keys)
    few, more = (record(tmp_path / str(n), results[:n], of=scenario).folder for n in (2, 12))
    told, _ = growth.frame_bytes(scenario)
    assert (size_of(more) - size_of(few)) / 10 == pytest.approx(told, rel=0.25)


@pytest.mark.parametrize("disk_bytes", [2_000_000, 5_000_000])
def test_the_run_is_stopped_while_the_disk_has_room(
    tmp_path, scenario, results, monkeypatch, disk_bytes
):
    real = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: real._replace(free=disk_bytes - size_of(tmp_path))
    )
    endless = scenario.with_overrides({"run.frames": "forever", "run.arrays": True})
    writer, stops, frame = RunWriter(endless, tmp_path), [], 0
    writer.stop_run = lambda: stops.append(frame + 20)
    writer.begin("run", resumed=False)
    while not stops or frame < stops[0]:
        writer.record(replace(results[0], frame=frame, designs=[]))
        frame += 1
        assert size_of(tmp_path) < 0.9 * disk_bytes
    summary = writer.close("done", "")
    assert (len(stops), summary["status"], "disk" in summary["reason"]) == (1, "done", True)
    assert 0.7 * disk_bytes < size_of(tmp_path) < 0.9 * disk_bytes
    assert len(open_run(tmp_path).arrays["H"]) == frame


def test_feedback_never_makes_a_scenario_too_long_to_open(tmp_path, scenario, monkeypatch, caplog):
    monkeypatch.setattr("risemu.folder.writer.MAX_CHANGES", 20)
    writer = RunWriter(scenario, tmp_path)
    writer.begin("run", resumed=False)
    for frame in range(30):
        writer.changed(frame, Order(feedback_sinr_db=[1.0, 2.0, 3.0]))
    writer.changed(30, Order(set={"bs.power_dbm": 10}))
    writer.close("done", "")
    stored = open_run(tmp_path).scenario
    assert 15 < len(stored.changes) <= 20
    assert stored.at(30).bs.power_dbm == 10
    assert caplog.text.count("scenario.toml") == 1
