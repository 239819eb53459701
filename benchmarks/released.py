"""The latest release as a peer, so that speed can be given as a ratio measured in one run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

RELEASE, COMMIT = "0.2.0", "65b7d1c"
ROOT = Path(__file__).resolve().parent.parent


@contextmanager
def released_tree() -> Iterator[Path]:
    """A folder with that commit's source. Run it with the folder as cwd and as PYTHONPATH.

    It stays in the virtual environment, so that its kernels are compiled only once.
    """
    if not (folder := Path(sys.prefix, f"risemu-{COMMIT}")).exists():
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
        if archive.returncode:
            sys.exit(f"this benchmark needs a git clone that has commit {COMMIT}")
        unpacked = Path(tempfile.mkdtemp(dir=sys.prefix))
        subprocess.run(["tar", "-x"], cwd=unpacked, input=archive.stdout, check=True)
        unpacked.rename(folder)
    yield folder


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    """Of all processes together."""


def command_cost(tree: Path, *arguments: object, **environment: str) -> Cost:
    """Of one `risemu` command, from the source in `tree`."""
    command = [sys.executable, "-m", "risemu", *map(str, arguments)]
    environment = os.environ | environment | {"PYTHONPATH": str(tree)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    before = os.times()
    subprocess.run(command, cwd=tree, env=environment, capture_output=True, check=True)
    _, _, user_s, system_s, wall_s = np.subtract(os.times(), before)
    return Cost(wall_s, user_s + system_s)


def frame_costs(scratch: Path, frames: int, *settings: str) -> tuple[Cost, Cost]:
    """What one more frame costs this code, and the release: medians of five turns each.

    A run of 20 frames is subtracted from a longer one, so that start-up does not count.
    """
    with released_tree() as released:
        trees = ROOT, released
        for tree in trees:
            _run(tree, scratch, frames + 20, settings)  # compiles
        turns = [
            [
                np.subtract(*(_run(tree, scratch, n, settings) for n in (frames + 20, 20)))
                for tree in trees
            ]
            for _ in range(5)
        ]
    ours, theirs = np.median(turns, axis=0) / frames
    return Cost(*ours), Cost(*theirs)


def _run(tree: Path, scratch: Path, frames: int, settings: Sequence[str]) -> Cost:
    flags = [part for one in (f"run.frames={frames}", *settings) for part in ("--set", one)]
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        return command_cost(tree, "run", "--json", "--out", out, *flags)
