"""The command line under the virtual clock, watched from outside."""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks import Row
from benchmarks.released import RELEASE, ROOT, command_cost, frame_costs, released_tree

MB = 1e6


def launch(folder: Path, *settings: str) -> psutil.Popen:
    flags = [part for setting in settings for part in ("--set", setting)]
    command = [sys.executable, "-m", "risemu", "run", "--out", folder, "--overwrite", *flags]
    quiet = subprocess.DEVNULL
    return psutil.Popen(command, stdout=quiet, stderr=quiet)


def answering(scratch: Path) -> Iterator[Row]:
    for flag in "--version", "--help":
        yield f"`risemu {flag}` (median of 9)", _beside_release(9, dict, flag)


def default_run(scratch: Path) -> Iterator[Row]:
    arguments = "run", "--out", scratch, "--overwrite"
    found = _beside_release(5, dict, *arguments)
    yield "the default run with its closing estimate, compiled (median of 5)", found
    _, _, usage = os.wait4(launch(scratch).pid, 0)
    yield "its largest process", f"{usage.ru_maxrss * 1024 / MB:.0f} MB"


def first_run(scratch: Path) -> Iterator[Row]:
    def no_cache() -> dict[str, str]:
        return {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=scratch)}

    found = _beside_release(1, no_cache, "run", "--out", scratch / "run", "--overwrite")
    yield "the default run, compilation included", found


def _beside_release(
    turns: int, environment: Callable[[], dict[str, str]], *arguments: object
) -> str:
    with released_tree() as released:
        for tree in ROOT, released:
            command_cost(tree, *arguments)
        seconds = [
            [command_cost(tree, *arguments, **environment()).wall_s for tree in (ROOT, released)]
            for _ in range(turns)
        ]
    ours, theirs = map(statistics.median, zip(*seconds, strict=True))
    return f"{ours:.2f} s, against {theirs:.2f} s for {RELEASE}: {theirs / ours:.1f} times as fast"


def speed(scratch: Path) -> Iterator[Row]:
    for channel, doppler in ("a new channel in each", "none"), ("one channel", "0"):
        settings = "optimizer.every_frames=1000000", f"channel.doppler_hz={doppler}"
        ours, theirs = (1 / cost.wall_s for cost in frame_costs(scratch, 2000, *settings))
        found = f"{ours:.0f}, against {theirs:.0f} for {RELEASE}: {ours / theirs:.2f}×"
        yield f"frames a second on the virtual clock, one design, {channel}", found


def memory_growth(scratch: Path) -> Iterator[Row]:
    faults = "fronthaul.loss=0.05", "ris_link.loss=0.05"
    launcher = launch(scratch, "run.frames=20000", "optimizer.every_frames=10", *faults)
    sizes: dict[int, list[int]] = defaultdict(list)
    while launcher.poll() is None:
        if 1000 <= frames_done(scratch) < 20000:  # then the launcher loads the solvers
            with suppress(psutil.NoSuchProcess):
                for process in launcher, *launcher.children():
                    sizes[process.pid].append(process.memory_info().rss)
        time.sleep(0.25)
    growth = max(max(series) / series[0] - 1 for series in sizes.values())
    what = "greatest growth of a process from frame 1,000 to 20,000, at 5 % loss"
    yield what, f"{100 * growth:.1f} %"


def stopping(scratch: Path) -> Iterator[Row]:
    cases = [("launcher", number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL)]
    cases += [(role, signal.SIGKILL) for role in ("bbu", "aas", "channel_emulator")]
    seconds = []
    for victim, number in cases:
        folder = scratch / f"{victim}{number}"
        launcher = launch(folder, "run.frames=100000")
        while not frames_done(folder):
            time.sleep(0.05)
        pids = json.loads((folder / "summary.json").read_text())["pids"]
        processes = [launcher, *launcher.children()]
        began = time.perf_counter()
        os.kill(pids.get(victim, launcher.pid), number)
        while any(map(is_working, processes)):
            time.sleep(0.01)
        seconds.append(time.perf_counter() - began)
        launcher.wait()
    what = "from a signal or a death until no process is left (slowest of 6 kinds)"
    yield what, f"{max(seconds):.1f} s"


def frames_done(folder: Path) -> int:
    try:
        return json.loads((folder / "summary.json").read_text())["frames"]
    except FileNotFoundError:
        return 0


def is_working(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
