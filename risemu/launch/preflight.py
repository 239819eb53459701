"""The checks that need more than the scenario's own values, made before anything starts."""

import logging
from collections.abc import Collection
from pathlib import Path

from channel_emulator.files import fit_to_file
from channel_emulator.propagation import Propagation
from ris_controller.board.connection import check_board
from riscore.errors import InputError
from riscore.runtime.keys import KeyRing
from riscore.runtime.node import ROLES
from riscore.scenario import Scenario
from riscore.wire.messages import Role
from risemu.oran.capture import check_capture

log = logging.getLogger(__name__)


def sized_by_file(scenario: Scenario, draws_needed: int | None = None) -> Scenario:
    """The scenario with the sizes of its channel file, if it has one. Says how that was read."""
    scenario, reading = fit_to_file(scenario, draws_needed)
    if reading is not None:
        log.info("%s", "\n".join(reading.lines))
        for warning in reading.warnings:
            log.warning("%s", warning)
    return scenario


def check_pcap(
    scenario: Scenario, file: Path, roles: Collection[Role], folder: Path | None, overwrite: bool
) -> None:
    """Check that these nodes can write a capture there, beside their run folder."""
    if "bbu" not in roles:
        raise InputError("--pcap is for the bbu, which sends the precoders")
    if folder is not None and file.resolve() in (folder.resolve(), *folder.resolve().parents):
        raise InputError(f"--pcap {file} is in the way of the run folder {folder}")
    if file.suffix.lower() in (".toml", ".json", ".csv", ".npz", ".mat", ".part", ".html"):
        raise InputError(f"--pcap {file} is named like a scenario or a result: end it in .pcap")
    check_capture(scenario, file, overwrite)


def prepare(scenario: Scenario, roles: Collection[Role] = ROLES) -> Scenario:
    """Check that these nodes can run the scenario on this host, and return it as they must."""
    if scenario.optimizer.scheme == "continuous":
        raise InputError(
            'optimizer.scheme = "continuous" is unquantized, so it cannot cross the links: '
            "use it in `design` or `risemu sweep`"
        )
    file = scenario.channel.file
    if "channel_emulator" in roles or (file is not None and file.exists()):
        scenario = sized_by_file(scenario)
    if "bbu" in roles:
        scenario.optimizer.check_size(scenario.ris.groups, scenario.ue.count)
    if "channel_emulator" in roles and file is None:
        Propagation(scenario)  # refuses a model beyond its limits
    if "ris_controller" in roles:
        check_board(scenario.board)
    if scenario.network.keys is not None:
        for role in roles:
            KeyRing.load(scenario.network.keys, role)
    if scenario.optimizer.deadline_s is not None and not scenario.clock.realtime:
        log.warning(
            "optimizer.deadline_s is wall-clock time, so this run's results depend on the "
            "machine, although its clock is virtual"
        )
    return scenario
