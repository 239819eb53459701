"""Sweeps on real workers, local and Dask, which are killed along the way."""

import json
import os
import signal
import sys
import time

import psutil
import pytest

from harness import RISEMU, SMALL, flags, is_alive, risemu, risemu_here, rows_of, wait_until
from naming import lines_naming, names, naming
from riscore import InputError, RunError, load_scenario
from risemu.sweep import run_sweep
from risemu.sweep.pools.local import LocalPool
from sweeping import channel_file, own_code, sweep_here

POWERS = {"bs.power_dbm": [20, 30]}
OVER = ("--over", "bs.power_dbm=20,30")

HANGS = """
import os, pathlib

def hangs(seen):
    print("designing frame", seen.frame)
    os.write(1, b"as a C library would")
    if seen.frame == 1:
        pathlib.Path(__file__).with_name("pid").write_text(str(os.getpid()))
        sum(range(10**15))  # holds the GIL
    return matched(seen)
"""


def hanging_pid(folder):
    file = folder / "pid"
    return int(wait_until(lambda: file.exists() and file.read_text()))


def count(folder):
    return len(rows_of(folder, "results.csv"))


def children_of(background, at_least):
    parent = psutil.Process(background.process.pid)
    return wait_until(lambda: len(found := parent.children(recursive=True)) >= at_least and found)


def assert_starts_like_a_sweep_here(folder, keys):
    """Returns the whole draws that the folder holds."""
    draws = count(folder) // 2
    here = sweep_here(folder.with_name("here"), POWERS, draws, keys).folder
    found, expected = (
        [row | {"design_s": None} for row in rows_of(of, "results.csv")] for of in (folder, here)
    )
    assert found[: 2 * draws] == expected
    return draws


@pytest.mark.slow
def test_a_sweep_outlives_a_worker_an_interrupt_and_a_kill(tmp_path, start):
    out = tmp_path / "out"
    command = ("sweep", *flags(SMALL), *OVER, "--out", out)

    first = start(*RISEMU, *command, "--draws", 100_000, "--workers", 2)
    wait_until(lambda: count(out))
    children_of(first, 2)[0].kill()
    wait_until(lambda: lines_naming(first.stderr, "worker", "SIGKILL"))
    workers = children_of(first, 2)
    assert all(worker.environ()["OPENBLAS_NUM_THREADS"] == "1" for worker in workers)
    first.process.send_signal(signal.SIGINT)
    assert first.wait() == 130
    assert not any(is_alive(worker.pid) for worker in workers)
    assert names(first.stderr, 200000, f"--out {out}")
    assert "Traceback" not in first.stderr

    kept = count(out)
    second = start(*RISEMU, *command, "--workers", 1)
    wait_until(lambda: count(out) > kept)
    (worker,) = children_of(second, 1)
    second.kill()
    wait_until(lambda: not is_alive(worker.pid))
    assert lines_naming(second.stderr, out, (kept, 200000))

    draws = count(out) // 2 + 1
    last = risemu_here(*command, "--draws", draws, "--workers", 1, "--json")
    assert [point["draws"] for point in json.loads(last.stdout)["points"]] == [draws, draws]
    assert assert_starts_like_a_sweep_here(out, SMALL) == draws
    assert (out / "sum_rate.png").read_bytes().startswith(b"\x89PNG")
    assert (out / "sum_mse.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_users_prints_and_exceptions_on_the_command_line(tmp_path):
    own_code(tmp_path, HANGS.replace("sum(range(10**15))", "raise KeyError('mine')"))
    over = ("--over", "optimizer.scheme=mine.py:matched,mine.py:hangs")
    command = ("sweep", *flags(SMALL), *over, "--workers", 1, "--out", "out", "--json")
    done = risemu(*command, "--draws", 1, cwd=tmp_path)
    assert json.loads(done.stdout)["points"][1]["optimizer.scheme"] == "mine.py:hangs"
    assert "designing frame 0\nas a C library would" in done.stderr

    failed = risemu(*command, "--draws", 3, cwd=tmp_path)
    assert (failed.returncode, failed.stdout, count(tmp_path / "out")) == (1, "", 3)
    assert failed.stderr.count('File "') == 1
    assert names(failed.stderr, ("KeyError: 'mine'\n", 3, 6), "--out out")


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "interrupts"), [((), 1), (("--emulate",), 2)])
def test_a_hang_in_the_users_code_does_not_defeat_ctrl_c(tmp_path, start, mode, interrupts):
    keys = SMALL | {"optimizer.scheme": f"{own_code(tmp_path, HANGS)}:hangs"}
    sweep = start(*RISEMU, "sweep", *flags(keys), *OVER, *mode, "--draws", 2, "--workers", 1)
    pid, children = hanging_pid(tmp_path), children_of(sweep, 1)
    for _ in range(interrupts):
        sweep.process.send_signal(signal.SIGINT)
        time.sleep(0.1)
    assert sweep.wait() in (130, -signal.SIGINT)
    wait_until(lambda: not any(map(is_alive, [pid, *(child.pid for child in children)])))
    assert "Traceback" not in sweep.stderr


@pytest.mark.slow
def test_a_job_that_kills_every_worker_ends_the_sweep():
    class Fatal:
        name = "the fatal point"

        def __reduce__(self):
            return os._exit, (9,)

    with LocalPool(1) as pool, pytest.raises(RunError, match=naming(Fatal.name, "status 9")):
        pool.submit(Fatal())()


@pytest.mark.slow
def test_emulated_points_equal_offline_ones_until_a_link_fails(tmp_path):
    channel_file(file := tmp_path / "mine.npz", draws=5)
    keys = {"channel.file": file, "channel.conjugate": ["G"], "csi.error_db": -15}
    keys |= {"surface.phase_error_deg": 10, "surface.stuck_fraction": 0.2}
    over, out = {"fronthaul.loss": [0, 1]}, tmp_path / "out"
    run_sweep(load_scenario(overrides=keys), over, 3, out, emulate=True, workers=2)

    rows = rows_of(out, "results.csv")
    offline = sweep_here(tmp_path / "offline", {"bs.power_dbm": [30]}, 3, keys)
    for frame, draw in zip(rows[:3], rows_of(offline.folder, "results.csv"), strict=True):
        for name in "sum_mse", "sum_rate", "min_rate":
            assert float(frame[name]) == pytest.approx(float(draw[name]), rel=1e-6)
        assert frame["fronthaul_dropped"] == "0"
    assert [(row["sum_rate"], row["sum_mse"]) for row in rows[3:]] == [("0", "2")] * 3
    assert sum(int(row["fronthaul_dropped"]) for row in rows[3:]) == 3 * (1 + 18)

    def stop(done, planned):
        raise KeyboardInterrupt(f"{done} of {planned}")

    table = (out / "results.csv").read_bytes()
    (out / "results.csv").write_bytes(table[:-5])
    with pytest.raises(KeyboardInterrupt, match="3 of 6"):  # a run is kept whole, or not at all
        sweep_here(out, over, 3, keys, emulate=True, watch=stop)
    with pytest.raises(KeyboardInterrupt, match="0 of 8"):
        sweep_here(out, over, 4, keys, emulate=True, watch=stop)
    assert rows_of(out, "results_of_fewer_frames.csv") == rows[:3]


@pytest.mark.slow
def test_dask_needs_no_shared_disk_outlives_a_worker_and_heeds_ctrl_c(tmp_path, start, monkeypatch):
    distributed = pytest.importorskip("distributed")
    # The scheduler may try this long to fetch a result from the dead worker.
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "8s")
    dask, card = (sys.executable, "-m", "dask"), tmp_path / "scheduler.json"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    start(*dask, "scheduler", *loopback, "--port", 0, "--scheduler-file", card)
    channel_file(file := tmp_path / "mine.npz", draws=150)
    wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
    address, out = json.loads(card.read_text())["address"], tmp_path / "out"
    keys = {"channel.file": str(file)}
    options = ("--draws", 150, "--out", out, "--scheduler", address)
    patient = flags(keys | {"network.timeout_s": 120})
    sweep = start(*RISEMU, "sweep", *patient, *OVER, *options)

    wait_until(lambda: lines_naming(sweep.stderr, "worker", address))
    hidden = file.rename(tmp_path / "hidden.npz")
    alone = ("--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
    sweep.process.send_signal(signal.SIGSTOP)  # so that one worker cannot do all before the other
    workers = [start(*dask, "worker", address, *loopback, *alone) for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        wait_until(lambda: len(client.processing()) == 2)
    sweep.process.send_signal(signal.SIGCONT)
    wait_until(lambda: count(out))
    done_before = count(out)
    workers[0].kill()
    assert done_before < 300
    assert sweep.wait() == 0, sweep.stderr
    hidden.rename(file)
    assert assert_starts_like_a_sweep_here(out, keys) == 150

    hanging = SMALL | {"optimizer.scheme": f"{own_code(tmp_path, HANGS)}:hangs"}
    sweep = start(*RISEMU, "sweep", *flags(hanging), *OVER, "--scheduler", address)
    pid = hanging_pid(tmp_path)
    sweep.process.send_signal(signal.SIGINT)
    assert sweep.wait() == 130
    wait_until(lambda: not is_alive(pid))
    with distributed.Client(address, set_as_default=False) as client:
        wait_until(lambda: list(map(len, client.processing().values())) == [0])
    wait_until(lambda: not psutil.Process(workers[1].process.pid).children())


def test_a_scheduler_that_is_not_there_is_named(tmp_path, network):
    pytest.importorskip("distributed")
    scenario, address = load_scenario(overrides={"network.timeout_s": 0.5}), network["network.bbu"]
    with pytest.raises(RunError, match=naming(address, "0.5 s")):
        run_sweep(scenario, POWERS, out=tmp_path / "out", scheduler=address)
    with pytest.raises(InputError, match=r"127\.0\.0\.1:port"):
        run_sweep(scenario, POWERS, out=tmp_path / "out", scheduler="tcp://127.0.0.1:port")
    assert not (tmp_path / "out").exists()
