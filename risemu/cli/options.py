"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from riscore.scenario import Scenario
from riscore.scenario.loading import load_scenario, parse_assignment

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO.toml]", help="Without one, the paper's scenario is used."),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key; `risemu init` lists them."),
]
Frames = Annotated[int | None, typer.Option(metavar="N", help="Sets run.frames.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Sets run.seed.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go. Default: new, under runs/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Pcap = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write each precoder as O-RAN C-plane frames.")
]


def read_scenario(
    file: Path | None,
    assignments: list[str] | None,
    frames: int | None = None,
    seed: int | None = None,
) -> Scenario:
    overrides = dict(map(parse_assignment, assignments or []))
    flags = {"run.frames": frames, "run.seed": seed}
    return load_scenario(file, overrides | {k: v for k, v in flags.items() if v is not None})
