"""The checks that need more than the scenario's own values, made before anything starts."""

import logging
from collections.abc import Collection, Iterator
from pathlib import Path

from channel_emulator.files import fit_to_file
from channel_emulator.propagation import open_source
from ris_controller.board.connection import check_board
from riscore.compiling import check_compiler
from riscore.errors import InputError
from riscore.radio.patterns import check_sounding
from riscore.radio.schedule import Schedule
from riscore.runtime.keys import KeyRing
from riscore.runtime.limits import check_messages
from riscore.runtime.node import node_names, role_of
from riscore.scenario import Scenario
from riscore.scenario.advice import advice
from riscore.scenario.settings.optimizer import OFFLINE_SCHEMES
from riscore.wire.messages import Role
from risemu.budget.warning import warnings_before_run
from risemu.oran.capture import check_capture

MAX_CARRIER_SAMPLES = 2**23
"""In a frame, over all antennas, or over all UEs if those are more."""
MAX_CARRIER_ENTRIES = 2**21
"""In the channels of all resource blocks."""
CALLERS: dict[str, Role] = {"optimizer.scheme": "bbu", "channel.model": "channel_emulator"}
"""The one node that is handed the user's code, and calls it."""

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
    scenario: Scenario, file: Path, nodes: Collection[str], folder: Path | None, overwrite: bool
) -> None:
    """Check that these nodes can write a capture there, beside their run folder."""
    if "bbu" not in nodes:
        raise InputError("--pcap is for the bbu, which sends the precoders")
    if folder is not None and file.resolve() in (folder.resolve(), *folder.resolve().parents):
        raise InputError(f"--pcap {file} is in the way of the run folder {folder}")
    if file.suffix.lower() in (".toml", ".json", ".csv", ".npz", ".mat", ".part", ".html"):
        raise InputError(f"--pcap {file} is named like a scenario or a result: end it in .pcap")
    check_capture(scenario, file, overwrite)


def prepare(scenario: Scenario, nodes: Collection[str] | None = None) -> Scenario:
    """Check that these nodes, or all, can run the scenario here, and return it as they must."""
    nodes = node_names(scenario) if nodes is None else nodes
    roles = set(map(role_of, nodes))
    _check_not_offline(scenario)
    file = scenario.channel.file
    if "channel_emulator" in roles or (file is not None and file.exists()):
        scenario = sized_by_file(scenario)
    if scenario.radio.enabled:
        from channel_emulator.radio.fitting import fit_to_radio  # which loads sigmf

        scenario = fit_to_radio(scenario, here="channel_emulator" in roles)
    _check_size(scenario)
    check_sounding(scenario)
    Schedule(scenario).check()
    check_messages(scenario)
    for key, caller in CALLERS.items():
        scenario = scenario.with_code(key) if caller in roles else scenario
    if "bbu" in roles:
        check_compiler()
        scenario.check_design()
    if "channel_emulator" in roles:
        open_source(scenario).check()
    for panel in scenario.surfaces:
        if panel.node in nodes:
            check_board(panel.board)
    if scenario.network.keys is not None:
        for role in sorted(roles):
            KeyRing.load(scenario.network.keys, role)
    for warning in _warnings(scenario, roles):
        log.warning("%s", warning)
    return scenario


def _warnings(scenario: Scenario, roles: Collection[Role]) -> Iterator[str]:
    """What can be told beforehand of a run that will disappoint."""
    if "channel_emulator" in roles:
        yield from scenario.ignored()
        yield from open_source(scenario).warnings()
    if "bbu" in roles:
        yield from warnings_before_run(scenario)
        yield from advice(scenario)
        if scenario.optimizer.deadline_s is not None and not scenario.clock.realtime:
            yield (
                "optimizer.deadline_s is wall-clock time, so this run's results depend on the "
                "machine, although its clock is virtual"
            )


def _check_not_offline(scenario: Scenario) -> None:
    optimizer = scenario.optimizer
    if optimizer.scheme in OFFLINE_SCHEMES or not optimizer.quantize:
        named = f'scheme = "{optimizer.scheme}"' if optimizer.quantize else "quantize = false"
        raise InputError(
            f"optimizer.{named} gives designs that cannot cross a run's links, which carry a "
            "quantized precoder and a surface's codes: use it in `design` or `risemu sweep`"
        )


def _check_size(scenario: Scenario) -> None:
    """A carrier's limits are a run's alone, since the budget takes any."""
    s, antennas, users = scenario, scenario.bs.antennas, scenario.ue.count
    samples = s.carrier.blocks * s.frame.data_slots * s.frame.slot_symbols * max(antennas, users)
    for count, limit, what, remedy in (
        (samples, MAX_CARRIER_SAMPLES, "samples a frame", "frame.slots"),
        (s.shapes.gains, MAX_CARRIER_ENTRIES, "channel gains", "the surface's size"),
    ):
        if count > limit and not s.carrier.flat:
            raise InputError(
                f"carrier.resource_blocks = {s.carrier.blocks} makes {count:,} {what}, and a run "
                f"takes {limit:,}: lower it, bs.antennas or {remedy}. `risemu budget` takes any"
            )
