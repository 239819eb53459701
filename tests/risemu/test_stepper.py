import numpy as np
import pytest

import risemu
from harness import SMALL
from riscore import InputError, load_scenario

FAULTS = {
    "fronthaul.loss": 0.1,
    "fronthaul.bit_error_rate": 1e-4,
    "ris_link.loss": 0.3,
    "ris_link.jitter_s": 0.015,
    "channel.doppler_hz": 5,
}
EVERYTHING = {
    "optimizer.lead_frames": 1,
    "optimizer.every_frames": 2,
    "ris_link.copies": 2,
    "csi.source": "pilots",
    "csi.table": "sent",
    "csi.prediction": "autoregressive",
    "uplink.loss": 0.3,
    "carrier.resource_blocks": 3,
    "carrier.blocks_per_precoder": 2,
    "channel.profile": "tdl_b",
}


def matched_filter(seen):
    """It depends on the CSI, the generator and the reports, so any difference would show."""
    theta = seen.rng.choice(seen.states, 16)
    W = seen.effective(theta).conj().swapaxes(-1, -2)
    if seen.feedback_sinr_db is not None:
        W = W * 10 ** (-seen.feedback_sinr_db.clip(-10, 10) / 40)
    return W * np.sqrt(seen.power_w) / np.linalg.norm(W, axis=(-2, -1), keepdims=True), theta


@pytest.mark.slow
@pytest.mark.parametrize("keys", [FAULTS, FAULTS | EVERYTHING])
def test_it_gives_the_numbers_and_the_folder_of_the_four_processes(keys, tmp_path):
    scenario = load_scenario(overrides=SMALL | keys | {"run.frames": 12})
    summary = risemu.run(scenario, out=tmp_path / "run", scheme=matched_filter)
    steps = []
    with risemu.Stepper(scenario, out=tmp_path / "stepped") as stepper:
        while not stepper.done:
            seen = stepper.observe()
            steps.append(stepper.step(*matched_filter(seen) if seen.due else (None, None)))
    run, stepped = (risemu.open_run(tmp_path / name) for name in ("run", "stepped"))
    for name in "mse", "sinr_db", "rate", "ber":
        found = np.ravel([getattr(step, name) for step in steps])
        np.testing.assert_allclose(found, run.frames[name], rtol=1e-9)
    assert summary["links"]["ris_link"]["dropped"] > 0
    assert stepped.summary["links"] == summary["links"]
    assert stepped.summary["status"] == "done"


def test_without_arguments_the_scenarios_scheme_designs():
    with risemu.Stepper(frames=20) as stepper:
        sum_mse = np.mean([stepper.step().mse.sum() for _ in range(20)])
        with pytest.raises(InputError, match=r"run\.frames"):
            stepper.step()
    assert sum_mse == pytest.approx(0.7331, abs=1e-4)


def test_a_wrong_design_can_be_tried_again():
    with risemu.Stepper(load_scenario(overrides=SMALL)) as stepper:
        with pytest.raises(Exception, match=r"Stepper.step got.* shape \(2,\)"):
            stepper.step(np.ones(2), np.ones(16))
        assert stepper.step(np.ones((4, 3)), np.ones(16)).frame == 0


def test_a_folder_that_was_left_early_keeps_its_frames(tmp_path):
    with risemu.Stepper(load_scenario(overrides=SMALL), out=tmp_path) as stepper:
        stepper.step()
    summary = risemu.open_run(tmp_path).summary
    assert (summary["status"], summary["frames"]) == ("interrupted", 1)


def test_the_realtime_clock_is_refused_by_name():
    with pytest.raises(InputError, match=r"clock\.mode"):
        risemu.Stepper(load_scenario(overrides={"clock.mode": "realtime"}))


@pytest.mark.slow
def test_wide_frames_that_overlap_in_threads_give_the_same_rows(tmp_path):
    keys = {"carrier.resource_blocks": 16, "fronthaul.rate_bps": 1e9, "ris.elements": 4}
    keys |= {"optimizer.scheme": "no_sesd", "run.frames": 18, "channel.doppler_hz": 0}
    keys["changes"] = [{"frame": 14, "set": {"optimizer.scheme": "codebook"}}]
    scenario = load_scenario(overrides=keys)
    risemu.run(scenario, out=tmp_path / "run")
    with risemu.Stepper(scenario, out=tmp_path / "stepped") as stepper:
        while not stepper.done:
            stepper.step()
    tables = [(tmp_path / name / "frames.csv").read_text() for name in ("run", "stepped")]
    assert tables[0] == tables[1]
