"""Wide frames through the four processes: time for a frame, beside release 0.1.0's, and memory.

Each run makes one design and then only moves samples. A frame's time is taken while the run is
under way, from the growth of frames.csv, so start-up and the design do not count.
"""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks import Row, print_rows, suite_parser
from benchmarks.released import ROOT, released_tree

Settings = Mapping[str, object]

COMMON = {"fronthaul.rate_bps": 1e10, "optimizer.scheme": "no_sesd", "run.arrays": "false"}
FLAT = {"frame.subcarriers": 612}
CARRIER = {"carrier.resource_blocks": 51}
ROUNDS = 3
FIRST_FRAMES, LAST_FRAMES, UES = 8, 16, 3


class Pace(NamedTuple):
    frame_ms: float
    cpu_ms: dict[str, float]
    """For a frame, in each process."""
    peak_bytes: int
    """Of the largest process, from its start to its end."""


def pace(tree: Path, settings: Settings, frames: int) -> Pace:
    """Run the source in `tree`, and watch all but the first and the last few frames."""
    total = FIRST_FRAMES + frames + LAST_FRAMES
    keys = {**COMMON, "run.frames": total, "optimizer.every_frames": total, **settings}
    flags = [part for key, value in keys.items() for part in ("--set", f"{key}={value}")]
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as log:
        folder = Path(scratch, "run")
        command = [sys.executable, "-m", "risemu", "run", "--out", folder, *flags]
        environment = os.environ | {"PYTHONPATH": str(tree)}
        launcher = psutil.Popen(command, cwd=tree, env=environment, stdout=log, stderr=log)
        marks = [_mark(launcher, folder, FIRST_FRAMES + done) for done in (0, frames)]
        _, status, usage = os.wait4(launcher.pid, 0)
        if status:
            log.seek(0)
            sys.exit(f"a run with {settings} failed:\n{log.read()}")
    (first, began, before), (last, ended, after) = marks
    scale = 1e3 / (last - first)
    cpu_ms = {role: (after[role] - before[role]) * scale for role in before}
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Pace((ended - began) * scale, cpu_ms, peak)


def _mark(launcher: psutil.Popen, folder: Path, frames: int) -> tuple[int, float, dict[str, float]]:
    """Wait for so many frames. Returns those finished, the time, and each node's CPU seconds."""
    done, cpu_s = 0, {}
    while done < frames and launcher.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.02)
        with suppress(FileNotFoundError):
            done = (folder / "frames.csv").read_bytes().count(b"\n") // UES
    now = time.perf_counter()
    for child in launcher.children():
        cpu_s[child.cmdline()[-1]] = sum(child.cpu_times()[:2])
    return done, now, cpu_s


def _describe(paces: list[Pace]) -> str:
    frame_ms = statistics.median(one.frame_ms for one in paces)
    cpu_ms = statistics.median(sum(one.cpu_ms.values()) for one in paces)
    peak_mb = max(one.peak_bytes for one in paces) / 1e6
    return (
        f"{frame_ms:.1f} ms; {cpu_ms:.1f} ms of CPU time in all; largest process {peak_mb:.0f} MB"
    )


def against_release() -> Iterator[Row]:
    with released_tree() as released:
        cases = [(released, FLAT, 40), (ROOT, FLAT, 150), (ROOT, CARRIER, 150)]
        old, *new = zip(*([pace(*case) for case in cases] for _ in range(ROUNDS)), strict=True)
    yield "a 10 ms frame of 612 flat subcarriers, in release 0.1.0", _describe(list(old))
    for what, paces in zip(("the same now", "51 resource blocks"), new, strict=True):
        ratio = statistics.median(a.frame_ms / b.frame_ms for a, b in zip(old, paces, strict=True))
        yield what, f"{ratio:.1f} times as fast: {_describe(list(paces))}"


def widest() -> Iterator[Row]:
    settings = {"carrier.resource_blocks": 273, "channel.profile": "tdl_c", "run.arrays": "true"}
    yield "a frame of 273 resource blocks on TDL-C", _describe([pace(ROOT, settings, 40)])


MEASUREMENTS = {"speed": against_release, "memory": widest}

if __name__ == "__main__":
    names = suite_parser("carrier", __doc__, MEASUREMENTS).parse_args().names
    print_rows(row for name in names or MEASUREMENTS for row in MEASUREMENTS[name]())
