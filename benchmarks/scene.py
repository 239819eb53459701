"""What a moving scene and a map cost."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

from benchmarks import Row, print_rows, suite_parser
from channel_emulator.propagation import Propagation
from riscore import Scenario, load_scenario
from risemu import Stepper

FRAMES = 200
WALKING = {"channel.model": "scene", "ue.velocities_mps": [[1, 0, 0], [0, 1, 0], [0.6, 0.8, 0]]}
DOPPLER = {"channel.doppler_hz": 11.7}  # that of 1 m/s
FAST = {"ue.velocities_mps": [[10, 0, 0], [0, 10, 0], [6, 8, 0]], "channel.doppler_hz": None}
WALLS = {"scene.walls": [[-5, 5, -5, 30, 20], [0, 20, 30, 20, 10]]}
CARRIER = {"carrier.resource_blocks": 51, "channel.profile": "tdl_c"}


def channel_s(scenario: Scenario) -> float:
    """What the channel emulator asks of its channel in a frame."""
    propagation, timing = Propagation(scenario), scenario.frame
    thetas = np.ones((timing.data_slots, scenario.ris.elements), complex)
    began = time.process_time()
    for frame in range(FRAMES):
        slots = timing.data_slots_of(frame)
        propagation.csi(frame)
        propagation.effective(np.array(slots), thetas)
        propagation.at(slots[-1])
    return (time.process_time() - began) / FRAMES


def frame_s(scenario: Scenario) -> float:
    """All four nodes, with a design that costs nothing."""
    W, theta = np.eye(4, 3) / 2, np.ones(scenario.ris.elements)
    with Stepper(scenario, frames=FRAMES) as stepper:
        began = time.process_time()
        while not stepper.done:
            stepper.step(W, theta)
        return (time.process_time() - began) / FRAMES


def moving() -> Iterator[Row]:
    cases: list[tuple[str, Any, dict[str, Any], dict[str, Any]]] = [
        ("a whole frame", frame_s, {}, {}),
        ("the channel alone", channel_s, {}, {}),
        ("the channel alone, with two walls", channel_s, {}, WALLS),
        ("the channel alone, at 10 m/s", channel_s, {"channel.doppler_hz": 117}, FAST),
        ("the channel alone, 51 blocks of TDL-C", channel_s, CARRIER, {}),
    ]
    for what, cost, both, more in cases:
        pair = load_scenario(None, WALKING | both | more), load_scenario(None, DOPPLER | both)
        scene, rician = np.median([list(map(cost, pair)) for _ in range(3)], axis=0)
        found = f"{scene * 1e3:.2f} ms against {rician * 1e3:.2f} ms: {scene / rician:.2f}×"
        yield f"moving scene against Rician with Doppler, {what}", found


def mapping() -> Iterator[Row]:
    def cpu_s() -> float:
        times = psutil.Process().cpu_times()
        return float(times.children_user + times.children_system)

    for preset, size in ("corner", "a 16 × 16 surface"), ("two_surfaces", "two of 12 × 12"):
        spent = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as out:
                command = sys.executable, "-m", "risemu", "map", "--preset", preset, "--out", out
                began, before = time.perf_counter(), cpu_s()
                subprocess.run(command, check=True, capture_output=True)
                spent.append((time.perf_counter() - began, cpu_s() - before))
        wall, cpu = map(statistics.median, zip(*spent, strict=True))
        yield f"`risemu map`, 200 × 200 points, {size}", f"{wall:.1f} s ({cpu:.1f} s of CPU)"


MEASUREMENTS = {"moving": moving, "map": mapping}

if __name__ == "__main__":
    names = suite_parser("scene", __doc__, MEASUREMENTS).parse_args().names
    print_rows(row for name in names or MEASUREMENTS for row in MEASUREMENTS[name]())
