"""Running the command line in real processes, and reading what it leaves."""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import tomli_w
from typer.testing import CliRunner

from riscore.radio.alphabets import QuantizedPrecoder
from risemu.cli import make_app

ROOT = Path(__file__).parent.parent
RISEMU = (sys.executable, "-m", "risemu")
SMALL = {"ris.rows": 4, "ris.columns": 4}
ENDLESS = SMALL | {"run.frames": 1_000_000}
PATIENCE_S = 90
"""Far above what any step needs, so that a busy machine fails no test."""


def flags(keys):
    return [part for key, value in keys.items() for part in ("--set", f"{key}={json.dumps(value)}")]


def risemu(*arguments, **options):
    command = [*RISEMU, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)


def risemu_here(*arguments):
    """The same in this process, which is quicker where signals and log lines do not matter."""
    done = CliRunner().invoke(make_app(), list(map(str, arguments)), catch_exceptions=False)
    return subprocess.CompletedProcess(arguments, done.exit_code, done.stdout, done.stderr)


def write_scenario(file, keys):
    tables = {}
    for key, value in keys.items():
        section, name = key.split(".")
        tables.setdefault(section, {})[name] = value
    file.write_text(tomli_w.dumps(tables))
    return file


class Background:
    """A process whose output goes to files, so that it can be read while it runs."""

    def __init__(self, command, stem):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=out, stderr=err, cwd=stem.parent
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def wait(self):
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.process.kill()
        self.wait()


def wait_until(condition):
    give_up = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(0.05)
    return value


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def summary_of(folder):
    file = folder / "summary.json"
    return json.loads(file.read_text()) if file.exists() else {}


def rows_of(folder, table="frames.csv"):
    """A table's whole lines so far."""
    file = folder / table
    text = file.read_text() if file.exists() else ""
    return list(csv.DictReader(text[: text.rfind("\n") + 1].splitlines()))


def precoder_of(indices, step=1.0, levels=4):
    """For a tap. `indices` may lack the axis of bands."""
    indices = np.array(indices, ndmin=4)
    return QuantizedPrecoder(indices, np.full(len(indices), step), levels)
