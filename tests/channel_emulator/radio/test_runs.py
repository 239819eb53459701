"""Whole runs with a radio: the samples meet what the links delivered."""

import runpy
import time

import numpy as np
import pytest
import sigmf

from harness import RISEMU, ROOT, flags, risemu, rows_of, summary_of, wait_until
from radios import (
    FRAME,
    ONE_UE,
    STILL,
    SYSTEM_PYTHON,
    Receiver,
    Transmitter,
    assert_same,
    cut,
    gaussian,
    loaded,
    saved,
    skip_without_gnuradio,
)
from riscore import load_scenario
from risemu import Emulation, Stepper, open_run

pytestmark = pytest.mark.slow

SLOT = FRAME // 20


def stepped(folder, keys, x, **design):
    """Each frame's step, and each UE's output."""
    ports = {
        "radio.inputs": [saved(folder / f"x{i}.cf32", row) for i, row in enumerate(x)],
        "radio.outputs": [folder / f"y{k}.sigmf-meta" for k in range(len(x))],
    }
    with Stepper(load_scenario(overrides=keys | ports), folder / "run", **design) as stepper:
        steps = [stepper.step() for _ in range(stepper.scenario.run.frames)]
    return steps, np.array([loaded(folder / f"y{k}.sigmf-data") for k in range(len(x))])


def alternating(seen):
    """The same precoder in every frame, and a surface that is turned over in each."""
    W = np.ones((4, 1)) * (seen.power_w / 4) ** 0.5 * np.exp(0.25j * np.pi)
    return W, np.full(16, (-1.0) ** seen.frame)


def test_a_late_message_to_the_surface_shows_in_the_samples(tmp_path):
    keys = ONE_UE | {"radio.noise": False, "ris_link.delay_s": 0.0032}
    _, (y,) = stepped(tmp_path, keys, np.ones((1, 3 * FRAME - 5)), scheme=alternating)
    gain = open_run(tmp_path / "run").arrays
    gain = (gain["G"][0] @ gain["H"][0] @ gain["W"][0]).item() * 0.01 / 1e-13**0.5
    lengths = [SLOT, FRAME + 6 * SLOT, FRAME, 13 * SLOT - 5]
    assert_same(y, np.repeat([0, gain, -gain, gain], lengths))
    notes = sigmf.fromfile(tmp_path / "y0").get_annotations()
    assert [(note["core:label"], note["core:sample_start"]) for note in notes] == [
        ("precoder", SLOT),
        ("surface", FRAME + 7 * SLOT),
        ("surface", 2 * FRAME + 7 * SLOT),
    ]


def test_without_a_precoder_the_output_is_noise_alone(tmp_path):
    _, (y,) = stepped(tmp_path, ONE_UE | {"fronthaul.loss": 1}, np.ones((1, 2 * FRAME)))
    assert np.mean(abs(y) ** 2) == pytest.approx(1e-4, rel=0.03)


@pytest.mark.parametrize(
    "keys",
    [
        {
            "channel.doppler_hz": None,
            "surface.phase_error_deg": 20,
            "surface.stuck_elements": [[3, 1]],
        },
        {"channel.doppler_hz": 2, "changes": [{"frame": 2, "set": {"bs.power_dbm": 50}}]},
        {"channel.model": "scene", "panels.east": {}, "panels.west.ris.position_m": [-9, 0, 3]},
        {"csi.source": "pilots", "optimizer.every_frames": 3},
    ],
    ids=["faults", "a change", "panels in a scene", "pilots"],
)
def test_the_sinr_of_the_samples_is_that_of_the_formulas(tmp_path, keys):
    x = gaussian(3, 2, 30 * FRAME)
    common = {"ue.count": 2, "bs.power_dbm": 45, "radio.sample_rate_hz": 1e7}
    steps, y = stepped(tmp_path, STILL | common | keys, x)
    sent, received = x[:, -18 * 10 * SLOT :], y[:, -18 * 10 * SLOT :]
    gains = np.vecdot(sent, received) / np.vecdot(sent, sent)
    rest = np.mean(abs(received - gains[:, None] * sent) ** 2, axis=1)
    assert 10 * np.log10(abs(gains) ** 2 / rest) == pytest.approx(steps[-1].sinr_db, abs=0.2)


def test_the_example_draws_constellations_from_the_preset(tmp_path, capsys):
    runpy.run_path(ROOT / "examples" / "constellations.py")["main"](tmp_path)
    sinr_db = [float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()[:6]]
    assert min(sinr_db[3:]) > max(sinr_db[:3]) + 3
    assert (tmp_path / "constellations.png").stat().st_size
    sigmf.validate.main([str(tmp_path / "designed" / "*.sigmf-meta")])


def test_a_gnu_radio_flowgraph_gets_its_signal_back(tmp_path, address, start):
    skip_without_gnuradio()
    down, out, example = address(), address(), ROOT / "examples" / "gnuradio_qpsk"
    ports = flags({"radio.inputs": [down], "radio.outputs": [out]})
    run = start(*RISEMU, "run", f"{example}.toml", "--out", tmp_path / "run", *ports)
    graph = start(SYSTEM_PYTHON, "-I", f"{example}.py", "--transmit", down, "--receive", out)
    assert (graph.wait(), run.wait()) == (0, 0), graph.stderr + run.stderr
    _, snr_db, _, errors, *_ = graph.stdout.split()
    formula_db = float(rows_of(tmp_path / "run")[-1]["sinr_db"])
    assert (float(snr_db), errors) == (pytest.approx(formula_db, abs=0.2), "0")


def test_the_realtime_clock_waits_for_a_radio_and_paces_it(tmp_path, address, start, peer):
    x, down, out = gaussian(3, 60 * FRAME), address(), address()
    keys = {"radio.inputs": [down], "radio.outputs": [out], "clock.mode": "realtime"}
    keys |= ONE_UE | {"run.frames": 60, "optimizer.every_frames": 60}
    run = start(*RISEMU, "run", "--out", tmp_path / "run", *flags(keys))
    wait_until(lambda: down in run.stderr)
    began = time.monotonic()
    peer(Transmitter(down, cut(x, 5000)))
    assert len(peer(Receiver(out, len(x))).samples()) == len(x)
    assert time.monotonic() - began > 0.5
    assert run.wait() == 0
    summary = summary_of(tmp_path / "run")
    assert (summary["frames"], summary["radio"]["samples"]) == (60, len(x))


def test_a_fault_keeps_the_finished_frames_and_samples(tmp_path):
    x = gaussian(3, 5 * FRAME)
    x[2 * FRAME + 9] = np.nan
    ports = {"radio.inputs": [saved(tmp_path / "x.cf32", x)], "radio.outputs": ["{out}/y.sigmf"]}
    done = risemu("run", "--out", tmp_path / "run", *flags(ONE_UE | ports))
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "radio.inputs.0" in done.stderr
    summary = summary_of(tmp_path / "run")
    assert (summary["frames"], summary["radio"]["samples"]) == (2, 2 * FRAME + 9)
    assert len(sigmf.fromfile(tmp_path / "run" / "y.sigmf")) == 2 * FRAME + 9


def test_a_run_whose_radio_has_gone_can_be_stopped(tmp_path, address, peer):
    peer(Transmitter(down := address(), [gaussian(3, 2 * FRAME + 9)]))
    scenario = load_scenario(overrides=ONE_UE | {"radio.inputs": [down], "radio.outputs": [""]})
    with Emulation(scenario, out=tmp_path / "run") as emulation:
        wait_until(lambda: len(rows_of(tmp_path / "run")) == 2)
        time.sleep(3)
        emulation.finish()
        assert emulation.wait()["status"] == "done"
