"""risemu node"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from riscore.errors import InputError, RunError
from riscore.runtime.node import DIALS, LISTENERS
from riscore.runtime.transport import listen
from riscore.scenario.loading import load_scenario
from riscore.scenario.references import CODE_KEYS
from riscore.wire.messages import Role
from risemu.cli import options
from risemu.cli.results import show_results
from risemu.cli.terminal import complain, print_json, stderr
from risemu.folder.layout import SCENARIO
from risemu.folder.writer import RunWriter
from risemu.launch.control import ControlPort
from risemu.launch.interrupts import kill_descendants
from risemu.launch.preflight import check_pcap, prepare
from risemu.launch.process import NodeProcess


def node(
    role: Annotated[Role, typer.Argument(help="The node to start.")],
    scenario: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO.toml]", help="It lists the endpoints, in [network]."),
    ] = None,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
    frames: options.Frames = None,
    seed: options.Seed = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    pcap: options.Pcap = None,
    json: options.Json = False,
    panel: Annotated[
        str | None, typer.Option(metavar="NAME", help="The panel that a ris_controller sets.")
    ] = None,
    forever: options.Forever = False,
) -> None:
    """Start one node of a run across hosts. The channel emulator writes the results."""
    settings = options.read_scenario(scenario, assignments, frames, seed, forever, preset=preset)
    name = _name(role, panel, {surface.name: surface.node for surface in settings.surfaces})
    settings = prepare(settings, [name])
    for listener in LISTENERS:
        if listener in (role, *DIALS[role]) and getattr(settings.network, listener) is None:
            raise InputError(
                f"the scenario must set network.{listener}, where that node listens, "
                'such as "tcp://127.0.0.1:5550"'
            )
    if pcap is not None:
        check_pcap(settings, pcap, [role], None, overwrite)
    writer = control = None
    if role == "channel_emulator":
        writer, control = RunWriter(settings, out, overwrite=overwrite), ControlPort()
        writer.on_claim = control.publish
    bound = listen(role, getattr(settings.network, role)) if role in LISTENERS else None
    process = NodeProcess(name, settings, bound, writer, control, pcap)
    stderr.print(f"the {name} is up")
    try:
        bye = process.serve()
    finally:
        if settings.hashes(*CODE_KEYS):
            kill_descendants()  # whatever the user's code has left running
    if process.summary is not None:
        if json:
            print_json(process.summary)
        else:
            show_results(load_scenario(process.summary.folder / SCENARIO), process.summary)
    if bye.status == "failed":
        raise RunError(bye.reason)
    if bye.status == "interrupted":
        complain(bye.reason)
        sys.exit(130)


def _name(role: Role, panel: str | None, nodes: dict[str, str]) -> str:
    """`nodes` has each panel's controller."""
    if role != "ris_controller":
        if panel is not None:
            raise InputError(f"--panel is for a ris_controller, not for the {role}")
        return role
    if panel is None and len(nodes) == 1:
        return next(iter(nodes.values()))
    if panel not in nodes:
        known = "the scenario has no [panels]" if "" in nodes else f"it takes {', '.join(nodes)}"
        raise InputError(f"--panel must name the panel that this controller sets: {known}")
    return nodes[panel]
