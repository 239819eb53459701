"""A run folder holds its finished frames wherever its writer stopped."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from harness import SMALL, summary_of
from in_memory import emulate
from naming import naming
from riscore import InputError, load_scenario
from riscore.wire.messages import LinkReport
from risemu import Stepper
from risemu.folder import arrays, open_run


def test_the_summary_is_the_mean_of_the_frames(folder, results):
    summary = open_run(folder).summary
    assert summary == summary_of(folder)
    assert summary["sum_mse"] == pytest.approx(results.per_ue("mse").sum() / 5)
    assert summary["sum_rate"] == pytest.approx(results.per_ue("rate").sum() / 5)
    assert summary["net_rate"] == pytest.approx(summary["sum_rate"] * 18 / 20)
    assert summary["power_w"] == pytest.approx(
        np.mean([result.reception.power_w for result in results])
    )
    assert summary["ues"][1]["ber"] == pytest.approx(results.per_ue("ber")[:, 1].mean())
    lost = summary["links"]["fronthaul"]["dropped_by"]["lost"]
    assert lost == results.link_count("fronthaul", "lost") > 0
    assert list(summary["links"]) == ["fronthaul", "ris_link"]


@pytest.mark.parametrize("name", ["frames", "links", "designs", "convergence", "events"])
def test_each_table_is_the_data_frame_that_pandas_reads(folder, name):
    theirs = pd.read_csv(folder / f"{name}.csv")
    assert len(theirs)
    pd.testing.assert_frame_equal(pd.DataFrame(getattr(open_run(folder), name)), theirs)


def test_sent_is_the_senders_own_count(tmp_path, record, results):
    link = LinkReport(counts={"sent": 7, "delivered": 2, "lost": 1})
    report = results[0].reports[0].model_copy(update={"links": {"ris_link": link}})
    counted = record(tmp_path, [replace(results[0], reports=[report])])["links"]["ris_link"]
    assert (counted["sent"], counted["delivered"], counted["dropped"]) == (7, 2, 1)


def test_frames_count_by_their_data_slots_when_soundings_take_some(tmp_path, record):
    keys = SMALL | {"csi.source": "pilots", "optimizer.every_frames": 4, "run.frames": 8}
    keys |= {"surface.switching_s": 0.0007, "run.samples": False}
    results = emulate(keys)
    summary = record(tmp_path, results, of=load_scenario(overrides=keys))
    slots = np.array([result.data_slots for result in results])
    assert slots[0] == 0 < slots[1] < slots[2]
    rates = results.per_ue("rate").sum(axis=1)
    assert summary["sum_rate"] == pytest.approx(np.average(rates, weights=slots))
    assert summary["net_rate"] == pytest.approx(rates @ slots / (8 * 20))
    assert summary["links"]["uplink"]["sent"] == summary["links"]["uplink"]["received"] == 2
    run = open_run(tmp_path)
    assert run.summary == summary
    assert run.snapshot.sent.shape == (3, 0)
    made = run.design_arrays
    known, true = (np.einsum("dkn,dnm->dknm", made[f"{p}G"], made[f"{p}H"]) for p in ("", "true_"))
    nmse_db = 10 * math.log10(np.sum(abs(known - true) ** 2) / np.sum(abs(true) ** 2))
    assert summary["csi"]["nmse_db"] == pytest.approx(nmse_db)

    only_sounding = record(tmp_path / "short", results[:1], of=run.scenario)
    assert (only_sounding["sum_mse"], only_sounding["net_rate"]) == (None, 0)


@pytest.mark.parametrize("status", ["done", None])
@pytest.mark.parametrize("large", [False, True])
def test_a_carriers_arrays_are_as_recorded(tmp_path, record, monkeypatch, status, large):
    if large:
        monkeypatch.setattr(arrays, "MAPPED_BYTES", 0)
        monkeypatch.setattr(arrays, "_CHUNK_BYTES", 1)
    keys = SMALL | {"carrier.resource_blocks": 3, "carrier.blocks_per_precoder": 2}
    keys |= {"run.frames": 3, "optimizer.lead_frames": 1, "run.samples": False}
    results = emulate(keys)
    record(tmp_path, results, status, of=load_scenario(overrides=keys))
    run = open_run(tmp_path)
    assert isinstance(run.arrays["H"], np.memmap) == large
    assert run.arrays["W"].shape == (3, 2, 4, 3)
    for frame, result in enumerate(results):
        by_block = {"sinr_db_by_block": result.reception.sinr_db_by_block}
        for name, array in (result.applied | by_block).items():
            np.testing.assert_array_equal(run.arrays[name][frame], array)
    assert run.design_arrays["frame"].tolist() == [1, 2]
    assert run.design_arrays["csi_frame"].tolist() == [0, 1]
    for place, design in enumerate(d for result in results for d in result.designs):
        for name, array in design.arrays.items():
            np.testing.assert_array_equal(run.design_arrays[name][place], array)


def test_reading_runs_none_of_the_users_code(tmp_path):
    code = tmp_path / "mine.py"
    code.write_text("def design(seen):\n    return 9 * seen.H[:4, :3] / abs(seen.H).min(), None\n")
    scenario = load_scenario(overrides=SMALL | {"optimizer.scheme": f"{code}:design"})
    digest = scenario.with_code().hashes("optimizer.scheme")
    with Stepper(scenario, tmp_path / "run", frames=1) as stepper:
        stepper.step()
    code.write_text("raise SystemExit\n")
    summary = open_run(str(tmp_path / "run")).summary
    assert summary["code"] == digest != {}
    assert summary["designs"]["scaled_down"] == 1


@pytest.mark.parametrize("missing_bytes", [1, 40, 200])
def test_a_frame_that_was_cut_short_is_left_out_and_can_be_written_again(
    tmp_path, finished, record, results, missing_bytes
):
    record(tmp_path, results[:3], status=None)
    table = tmp_path / "frames.csv"
    table.write_bytes(table.read_bytes()[:-missing_bytes])
    run = open_run(tmp_path)
    assert (run.summary["status"], run.summary["frames"], run.going_on) == ("running", 2, False)
    assert run.summary["links"]["ris_link"]["sent"] == 2
    assert len(run.arrays["H"]) == len(run.design_arrays["H"]) == 2

    record(tmp_path, results[1:], rejoin=True)
    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == {
        f.name: f.read_bytes() for f in finished.iterdir()
    }


def test_missing_frames_are_a_gap(tmp_path, record, results):
    summary = record(tmp_path, [results[0], results[3], results[4]])
    assert summary["gaps"] == [{"node": "channel_emulator", "first_frame": 1, "last_frame": 2}]
    assert np.load(tmp_path / "arrays.npz")["frame"].tolist() == [0, 3, 4]


def test_a_later_format_is_refused_by_number(folder):
    (folder / "summary.json").write_text(json.dumps(summary_of(folder) | {"format": 2}))
    with pytest.raises(InputError, match=naming("format", (2, 1))):
        open_run(folder)
