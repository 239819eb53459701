"""Release 0.1.0 as a peer, so that speed can be given as a ratio measured in one run."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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
