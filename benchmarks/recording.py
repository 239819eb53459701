"""What it costs the channel emulator to record a frame, and a reader to open the run."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import Row, print_rows
from channel_emulator.results import FrameResult
from riscore import load_scenario
from risemu.folder import open_run
from risemu.folder.writer import RunWriter
from risemu.launch.wiring import Wiring


class _TimedKeeper(RunWriter):
    seconds: list[float]

    def record(self, result: FrameResult) -> None:
        began = time.thread_time()
        super().record(result)
        self.seconds.append(time.thread_time() - began)


def measure(frames: int, *, arrays: bool) -> Iterator[Row]:
    """Each frame is recorded just after it has been emulated, as in a run."""
    scenario = load_scenario(overrides={"run.frames": frames, "run.arrays": arrays})
    with tempfile.TemporaryDirectory() as folder:
        writer = _TimedKeeper(scenario, Path(folder))
        writer.seconds = []
        wiring = Wiring(scenario, writer, "benchmark", stepped=False)
        wiring.connect()
        while wiring.post or wiring.jobs:
            if wiring.jobs:
                role, job = wiring.jobs.popleft()
                wiring.perform(role, job.then(job.work(), 0.0))
            else:
                wiring.deliver(*wiring.post.popleft())
        writer.close("done", "")
        mean, high = 1e3 * np.mean(writer.seconds), 1e3 * np.percentile(writer.seconds, [99, 100])
        yield (
            f"CPU time to record a frame, {'with' if arrays else 'without'} arrays",
            f"{mean:.2f} ms on average, {high[0]:.2f} ms at the 99th percentile, "
            f"{high[1]:.2f} ms at most",
        )
        if not arrays:
            began = time.process_time()
            open_run(folder)
            yield f"`open_run` of {frames:,} frames", f"{time.process_time() - began:.2f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/benchmark recording", description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    count = parser.parse_args().frames
    print_rows(row for arrays in (True, False) for row in measure(count, arrays=arrays))
