"""The checks that need more than the scenario's own values, made before anything starts."""

import logging
from collections.abc import Collection, Iterator
from pathlib import Path

from channel_emulator.files import fit_to_file
from channel_emulator.propagation import check_channel
from ris_controller.board.connection import check_board
from riscore.compiling import check_compiler
from riscore.errors import InputError
from riscore.radio.patterns import check_sounding
from riscore.radio.schedule import Schedule
from riscore.runtime.node import ROLES
from riscore.runtime.transport import load_keys
from riscore.scenario import Scenario
from riscore.scenario.advice import advice
from riscore.wire.messages import Role
from risemu.budget import lateness
from risemu.budget.remedies import frames_are_independent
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
    _check_size(scenario)
    check_sounding(scenario)
    Schedule(scenario).check()
    for key, caller in CALLERS.items():
        scenario = scenario.with_code(key) if caller in roles else scenario
    if "bbu" in roles:
        check_compiler()
        scenario.optimizer.check_size(
            scenario.ris.groups, scenario.ue.count, scenario.carrier.blocks
        )
    if "channel_emulator" in roles:
        check_channel(scenario)
    if "ris_controller" in roles:
        check_board(scenario.board)
    if scenario.network.keys is not None:
        for role in roles:
            load_keys(scenario.network.keys, role)
    if "bbu" in roles:
        for warning in _warnings(scenario):
            log.warning("%s", warning)
    return scenario


def _warnings(scenario: Scenario) -> Iterator[str]:
    """What can be told beforehand of a run that will disappoint."""
    optimizer = scenario.optimizer
    if late := lateness(scenario):
        yield late
    yield from advice(scenario)
    if optimizer.deadline_s is not None and not scenario.clock.realtime:
        yield (
            "optimizer.deadline_s is wall-clock time, so this run's results depend on the "
            "machine, although its clock is virtual"
        )
    if frames_are_independent(scenario):
        for key, looks_back in (
            ("optimizer.lead_frames", optimizer.lead_frames > 0),
            ("csi.prediction", scenario.csi.prediction is not None),
            ('optimizer.scheme = "codebook"', optimizer.scheme == "codebook"),
        ):
            if looks_back:
                yield (
                    f"{key} relies on earlier frames, but each frame's channel is a new draw. "
                    "For one that moves, add --set channel.doppler_hz=1"
                )


def _check_size(scenario: Scenario) -> None:
    """A carrier's limits are a run's alone, since the budget takes any."""
    s, antennas, users = scenario, scenario.bs.antennas, scenario.ue.count
    samples = s.carrier.blocks * s.frame.data_slots * s.frame.slot_symbols * max(antennas, users)
    entries = s.carrier.blocks * (s.ris.elements * (antennas + users) + antennas * users)
    for count, limit, what, remedy in (
        (samples, MAX_CARRIER_SAMPLES, "samples a frame", "frame.slots"),
        (entries, MAX_CARRIER_ENTRIES, "channel gains", "the surface's size"),
    ):
        if count > limit and not s.carrier.flat:
            raise InputError(
                f"carrier.resource_blocks = {s.carrier.blocks} makes {count:,} {what}, and a run "
                f"takes {limit:,}: lower it, bs.antennas or {remedy}. `risemu budget` takes any"
            )
