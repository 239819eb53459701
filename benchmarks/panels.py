"""The time that a frame takes with eight surfaces, against one that has all their elements."""

import statistics
import tempfile
import time
from collections.abc import Iterator, Mapping

import psutil

from benchmarks import Row, print_rows, suite_parser
from riscore import load_scenario
from risemu import Emulation

PANELS = 8
WATCH_S = 2.0
WARM_FRAMES = 300
"""By then the receivers have gone over to their compiled kernel."""
SCENE = {"channel.model": "scene", "run.frames": "forever"}
CASES: dict[str, tuple[str, dict[str, object]]] = {
    "designing": ("a design in each frame", {}),
    "moving": (
        "moving UEs, a quick design in each frame",
        {"optimizer.scheme": "random_ris", "channel.doppler_hz": 5},
    ),
    "held": ("one design for the whole run", {"optimizer.every_frames": 1_000_000}),
}


def frame_cost(keys: Mapping[str, object]) -> tuple[float, float]:
    """Seconds a frame of a run that is under way: by the wall clock, and of all nodes' CPU."""
    with tempfile.TemporaryDirectory() as out, Emulation(load_scenario(None, keys), out=out) as run:
        while run.progress()["frames"] < WARM_FRAMES:
            time.sleep(0.1)
        nodes = [psutil.Process(pid) for pid in run.pids.values()]

        def reading() -> tuple[int, float, float]:
            frames = run.progress()["frames"]
            return frames, time.perf_counter(), sum(sum(node.cpu_times()[:2]) for node in nodes)

        first = reading()
        time.sleep(WATCH_S)
        frames, wall_s, cpu_s = (
            after - before for before, after in zip(first, reading(), strict=True)
        )
    return wall_s / frames, cpu_s / frames


def compare(what: str, keys: Mapping[str, object], turns: int) -> Iterator[Row]:
    """The panels are 8 × 8 each, and the one surface is 16 × 32."""
    one = {"ris.elements": 64 * PANELS}
    several = {f"panels.p{n}.ris.position_m.x": n - PANELS / 2 for n in range(PANELS)}
    costs = [
        [frame_cost({**SCENE, **keys, **sizes}) for sizes in (several, one)] for _ in range(turns)
    ]
    for index, clock in enumerate(("wall clock", "CPU time")):
        many_s, one_s = (statistics.median(turn[side][index] for turn in costs) for side in (0, 1))
        found = f"{1000 * many_s:.2f} ms, against {1000 * one_s:.2f} ms: {many_s / one_s:.2f}×"
        yield f"a frame of {PANELS} surfaces, {what}, {clock}", found


def main() -> None:
    parser = suite_parser("panels", __doc__, CASES)
    parser.add_argument("--turns", type=int, default=1, help="runs of each, for a median")
    arguments = parser.parse_args()
    print_rows(
        row for name in arguments.names or CASES for row in compare(*CASES[name], arguments.turns)
    )


if __name__ == "__main__":
    main()
