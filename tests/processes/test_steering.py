"""A run that is steered while it goes on, and what its folder then replays."""

import json
import socket

import numpy as np
import pytest

import risemu
from harness import RISEMU, SMALL, flags, risemu_here, rows_of, summary_of, wait_until
from riscore import InputError, RunError, load_scenario

pytestmark = pytest.mark.slow
FOLLOWER = '''
import numpy as np

def design(seen):
    """Its precoder shows the first UE's report."""
    heard = 0 if seen.feedback_sinr_db is None else seen.feedback_sinr_db[0]
    W = np.eye(4, 3) * np.sqrt(seen.power_w / 3) * seen.scenario.user["sign"]
    return W * (1j if heard == 77 else 1), None
'''


def contents(folder):
    return {
        file.name: file.read_bytes() for file in folder.iterdir() if file.name != "summary.json"
    }


def test_a_steered_run_repeats_from_its_folder_byte_for_byte(start, tmp_path):
    (code := tmp_path / "mine.py").write_text(FOLLOWER)
    keys = SMALL | {"run.frames": "forever", "run.arrays": True, "channel.doppler_hz": 2}
    keys |= {"optimizer.scheme": f"{code}:design", "user.sign": 1, "ris_link.jitter_s": 0.002}
    with risemu.Emulation(load_scenario(overrides=keys), out=tmp_path / "steered") as emulation:

        def let_pass(frame):
            wait_until(lambda: emulation.progress()["frames"] > frame + 1)
            return frame

        assert let_pass(0) == 0
        with pytest.raises(InputError, match=r"ris\.bits"):
            emulation.set({"bs.power_dbm": 0, "ris.bits": 2})
        quieter = let_pass(emulation.set({"bs.power_dbm": "100mW", "csi.error_db": np.float64(-9)}))
        heard = let_pass(emulation.feedback(np.array([77.0, 0, 0])))
        let_pass(emulation.set({"optimizer.scheme": "codebook", "fronthaul.loss": 0.2}))
        summary = emulation.finish()
        with pytest.raises(RunError):
            emulation.set({"bs.power_dbm": 0})
    assert (summary["status"], summary["frames"]) == ("done", summary["frames_planned"])

    run = risemu.open_run(emulation.folder)
    power_w = run.frames["power_w"][::3]
    assert power_w[quieter] == pytest.approx(power_w[quieter - 1] / 10)
    W = run.arrays["W"][:, 0, 0]
    assert abs(W[heard - 1].real) > abs(W[heard - 1].imag)
    assert abs(W[heard].real) < abs(W[heard].imag)
    exact = (run.design_arrays["H"] == run.design_arrays["true_H"]).all(axis=(1, 2))
    assert exact[: heard + 1].tolist() == [frame < quieter for frame in range(heard + 1)]

    again = start(*RISEMU, "run", run.folder / "scenario.toml", "--out", "again", "--json")
    assert again.wait() == 0, again.stderr
    assert contents(tmp_path / "again") == contents(run.folder)
    assert json.loads(again.stdout) | {"pids": None} == summary | {"pids": None}


def test_the_commands_steer_nodes_that_were_started_by_hand(start, network, tmp_path):
    keys = SMALL | network | {"optimizer.scheme": "random_ris", "run.samples": False}
    keys |= {"panels.east.ris.rows": 2, "panels.west.ris.rows": 3}
    folder, node = tmp_path / "run", (*RISEMU, "node", "--forever", *flags(keys))
    nodes = [start(*node, "channel_emulator", "--out", folder), start(*node, "bbu")]
    nodes += [start(*node, "ris_controller", "--panel", panel) for panel in ("east", "west")]
    nodes += [start(*node, "aas")]
    wait_until(lambda: rows_of(folder))

    refused = risemu_here("set", folder, "bs.antennas=2")
    assert refused.returncode == 2
    assert "bs.antennas" in refused.stderr
    done = risemu_here("set", folder, "panels.west.ris_link.loss=1", "bs.power_dbm=1W")
    assert done.returncode == 0, done.stderr
    frame = int(done.stdout.split()[-1])
    wait_until(lambda: len(rows_of(folder)) > 3 * (frame + 1))
    assert risemu_here("stop", folder).returncode == 0
    summary = summary_of(folder)
    assert [node.wait() for node in nodes] == [0] * 5

    assert summary["status"] == "done"
    assert summary["links"]["ris_link.west"]["dropped"] == summary["frames"] - frame
    assert summary["links"]["ris_link.east"]["dropped"] == 0
    assert "a frame" in nodes[0].stderr  # how fast the folder grows
    assert not (folder / "arrays.npz").exists()
    for command in ("set", folder, "bs.power_dbm=1"), ("stop", folder), ("stop", tmp_path / "no"):
        assert risemu_here(*command).returncode == 2


def test_a_stop_does_not_wait_for_a_radio_that_never_came(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        keys = SMALL | {"ue.count": 1, "radio.sample_rate_hz": 1e5, "network.timeout_s": 600}
        keys |= {"radio.inputs": [f"tcp://127.0.0.1:{mute.getsockname()[1]}"]}
        scenario = load_scenario(overrides=keys | {"radio.outputs": ["{out}/ue.cf32"]})
        with risemu.Emulation(scenario, out=tmp_path) as emulation:
            wait_until((tmp_path / "ue.cf32").exists)
            summary = emulation.finish()
    assert (summary["status"], summary["radio"]["samples"]) == ("done", 0)


@pytest.mark.parametrize(
    "arguments",
    [
        ("ris_controller", "--set", "panels.a.ris.rows=2", "--set", "panels.b.ris.rows=2"),
        ("ris_controller", "--set", "panels.a.ris.rows=2", "--panel", "b"),
        ("ris_controller", "--panel", "a"),
        ("aas", "--panel", "a"),
    ],
)
def test_a_controller_needs_one_of_the_scenarios_panels(arguments):
    done = risemu_here("node", *arguments)
    assert done.returncode == 2
    assert "--panel" in done.stderr
