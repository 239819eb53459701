"""Lead, carriers and pilots in four processes."""

import sys

import numpy as np
import pytest

import risemu
from harness import ROOT, SMALL
from in_memory import emulate
from naming import lines_naming
from riscore import InputError, RunError, load_scenario
from risemu.presets import load_preset

UNHURRIED = SMALL | {"clock.mode": "realtime", "frame.slot_s": 0.002, "run.frames": 24}


@pytest.mark.slow
def test_the_realtime_clock_sounds_a_carrier_and_holds_designs_for_their_frames(tmp_path):
    keys = UNHURRIED | {
        "optimizer.lead_frames": 4,
        "csi.source": "pilots",
        "csi.table": "sent",
        "channel.doppler_hz": 0,
        "carrier.resource_blocks": 2,
        "channel.profile": "tdl_a",
    }
    summary = risemu.run(load_scenario(overrides=keys), out=tmp_path)
    virtual = emulate(keys | {"clock.mode": "virtual"})
    assert summary["csi"]["nmse_db"] == pytest.approx(virtual.nmse_db(), abs=3)
    run = risemu.open_run(tmp_path)
    assert (run.frames["rate"][run.frames["frame"] < 4] == 0).all()
    made = dict(zip(run.design_arrays["frame"], run.design_arrays["theta"], strict=True))
    used = zip(run.arrays["frame"], run.arrays["theta"], strict=True)
    assert sum(np.array_equal(theta, made.get(frame)) for frame, theta in used) >= 5


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["realtime", "pilots"])
def test_a_preset_closes_the_loop(preset):
    """On the virtual clock, and so without the deadline."""
    keys = {"clock.mode": "virtual", "optimizer.deadline_s": None, "optimizer.effort": 0.03}
    with risemu.Stepper(load_preset(preset, keys), frames=30, samples=False) as stepper:
        sum_mse = [stepper.step().mse.sum() for _ in range(30)]
    assert np.mean(sum_mse[20:]) < 0.45


@pytest.mark.slow
def test_a_peer_without_a_feature_is_refused_at_its_hello(risemu_emulator, start):
    emulation = risemu_emulator(SMALL | {"csi.source": "pilots"}, external=["ris_controller"])
    endpoints = [emulation.endpoints[role] for role in ("channel_emulator", "bbu")]
    start(sys.executable, ROOT / "examples" / "own_ris_controller.py", *endpoints)
    with pytest.raises((InputError, RunError), match=r'ris_controller.*"pilots".*csi\.source'):
        emulation.wait()


@pytest.mark.slow
def test_the_example_plots_net_rate_against_the_time_between_soundings(start, tmp_path):
    example = ROOT / "examples" / "how_often_to_sound.py"
    options = "--frames", 12, "--doppler", 20, "--every", 1, 6, "--out", tmp_path / "sweep"
    process = start(sys.executable, example, *options)
    assert process.wait() == 0, process.stderr
    assert lines_naming(process.stdout, "20 Hz", ("optimizer.every_frames", 1))
    assert (tmp_path / "sweep" / "how_often_to_sound.png").exists()
