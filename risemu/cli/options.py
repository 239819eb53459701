"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.loading import load_scenario, parse_assignment
from risemu.presets import names, preset_file

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO.toml]", help="Without one, the paper's scenario is used."),
]
Preset = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Start from this scenario; `risemu presets` lists them."),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key; `risemu init` lists them."),
]
Frames = Annotated[int | None, typer.Option(metavar="N", help="Sets run.frames.")]
Forever = Annotated[bool, typer.Option("--forever", help="Go on until `risemu stop` or Ctrl-C.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Sets run.seed.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go. Default: new, under runs/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Pcap = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the fronthaul as O-RAN frames.")
]


def read_scenario(
    file: Path | None,
    assignments: list[str] | None,
    frames: int | None = None,
    seed: int | None = None,
    forever: bool = False,
    *,
    preset: str | None = None,
) -> Scenario:
    if forever and frames is not None:
        raise InputError("--forever and --frames contradict each other: give one of them")
    overrides = dict(map(parse_assignment, assignments or []))
    flags = {"run.frames": "forever" if forever else frames, "run.seed": seed}
    return load(file, overrides | {k: v for k, v in flags.items() if v is not None}, preset)


def load(file: Path | None, overrides: dict[str, Any], preset: str | None) -> Scenario:
    """The overrides come before the file's keys, and those before the preset's."""
    if file is not None and str(file) in names() and not file.is_file():
        raise InputError(f"there is no file {file}: for the preset, write --preset {file}")
    return load_scenario(file, overrides, base=None if preset is None else preset_file(preset))
