"""risemu node"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from riscore.errors import InputError, RunError
from riscore.runtime.node import DIALS, LISTENERS
from riscore.runtime.transport import listen
from riscore.wire.messages import Role
from risemu.cli import options
from risemu.cli.results import show_results
from risemu.cli.terminal import complain, print_json, stderr
from risemu.folder.writer import RunWriter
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
) -> None:
    """Start one node of a run across hosts. The channel emulator writes the results."""
    settings = options.read_scenario(scenario, assignments, frames, seed, preset=preset)
    settings = prepare(settings, [role])
    for listener in LISTENERS:
        if listener in (role, *DIALS[role]) and getattr(settings.network, listener) is None:
            raise InputError(
                f"the scenario must set network.{listener}, where that node listens, "
                'such as "tcp://127.0.0.1:5550"'
            )
    if pcap is not None:
        check_pcap(settings, pcap, [role], None, overwrite)
    writer = RunWriter(settings, out, overwrite=overwrite) if role == "channel_emulator" else None
    bound = listen(role, getattr(settings.network, role)) if role in LISTENERS else None
    process = NodeProcess(role, settings, bound, writer, pcap)
    stderr.print(f"the {role} is up")
    try:
        bye = process.serve()
    finally:
        if settings.code:
            kill_descendants()  # whatever the user's code has left running
    if process.summary is not None:
        if json:
            print_json(process.summary)
        else:
            show_results(settings, process.summary)
    if bye.status == "failed":
        raise RunError(bye.reason)
    if bye.status == "interrupted":
        complain(bye.reason)
        sys.exit(130)
