"""Sweeps: two workers against one, memory as the draws grow tenfold, and `risemu paper`.

Each figure is of a whole command, with its start-up and its plots. The solvers are compiled first.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from risemu.cli.terminal import say, stderr, stdout, table
from risemu.sweep.pools.local import usable_cores

POWERS = ("sweep", "--over", "bs.power_dbm=10,20,30,40")
CHEAP = (*POWERS, "--set", "ris.rows=4", "--set", "ris.columns=4", "--workers", "2")
_SAMPLE_S = 0.25


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_mb: float
    """The sum of each process's greatest sampled resident memory."""
    results: bytes


def measure(*arguments: str, draws: int) -> Measurement:
    command = [*arguments, "--draws", str(draws)]
    stderr.print(f"risemu {' '.join(command)}", soft_wrap=True)
    peaks: dict[int, int] = {}
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        began = time.perf_counter()
        process = psutil.Popen(
            [sys.executable, "-m", "risemu", *command, "--out", scratch], stdout=log, stderr=log
        )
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every count of draws")
    scale = parser.parse_args().scale
    draws, few, paper_draws = (max(1, round(count * scale)) for count in (1000, 500, 100))

    measure("paper", draws=1)
    one, two = (measure(*POWERS, "--workers", workers, draws=draws) for workers in "12")
    small, large = (measure(*CHEAP, draws=count) for count in (few, 10 * few))
    paper = measure("paper", "--workers", "2", draws=paper_draws)

    made = table("Sweeps", "measured", "target")
    for row in (
        (f"4 powers × {draws} draws, 1 worker", f"{one.seconds:.1f} s", ""),
        (f"4 powers × {draws} draws, 2 workers", f"{two.seconds:.1f} s", ""),
        ("  speed-up", f"{one.seconds / two.seconds:.2f}×", "1.8×"),
        ("  results", "identical" if one.results == two.results else "DIFFER", "identical"),
        (f"Peak memory, N = 16, 4 powers × {few} draws", f"{small.peak_mb:.0f} MB", ""),
        (f"Peak memory, N = 16, 4 powers × {10 * few} draws", f"{large.peak_mb:.0f} MB", ""),
        ("  growth", f"{large.peak_mb / small.peak_mb - 1:+.1%}", "flat"),
        (f"risemu paper, {paper_draws} draws, 2 workers", f"{paper.seconds:.0f} s", "300 s at 100"),
    ):
        made.add_row(*row)
    stdout.print(made)
    say(f"Usable cores: {usable_cores()}")
    sys.exit(one.results != two.results)


if __name__ == "__main__":
    main()
