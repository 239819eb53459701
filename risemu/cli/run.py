"""risemu run"""

from typing import Annotated, cast

import typer

from riscore.errors import RunError
from riscore.wire.messages import Role
from risemu.cli import options
from risemu.cli.live import live_view
from risemu.cli.results import begin_estimate, show_results
from risemu.cli.terminal import print_json, stderr
from risemu.launch.launcher import Emulation

External = Annotated[
    list[str] | None,
    typer.Option(metavar="ROLE", help="Do not start this node: your own program takes its place."),
]


def run(
    scenario: options.ScenarioFile = None,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
    frames: options.Frames = None,
    seed: options.Seed = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    pcap: options.Pcap = None,
    external: External = None,
    json: options.Json = False,
) -> None:
    """Emulate a scenario in four processes."""
    settings = options.read_scenario(scenario, assignments, frames, seed, preset=preset)
    absent = cast(list[Role], external or [])
    emulation = Emulation(settings, out=out, overwrite=overwrite, external=absent, pcap=pcap)
    try:
        with emulation, live_view(emulation.scenario) as show_progress:
            begun = None if json else begin_estimate(emulation.scenario)
            for role in absent:
                places = ", ".join(f"{peer} at {at}" for peer, at in emulation.endpoints.items())
                stderr.print(f"waiting for your {role}: {places}", soft_wrap=True)
            summary = emulation.wait(show_progress)
    except (RunError, KeyboardInterrupt) as error:
        summary = emulation.stop()
        if summary["frames"]:
            error.add_note(f"{summary['frames']} finished frames are kept in {summary.folder}")
        if json:
            print_json(summary)
        raise
    if json:
        print_json(summary)
        stderr.print(f"Results are in {summary.folder}", soft_wrap=True)
    else:
        show_results(emulation.scenario, summary, begun)
