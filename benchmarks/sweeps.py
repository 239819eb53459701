"""Sweeps: two workers against one, memory as the draws grow tenfold, and `risemu paper`.

Each figure is of a whole command, with its start-up and its plots. The solvers are compiled first.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks import Row, print_rows
from risemu.sweep.pools.local import usable_cores

POWERS = ("sweep", "--over", "bs.power_dbm=10:40:10")
CHEAP = (*POWERS, "--set", "ris.rows=4", "--set", "ris.columns=4", "--workers", "2")
_SAMPLE_S = 0.25


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_mb: float
    """The sum of each process's greatest sampled resident memory."""
    results: bytes


def measure(*arguments: str, draws: int) -> Measurement:
    command = [sys.executable, "-m", "risemu", *arguments, "--draws", str(draws)]
    peaks: dict[int, int] = {}
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        began = time.perf_counter()
        process = psutil.Popen([*command, "--out", scratch], stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                for each in process, *process.children():
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss)
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=_SAMPLE_S)
        seconds = time.perf_counter() - began
        if process.returncode:
            log.seek(0)
            sys.exit(log.read().decode())
        results = Path(scratch, "results.csv").read_bytes()
    return Measurement(seconds, sum(peaks.values()) / 1e6, results)


def rows(scale: float) -> Iterator[Row]:
    draws, few, of_paper = (max(1, round(count * scale)) for count in (300, 100, 10))
    yield "usable cores", str(usable_cores())
    measure("paper", draws=1)

    one, two = (measure(*POWERS, "--workers", workers, draws=draws) for workers in "12")
    if one.results != two.results:
        sys.exit("one worker and two gave different results")
    times = f"{one.seconds:.1f} s, then {two.seconds:.1f} s: {one.seconds / two.seconds:.2f}×"
    yield f"4 powers × {draws:,} draws, on 1 worker and on 2", f"{times}, with identical results"

    small, large = (measure(*CHEAP, draws=count).peak_mb for count in (few, 10 * few))
    what = f"peak memory of all processes, from {few:,} to {10 * few:,} draws at N = 16"
    yield what, f"{small:.0f} MB, then {large:.0f} MB"

    paper = measure("paper", "--workers", "2", draws=of_paper)
    yield f"`risemu paper`, {of_paper:,} draws at 7 powers, on 2 workers", f"{paper.seconds:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark sweeps", description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every count of draws")
    print_rows(rows(parser.parse_args().scale))


if __name__ == "__main__":
    main()
