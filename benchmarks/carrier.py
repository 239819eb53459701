"""Wide frames through the four processes: time for a frame, beside the release's, and memory.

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
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks import Row, print_rows, suite_parser
from benchmarks.released import RELEASE, ROOT, released_tree

Settings = Mapping[str, object]

COMMON = {"fronthaul.rate_bps": 1e10, "optimizer.scheme": "no_sesd", "run.arrays": "false"}
CARRIER = {"carrier.resource_blocks": 51}
WIDEST = {"carrier.resource_blocks": 273, "channel.profile": "tdl_c", "run.arrays": "true"}
ROUNDS = 3
FIRST_FRAMES, LAST_FRAMES, UES = 8, 40, 3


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
    cpu_ms = {role: (after[role] - before[role]) * scale for role in before.keys() & after}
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
        cpu_s[str(child.pid)] = sum(child.cpu_times()[:2])
    return done, now, cpu_s


def _describe(paces: list[Pace]) -> str:
    frame_ms = statistics.median(one.frame_ms for one in paces)
    cpu_ms = statistics.median(sum(one.cpu_ms.values()) for one in paces)
    peak_mb = max(one.peak_bytes for one in paces) / 1e6
    return (
        f"{frame_ms:.1f} ms; {cpu_ms:.1f} ms of CPU time in all; largest process {peak_mb:.0f} MB"
    )


def against_release(settings: Settings, frames: int, what: str) -> Iterator[Row]:
    with released_tree() as released:
        turns = [[pace(tree, settings, frames) for tree in (released, ROOT)] for _ in range(ROUNDS)]
    ratio = statistics.median(old.frame_ms / new.frame_ms for old, new in turns)
    yield f"a 10 ms frame of {what}, in {RELEASE}", _describe([old for old, _ in turns])
    yield "the same now", f"{ratio:.1f} times as fast: {_describe([new for _, new in turns])}"


MEASUREMENTS = {
    "20mhz": partial(against_release, CARRIER, 300, "51 resource blocks"),
    "100mhz": partial(against_release, WIDEST, 60, "273 resource blocks on TDL-C"),
}

if __name__ == "__main__":
    names = suite_parser("carrier", __doc__, MEASUREMENTS).parse_args().names
    print_rows(row for name in names or MEASUREMENTS for row in MEASUREMENTS[name]())
