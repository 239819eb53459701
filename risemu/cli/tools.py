"""risemu init, presets and keys"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from riscore.runtime.keys import write_keys
from riscore.scenario.writing import to_toml
from risemu.cli import options
from risemu.cli.terminal import say
from risemu.presets import description, names


def init(preset: options.Preset = None, assignments: options.Assignments = None) -> None:
    """Print a commented scenario that holds every key, at its default unless you change it."""
    scenario = options.read_scenario(None, assignments, preset=preset)
    sys.stdout.buffer.write(to_toml(scenario, comments=True).encode())


def presets() -> None:
    """List the ready-made scenarios that --preset takes."""
    width = max(map(len, names()))
    for name in names():
        say(f"{name:{width}}  {description(name)}")


def keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")]) -> None:
    """Make the CURVE keys that a run across hosts needs."""
    write_keys(folder)
    say(f"Wrote keys in {folder}; set network.keys to it.")
    say("Each host needs every .public file, and only its own node's .secret file.")
