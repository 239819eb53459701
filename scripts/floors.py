"""Run the tests with the oldest version of each dependency that pyproject.toml admits.

    python3.11 scripts/floors.py [PYTEST_ARGUMENT]...

They are installed in .venv-floors. Use the oldest supported Python, for which they have wheels.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv-floors"
TEST_TOOLS = "build", "hypothesis", "pandas", "pytest", "pytest-timeout", "pytest-xdist", "selenium"


def floors() -> list[str]:
    """Each requirement that a user can install, pinned to its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [needs for name, needs in project["optional-dependencies"].items() if name != "test"]
    pins = []
    for requirement in (need for needs in (project["dependencies"], *extras) for need in needs):
        if not (bounded := re.match(r"([^<>=]+)>=([\w.]+)", requirement)):
            sys.exit(f"{requirement} has no floor in pyproject.toml")
        pins.append(f"{bounded[1]}=={bounded[2]}")
    return pins


def main() -> None:
    python = VENV / "bin" / "python"
    install = "-m", "pip", "install", "--quiet", "--disable-pip-version-check"
    # The kernels that the usual Numba has compiled stay as they are.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(VENV / "kernels")}
    print("Floors:", *floors(), flush=True)
    for command in (
        (sys.executable, "-m", "venv", VENV),
        (python, *install, *floors(), *TEST_TOOLS, "--editable", "."),
        (python, "-m", "pytest", *sys.argv[1:]),
    ):
        if status := subprocess.run(command, cwd=ROOT, env=environment).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main()
