"""How large a channel may be, so that it starts within seconds and stays in memory."""

import math

from channel_emulator.channels.interpolation import node_count
from channel_emulator.channels.moving import DOPPLER_LINES
from channel_emulator.channels.rician import RicianModel, block_entries
from riscore.errors import InputError
from riscore.scenario import Scenario

MAX_APERTURE_WAVELENGTHS = 256
MAX_KEPT_ENTRIES = 2**25
"""The gains that a channel may keep, as spectral lines or as past slots: 512 MiB."""
MAX_DRAW_ENTRIES = 2**23
"""The gains in one draw, over all of its blocks or taps."""
MAX_WORK = 10**10
"""Complex multiplications for one draw, or for one frame: two or three seconds of one core."""
_PIPELINE_ENTRIES = 2**20
_SIZES = "bs.antennas, ue.count or the surface's size"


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
            f"carrier.resource_blocks, {_SIZES}"
        )
    return slots


def check_size(scenario: Scenario) -> None:
    """Refuse a channel, from any source, whose matrices are too large over the carrier."""
    if (entries := _slot_entries(scenario)) > MAX_DRAW_ENTRIES:
        raise InputError(
            f"carrier.resource_blocks = {scenario.carrier.blocks} makes a channel of {entries:,} "
            f"gains, and the limit is {MAX_DRAW_ENTRIES:,}: lower it, {_SIZES}"
        )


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
    model, moves = RicianModel(s), doppler_hz is not None
    causes = " and ".join(["channel.doppler_hz"] * moves + ["channel.profile"] * (model.taps > 1))
    count = model.taps * (DOPPLER_LINES if moves else 1)
    entries = ris.elements * (s.bs.antennas + s.ue.count)
    if entries > (most := (MAX_KEPT_ENTRIES if moves else MAX_DRAW_ENTRIES) // count):
        raise InputError(
            f"with {causes}, ris.rows × ris.columns × (bs.antennas + ue.count) is at most {most}, "
            f"and here it is {entries}"
        )
    scattering = model.scattering
    _check_work(
        "drawing the channel",
        scattering.work(count * s.bs.antennas) + s.ue.count * scattering.work(count),
        f"channel.angular_spread_deg, {_SIZES}" + (f", or unset {causes}" if causes else ""),
    )
    if doppler_hz:
        times = node_count(s.frame.duration_s, 2 * doppler_hz, s.frame.data_slots)
        summing = (DOPPLER_LINES + model.blocks) * model.taps * entries
        multiplying = model.blocks * ris.elements * s.bs.antennas * s.ue.count
        remedy = f"frame.slots, channel.doppler_hz, {_SIZES}"
        _check_work("each frame of the moving channel", times * (summing + multiplying), remedy)


def _check_work(what: str, work: int, remedy: str) -> None:
    if work > MAX_WORK:
        raise InputError(
            f"{what} would take {work:.1e} multiplications, and the limit is {MAX_WORK:.0e}: "
            f"lower {remedy}"
        )


def _slot_entries(scenario: Scenario) -> int:
    return scenario.carrier.blocks * block_entries(scenario)
