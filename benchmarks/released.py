"""Release 0.1.0 as a peer, so that speed can be given as a ratio measured in one run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riscore.arrays import RealArray

COMMIT = "2917a0b"
ROOT = Path(__file__).resolve().parent.parent


@contextmanager
def released_tree() -> Iterator[Path]:
    """A folder with that commit's source. Run it with the folder as cwd and as PYTHONPATH."""
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"this benchmark needs a git clone that has commit {COMMIT}")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        yield Path(folder)


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    """Of all processes together."""


def frame_costs(scratch: Path, frames: int, *settings: str) -> tuple[Cost, Cost]:
    """What one more frame costs this code, and the release: medians of five turns each.

    A run of 20 frames is subtracted from a longer one, so that start-up does not count.
    """
    with released_tree() as released:
        trees = ROOT, released
        for tree in trees:
            _run(tree, scratch, 20, settings)  # compiles
        turns = [
            [
                _run(tree, scratch, frames + 20, settings) - _run(tree, scratch, 20, settings)
                for tree in trees
            ]
            for _ in range(5)
        ]
    ours, theirs = np.median(turns, axis=0) / frames
    return Cost(*ours), Cost(*theirs)


def _run(tree: Path, scratch: Path, frames: int, settings: Sequence[str]) -> RealArray:
    flags = [part for one in (f"run.frames={frames}", *settings) for part in ("--set", one)]
    before = os.times()
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        command = [sys.executable, "-m", "risemu", "run", "--json", "--out", out, *flags]
        environment = os.environ | {"PYTHONPATH": str(tree)}
        subprocess.run(command, cwd=tree, env=environment, capture_output=True, check=True)
        _, _, user_s, system_s, wall_s = np.subtract(os.times(), before)
    return np.array([wall_s, user_s + system_s])
