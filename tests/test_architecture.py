"""What docs/architecture.md decides, where import-linter cannot check it."""

import ast
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NODES = "aas", "bbu", "channel_emulator", "ris_controller"

pytestmark = pytest.mark.slow


def nodes_of(*packages):
    for file in (file for package in packages for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            yield file.relative_to(ROOT).as_posix(), node


@pytest.mark.parametrize(
    ("question", "deciders"),
    [
        (
            "carrier.flat",
            {"channel_emulator/channels/fading.py", "channel_emulator/radio/fitting.py"},
        ),
        (
            "clock.realtime",
            {"bbu/node.py", "channel_emulator/node.py", "channel_emulator/receivers.py"},
        ),
        ("csi.measured", {"channel_emulator/receivers.py"}),
    ],
)
def test_a_nodes_parts_are_told_the_kind_of_run_and_do_not_ask(question, deciders):
    asking = {
        file
        for file, node in nodes_of(*NODES)
        if isinstance(node, ast.Attribute) and ast.unparse(node).endswith(question)
    }
    assert asking == deciders


def test_a_public_class_name_means_one_thing():
    classes = (node for _, node in nodes_of(*NODES, "riscore", "risemu"))
    names = Counter(node.name for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_command_line_limits_blas_before_it_imports_numpy():
    """Forked nodes inherit the threads, and --help must not wait for the import."""
    program = """
import atexit, sys
from risemu import cli
assert "numpy" not in sys.modules
import threadpoolctl
atexit.register(lambda: print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()}))
cli.main()
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", program, "budget"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, check=True)
    assert done.stdout.splitlines()[-1] == b"{1}"
