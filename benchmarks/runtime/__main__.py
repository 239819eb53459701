"""Time whole runs, in four processes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import Row, print_rows, suite_parser
from benchmarks.runtime import keeping_up, realtime, virtual

MEASUREMENTS = {
    "help": virtual.answering,
    "default": virtual.default_run,
    "compile": virtual.first_run,
    "speed": virtual.speed,
    "memory": virtual.memory_growth,
    "stop": virtual.stopping,
    "throughput": realtime.throughput,
    "rejoin": realtime.rejoining,
    "cpu": keeping_up.frame_cpu,
    "presets": keeping_up.presets,
    "wide": keeping_up.wide_carrier,
    "frame": keeping_up.short_frames,
}


def measure(name: str) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        yield from MEASUREMENTS[name](Path(scratch))


def main() -> None:
    names = suite_parser("runtime", __doc__, MEASUREMENTS).parse_args().names
    print_rows(row for name in names or MEASUREMENTS for row in measure(name))


if __name__ == "__main__":
    main()
