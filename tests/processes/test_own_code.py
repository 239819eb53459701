"""The user's design and channel in real processes, when they print, raise, hang or load slowly."""

import json
import signal
import time

import numpy as np
import psutil
import pytest

import risemu
from harness import RISEMU, SMALL, flags, is_alive, rows_of, summary_of, wait_until, write_scenario
from naming import names
from riscore import RunError, load_scenario

pytestmark = pytest.mark.slow

CODE = """
import ctypes, os, pathlib, subprocess, time
import numpy as np

def talk(who):
    print(who, "in Python")
    ctypes.CDLL(None).puts(f"{who} in C".encode())

def sleep():
    time.sleep(1000)

def spin():
    while True:
        pass

def hold_the_gil():
    lock = ctypes.create_string_buffer(256)
    while True:
        ctypes.PyDLL(None).pthread_mutex_lock(lock)

def hang(how):
    subprocess.Popen(["sleep", "1000"])
    pathlib.Path("hanging").touch()
    how()

def wait_for(name):
    pathlib.Path(f"importing {os.getpid()}").touch()
    while not os.path.exists(name):
        time.sleep(0.05)

def design(seen):
    talk("design")
    if seen.frame >= 3:
        IN_DESIGN
    return np.eye(4, 3) / 2, np.ones(16)

def channel(time_s, frequencies_hz):
    if time_s == 0:
        talk("channel")
    if time_s > 0.5:
        IN_CHANNEL
    return np.full((16, 4), 1e-3), np.full((3, 16), 1e-3)

IN_IMPORT
"""
OWN = SMALL | {"optimizer.scheme": "mine.py:design", "channel.model": "mine.py:channel"}
ENDLESS = OWN | {"run.frames": 1_000_000}
REALTIME = {"clock.mode": "realtime", "frame.slot_s": 0.005, "clock.slack_s": 0.2}


def write_code(folder, **statements):
    text = CODE
    for place in "design", "channel", "import":
        text = text.replace(f"IN_{place.upper()}", statements.get(f"in_{place}", "pass"))
    (folder / "mine.py").write_text(text)


def family_once_hung(command, folder):
    wait_until((folder / "hanging").exists)
    return [child.pid for child in psutil.Process(command.process.pid).children(recursive=True)]


def assert_all_end(pids):
    wait_until(lambda: not any(map(is_alive, pids)))


def test_prints_and_an_exception_in_real_time(start, tmp_path):
    write_code(tmp_path, in_design="raise ValueError('long ' * 20_000 + 'story')")
    run = start(*RISEMU, "run", *flags(ENDLESS | REALTIME), "--json", "--out", "run")
    assert run.wait() == 1
    summary = json.loads(run.stdout)
    assert summary["status"] == "failed"
    assert summary["frames"] == len(rows_of(tmp_path / "run")) // 3 >= 1
    for words in "design in Python", "design in C", "channel in Python", "channel in C":
        assert words in run.stderr
    assert run.stderr.count("Traceback") == run.stderr.count("long story\n") == 1
    (frame,) = [line for line in run.stderr.splitlines() if line.startswith("  File")]
    assert "mine.py" in frame


def test_a_notebooks_callables_run_until_one_raises(tmp_path):
    gain = 1e-3

    def channel(time_s, frequencies_hz):
        return np.full((16, 4), gain), np.full((3, 16), gain / (time_s < 0.6))

    scenario = load_scenario(overrides=SMALL)
    with pytest.raises(RunError, match=r"(?s)channel\.model .* in channel\n.*ZeroDivision") as end:
        risemu.run(
            scenario, 99, tmp_path, scheme=lambda _: (np.eye(4, 3), -np.ones(16)), channel=channel
        )
    assert str(end.value).count('  File "') == str(end.value).count(__file__) == 1
    assert "gain / (time_s < 0.6)" in str(end.value)
    with np.load(tmp_path / "arrays.npz") as arrays:
        assert len(arrays["theta"]) == summary_of(tmp_path)["frames"] == 60
        np.testing.assert_allclose(arrays["theta"], -1, atol=1e-6)
        np.testing.assert_allclose(arrays["H"], gain, rtol=1e-6)


@pytest.mark.parametrize("presses", [1, 2])
def test_a_design_that_holds_the_gil_does_not_defeat_ctrl_c(start, tmp_path, presses):
    write_code(tmp_path, in_design="hang(hold_the_gil)")
    run = start(*RISEMU, "run", *flags(ENDLESS), "--out", "run")
    family = family_once_hung(run, tmp_path)
    wait_until(lambda: rows_of(tmp_path / "run"))
    for _ in range(presses):
        run.process.send_signal(signal.SIGINT)
        time.sleep(0.6)
    assert run.wait() == 130
    assert names(run.stderr, "Ctrl-C")
    assert names(run.stderr, "second", "Ctrl-C") == (presses == 2)
    assert "Traceback" not in run.stderr
    assert_all_end(family)
    assert len(risemu.open_run(tmp_path / "run").frames["frame"]) >= 3


def test_a_channel_that_holds_the_gil_does_not_outlive_a_killed_launcher(start, tmp_path):
    write_code(tmp_path, in_channel="hang(hold_the_gil)")
    run = start(*RISEMU, "run", *flags(ENDLESS))
    family = family_once_hung(run, tmp_path)
    run.kill()
    assert_all_end(family)


@pytest.mark.parametrize(("how", "status"), [("sleep", 130), ("spin", 130), ("hold_the_gil", -9)])
def test_a_hang_does_not_defeat_ctrl_c_on_a_lone_node(start, tmp_path, network, how, status):
    write_code(tmp_path, in_import=f"hang({how})")
    node = start(*RISEMU, "node", "channel_emulator", *flags(OWN | network))
    family = family_once_hung(node, tmp_path)
    node.process.send_signal(signal.SIGINT)
    assert node.wait() == status
    assert "Traceback" not in node.stderr
    assert_all_end(family)


def test_slow_code_loads_on_hosts_whose_peers_lack_its_file(start, tmp_path, network):
    def node(role, *arguments):
        (host := tmp_path / role).mkdir()
        if role in ("bbu", "channel_emulator"):
            write_code(host, in_import="wait_for('loaded')")
        file = write_scenario(host / "lab.toml", OWN | network | {"run.frames": 3})
        return start(*RISEMU, "node", role, file, *arguments)

    nodes = [node("channel_emulator", "--json"), node("bbu"), node("ris_controller")]
    wait_until(lambda: len(list(tmp_path.glob("importing *"))) == 2)
    nodes.append(node("aas", "--set", "network.timeout_s=3"))
    wait_until(lambda: names(nodes[-1].stderr, "starting"))
    time.sleep(3)
    (tmp_path / "loaded").touch()
    assert [each.wait() for each in nodes] == [0] * 4
    summary = json.loads(nodes[0].stdout)
    assert (summary["frames"], summary["code"].keys()) == (3, {"optimizer.scheme", "channel.model"})
    assert "channel in C" in nodes[0].stderr
