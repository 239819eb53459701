"""risemu run"""

from contextlib import ExitStack
from typing import Annotated

import typer

from riscore.errors import RunError
from risemu.cli import options
from risemu.cli.live import live_view
from risemu.cli.results import begin_estimate, show_results
from risemu.cli.terminal import print_json, stderr, stdout
from risemu.launch.launcher import Emulation

External = Annotated[
    list[str] | None,
    typer.Option(metavar="NODE", help="Do not start this node: your own program takes its place."),
]
Serve = Annotated[
    int | None,
    typer.Option(metavar="PORT", help="Watch and steer it in a browser; 0 takes a free port."),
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
    forever: options.Forever = False,
    serve: Serve = None,
) -> None:
    """Emulate a scenario, with a process for each node."""
    settings = options.read_scenario(scenario, assignments, frames, seed, forever, preset=preset)
    with ExitStack() as serving:
        if serve is not None:
            from risemu.serve.server import Server, check_control_file

            server = serving.enter_context(Server(serve))
            if out is not None:
                check_control_file(out)
        absent = external or []
        emulation = Emulation(settings, out=out, overwrite=overwrite, external=absent, pcap=pcap)
        planned = emulation.scenario
        try:
            with emulation:
                if serve is not None:
                    server.serve(emulation.folder)
                    address = f"Watch and steer it at {server.address}"
                    (stderr if json else stdout).print(address, soft_wrap=True)
                for name in absent:
                    places = ", ".join(f"{p} at {at}" for p, at in emulation.endpoints.items())
                    stderr.print(f"waiting for your {name}: {places}", soft_wrap=True)
                begun = None if json or planned.run.endless else begin_estimate(planned)
                with live_view(planned) as show:
                    summary = emulation.wait(lambda progress: show(progress, emulation.scenario))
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
        show_results(emulation.scenario, summary, begun if emulation.scenario is planned else None)
