"""Steps a second of the Gymnasium environment, against the latest release, by CPU time."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks import print_rows
from benchmarks.released import RELEASE, ROOT, released_tree

CASES = {
    "the defaults": {},
    "a channel that moves at 1 Hz": {"channel.doppler_hz": 1},
    "a RIS link that loses a tenth": {"ris_link.loss": 0.1},
}
_PROGRAM = """
import json, sys, time, gymnasium, riscore
for keys in json.loads(sys.argv[1]):
    scenario = riscore.load_scenario(overrides=keys)
    env = gymnasium.make("risemu.rl:risemu/Downlink-v0", scenario=scenario)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(20)]
    for episode in range(-1, 50):
        if episode == 0:
            began = time.process_time()
        env.reset(seed=episode + 1)
        for action in actions:
            env.step(action)
    print(1000 / (time.process_time() - began))
"""
"""Episodes of 20 steps, with their resets. The first is not timed."""


def steps_a_second(tree: Path) -> list[float]:
    command = [sys.executable, "-c", _PROGRAM, json.dumps(list(CASES.values()))]
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    return list(map(float, subprocess.check_output(command, cwd=tree, env=environment).split()))


if __name__ == "__main__":
    with released_tree() as released:
        turns = [[steps_a_second(tree) for tree in (ROOT, released)] for _ in range(3)]
    print_rows(
        (f"Gymnasium steps a second, {case}", f"{ours:,.0f}, {ours / theirs:.1f} times {RELEASE}'s")
        for case, ours, theirs in zip(CASES, *np.median(turns, axis=0), strict=True)
    )
