"""Print the runtime targets beside what this machine measures."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.runtime import realtime, virtual

MEASUREMENTS = {
    "default": virtual.default_run,
    "compile": virtual.first_run,
    "speed": virtual.speed,
    "memory": virtual.memory_growth,
    "stop": virtual.stopping,
    "slots": realtime.late_slots,
    "throughput": realtime.throughput,
    "rejoin": realtime.rejoining,
    "frame": realtime.shortest_frame,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark runtime", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MEASUREMENTS))
    names = parser.parse_args().names or list(MEASUREMENTS)
    if unknown := [name for name in names if name not in MEASUREMENTS]:
        parser.error(f"{unknown[0]} is not one of {', '.join(MEASUREMENTS)}")
    print("| What | Target | Measured |\n|---|---|---|")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            for row in MEASUREMENTS[name](Path(scratch)):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
