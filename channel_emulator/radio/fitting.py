"""What must be checked, and what follows from the ports, before a run with a radio starts."""

import logging
import math
from collections import defaultdict
from fractions import Fraction
from pathlib import Path
from typing import Any

from channel_emulator.propagation import open_source
from channel_emulator.radio.gains import PASSBAND
from channel_emulator.radio.recordings import Recording, files_of, open_recording
from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS, MAX_BLOCKS
from riscore.scenario.settings.network import is_loopback
from riscore.scenario.settings.samples import RUN_FOLDER, Radio, is_socket
from riscore.timebase import PICOSECONDS, picoseconds

_OFTEN_S = 0.1
"""Jumps of the phase that come more often than this are warned of."""

log = logging.getLogger(__name__)


def fit_to_radio(scenario: Scenario, *, here: bool = True) -> Scenario:
    """The scenario as the nodes must run it. Unless the ports are `here`, files may be missing.

    Recordings give the sample rate and the run's length. The emulator's own symbols are turned off.

    >>> ports = {"radio.inputs": ["tcp://127.0.0.1:2000"], "radio.outputs": ["", "", ""]}
    >>> keys = {"radio.sample_rate_hz": 23.04e6, "channel.profile": "tdl_c"}
    >>> fit_to_radio(Scenario().with_overrides(ports | keys), here=False).carrier.resource_blocks
    51
    """
    radio, recordings = scenario.radio, _recordings(scenario.radio, here)
    keys: dict[str, Any] = {"run.samples": False}
    if rate_hz := _rate_hz(radio, recordings):
        keys["radio.sample_rate_hz"] = rate_hz
    elif here:
        raise InputError(
            "radio.sample_rate_hz must be set, since no input states it: give the rate at which "
            "the peers run, or at which the file was recorded"
        )
    if rate_hz and scenario.channel.profile and scenario.carrier.flat:
        blocks = PASSBAND[0] * rate_hz // (BLOCK_SUBCARRIERS * scenario.carrier.spacing_hz)
        keys["carrier.resource_blocks"] = blocks = min(max(int(blocks), 2), MAX_BLOCKS)
        log.info(
            "channel.profile needs a carrier, so the samples' band is one of %d resource blocks "
            "(carrier.resource_blocks)",
            blocks,
        )
    scenario = scenario.with_overrides(keys)
    lengths = [recording.length for recording in recordings.values()]
    if rate_hz and any(port.startswith(RUN_FOLDER) for port in radio.inputs + radio.uplink_inputs):
        lengths.append(signal_length(scenario.radio))
    if rate_hz and lengths:
        frames = (min(lengths) - 1) // (samples_a_slot(scenario) * scenario.frame.slots) + 1
        scenario = scenario.with_overrides({"run.frames": min(frames, scenario.run.frames)})
    if here:
        _check_counts(scenario, recordings)
        _check_sockets(scenario)
        _tell_of_the_channel(scenario)
    return scenario


def check_outputs(scenario: Scenario, folder: Path | None, overwrite: bool) -> None:
    """Refuse to write a file twice, over an input, or without `overwrite` over any other."""
    radio = scenario.radio
    users: dict[Path, tuple[str, bool]] = {}
    for key, address in radio.ports():
        written = "outputs" in key or address.startswith(RUN_FOLDER)
        if is_socket(address):
            continue
        if address.startswith(RUN_FOLDER) and folder is None:
            raise InputError(f"{key} = {address} lies in the run's folder: give one, with `out`")
        for file in files_of(file_of(address, folder)):
            other, other_written = users.setdefault(file.resolve(), (key, written))
            if other != key and (written or other_written):
                raise InputError(f"{other} and {key} are both {file}: give each its own file")
            if written and file.is_dir():
                raise InputError(f"{key} = {file} is a folder: name a file")
            if written and file.exists() and not overwrite:
                raise InputError(f"{key} would replace {file}: move it, or give --overwrite")


def file_of(address: str, folder: Path | None) -> Path:
    if folder is not None and address.startswith(RUN_FOLDER):
        return folder / address.removeprefix(RUN_FOLDER)
    return Path(address)


def samples_a_slot(scenario: Scenario) -> Fraction:
    """Exactly, so that slots and samples never drift apart."""
    rate_hz = Fraction(str(scenario.radio.sample_rate_hz))
    return rate_hz * picoseconds(scenario.frame.slot_s) / PICOSECONDS


def signal_length(radio: Radio) -> int:
    """The samples in the test signal."""
    assert radio.sample_rate_hz
    return max(round(radio.test_signal_s * radio.sample_rate_hz), 1)


def _recordings(radio: Radio, here: bool) -> dict[str, Recording]:
    """The inputs that are files, by their keys. A test signal's are yet to be written."""
    found = {}
    for key, address in radio.ports():
        if "outputs" in key or is_socket(address) or address.startswith(RUN_FOLDER):
            continue
        if here or Path(address).exists():
            found[key] = open_recording(Path(address), key)
    return found


def _rate_hz(radio: Radio, recordings: dict[str, Recording]) -> float | None:
    rate_hz, stated_by = radio.sample_rate_hz, "radio.sample_rate_hz is"
    for key, recording in recordings.items():
        if rate_hz is None:
            rate_hz, stated_by = recording.rate_hz, f"{key} at"
        elif recording.rate_hz and not math.isclose(recording.rate_hz, rate_hz, rel_tol=1e-9):
            raise InputError(
                f"{key} ({recording.file}) was recorded at {recording.rate_hz:,.10g} samples a "
                f"second, and {stated_by} {rate_hz:,.10g}. All ports share one rate: resample the "
                "recording, or set radio.sample_rate_hz to its rate"
            )
    return rate_hz


def _check_counts(scenario: Scenario, recordings: dict[str, Recording]) -> None:
    """Each channel of a recording counts as a port."""
    radio, users = scenario.radio, scenario.ue.count

    def check(key: str, right: list[int], remedy: str) -> int:
        more = sum(found.channels - 1 for name, found in recordings.items() if f".{key}." in name)
        count = len(getattr(radio, key)) + more
        if count not in right:
            channels = ", counting each channel of a recording" if more else ""
            raise InputError(
                f"radio.{key} has {count} port{'s' * (count != 1)}{channels}: it needs {remedy}"
            )
        return count

    each_ue = f"one for each UE, and ue.count is {users}"
    inputs = check("inputs", [1, users], f"one that feeds every layer, or {each_ue}")
    check("outputs", [users], f'{each_ue}. Write "" for one that you do not want')
    if radio.uplink_inputs or radio.uplink_outputs:
        check("uplink_inputs", [users], f'{each_ue}. Write "" for a UE that sends nothing')
        check("uplink_outputs", [inputs], f"one for each of radio.inputs, which has {inputs}")
    if any(radio.uplink_outputs) and not any(radio.uplink_inputs):
        raise InputError("radio.uplink_inputs names no port: give one, or no radio.uplink_outputs")


def _check_sockets(scenario: Scenario) -> None:
    users: dict[str, list[str]] = defaultdict(list)
    for key, address in scenario.radio.ports():
        if not is_socket(address):
            continue
        host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
        if not (scenario.network.insecure or is_loopback(host)):
            raise InputError(
                f"{key} = {address} is beyond this machine, and a radio's ports have no "
                "encryption, even with network.keys: use 127.0.0.1, or set network.insecure = true"
            )
        for other in users[address]:  # an output may feed the other direction, as an echo
            if any((word in key) == (word in other) for word in ("outputs", "uplink")):
                raise InputError(f"{other} and {key} are both {address}: give each its own port")
        users[address].append(key)


def _tell_of_the_channel(scenario: Scenario) -> None:
    if scenario.carrier.blocks > 1:
        log.info(
            "with a radio, the carrier's %d resource blocks are one band, with one precoder",
            scenario.carrier.blocks,
        )
    if scenario.carrier.blocks > 1 and scenario.bandwidth_hz > (scenario.radio.sample_rate_hz or 0):
        log.warning(
            "the carrier is %.4g MHz wide, so the samples meet only its middle, while designs and "
            "results are for all of it: lower carrier.resource_blocks, or raise "
            "radio.sample_rate_hz",
            scenario.bandwidth_hz / 1e6,
        )
    optimizer = scenario.optimizer
    between_s = optimizer.every_frames * scenario.frame.duration_s
    settles = optimizer.warm_start and optimizer.scheme == "sesd"  # "joint" searches on
    keeps_phase = optimizer.is_own or settles or between_s >= _OFTEN_S
    if open_source(scenario).draws_anew and scenario.run.frames > 1:
        remedy = (
            "That is right only if the file's draws follow each other in time"
            if scenario.channel.file
            else "Set channel.doppler_hz: 0 holds the channel still"
        )
        log.warning(
            "each frame is a new draw of the channel, so the samples jump every %g ms, which a "
            "real receiver may not follow. %s",
            *(scenario.frame.duration_s * 1e3, remedy),
        )
    elif not keeps_phase and scenario.run.frames > optimizer.every_frames:
        log.warning(
            "each new design may turn the phase of the samples, here every %g ms, which a real "
            "receiver may not follow. To design less often, raise optimizer.every_frames",
            between_s * 1e3,
        )
