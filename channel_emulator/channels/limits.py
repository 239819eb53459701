"""How large a channel may be, so that it starts within seconds and stays in memory."""

import math

from channel_emulator.channels.moving import DOPPLER_LINES
from channel_emulator.channels.rician import RicianModel, block_entries
from riscore.errors import InputError
from riscore.scenario import Scenario

MAX_APERTURE_WAVELENGTHS = 256
MAX_KEPT_ENTRIES = 2**25
"""The gains that a channel may keep, as spectral lines or as past slots: 512 MiB."""
_PIPELINE_ENTRIES = 2**20


def frames_under_way(scenario: Scenario) -> int:
    """How many frames the nodes may work on at once: fewer, the more memory each takes."""
    s, frame = scenario, scenario.frame
    samples = frame.data_slots * frame.slot_symbols
    entries = s.carrier.blocks * (s.bs.antennas + s.ue.count) * (s.ris.elements + samples)
    frames = min(max(_PIPELINE_ENTRIES // entries, 4), 32)
    if s.channel.model == "rician":
        return frames
    return max(1, min(frames, _PIPELINE_ENTRIES // (frame.slots * _slot_entries(s))))


def own_slots_kept(scenario: Scenario) -> int:
    """The slots of the user's channel that may still be asked for. Refuses more than fit."""
    s = scenario
    delay_slots = math.ceil(min(s.csi.delay_s, s.run.frames * s.frame.duration_s) / s.frame.slot_s)
    slots = (frames_under_way(s) + 1) * s.frame.slots + delay_slots
    if (entries := slots * _slot_entries(s)) > MAX_KEPT_ENTRIES:
        raise InputError(
            f"{slots:,} slots of channel.model must be kept, which is {entries:,} gains, and the "
            f"limit is {MAX_KEPT_ENTRIES:,}: lower frame.slots, csi.delay_s, "
            "carrier.resource_blocks, bs.antennas or the surface's size"
        )
    return slots


def check_model(scenario: Scenario, doppler_hz: float | None) -> None:
    """Refuse a Rician model beyond its limits, without drawing it."""
    s, ris = scenario, scenario.ris
    aperture = max(
        ris.rows * ris.row_spacing_wavelengths, ris.columns * ris.column_spacing_wavelengths
    )
    if aperture > MAX_APERTURE_WAVELENGTHS:
        raise InputError(
            f"ris.rows, ris.columns and their spacing make a surface {aperture:g} wavelengths "
            f"long; the channel model's limit is {MAX_APERTURE_WAVELENGTHS}"
        )
    model = RicianModel(s)
    entries = ris.elements * (s.bs.antennas + s.ue.count)
    most = MAX_KEPT_ENTRIES // (DOPPLER_LINES * model.taps)
    if doppler_hz is not None and entries > most:
        profile = " and channel.profile" if model.taps > 1 else ""
        raise InputError(
            f"with channel.doppler_hz{profile}, ris.rows × ris.columns × (bs.antennas + ue.count) "
            f"is at most {most}, and here it is {entries}"
        )


def _slot_entries(scenario: Scenario) -> int:
    return scenario.carrier.blocks * block_entries(scenario)
