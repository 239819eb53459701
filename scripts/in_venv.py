"""Run a command from .venv, after installing risemu there if that is needed.

    python3 scripts/in_venv.py EXTRAS COMMAND [ARGUMENT]...

EXTRAS is a comma-separated list. Installation writes to standard error only.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
LEAST_MINOR = 11


def main() -> None:
    extras, command, *arguments = sys.argv[1:]
    VENV.mkdir(exist_ok=True)
    with (VENV / "installed").open("a+") as record:
        fcntl.flock(record, fcntl.LOCK_EX)  # a second script waits for the first one's install
        record.seek(0)
        wanted = {f"{fingerprint()} {extra}" for extra in extras.split(",")}
        if not (PYTHON.exists() and wanted <= set(record.read().splitlines())):
            install(extras)
            record.writelines(line + "\n" for line in wanted)
    program = str(VENV / "bin" / command)
    os.environ["PATH"] = f"{VENV / 'bin'}{os.pathsep}{os.environ.get('PATH', '')}"
    os.execv(program, [program, *arguments])


def fingerprint() -> str:
    """Changes when the requirements change, or when the checkout moves."""
    files = (ROOT / "pyproject.toml").read_bytes() + (ROOT / "constraints.txt").read_bytes()
    return hashlib.sha256(bytes(ROOT) + files).hexdigest()


def install(extras: str) -> None:
    print(f"Installing risemu[{extras}] in {VENV}", file=sys.stderr, flush=True)
    if not (PYTHON.exists() and (VENV / "bin" / "pip").exists()):
        step("create .venv", recent_python(), "-m", "venv", str(VENV))
    options = "--quiet", "--disable-pip-version-check", "--constraint", "constraints.txt"
    step("install risemu", str(PYTHON), "-m", "pip", "install", *options, "-e", f".[{extras}]")


def recent_python() -> str:
    if sys.version_info >= (3, LEAST_MINOR):
        return sys.executable
    for minor in range(LEAST_MINOR, 30):
        if found := shutil.which(f"python3.{minor}"):
            return found
    sys.exit(f"risemu needs Python 3.{LEAST_MINOR} or later, and none is on the PATH")


def step(purpose: str, *command: str) -> None:
    if subprocess.run(command, cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit(f"risemu: could not {purpose}; the lines above say why")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
