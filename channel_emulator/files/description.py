"""Telling the user how a file was read, and what looks wrong in it."""

import math

from channel_emulator.files.draws import FileDraws
from channel_emulator.files.formats.variables import Numbers, list_variables
from channel_emulator.files.layout import Matrices
from channel_emulator.files.naming import KEYS, OWN_NAMES
from riscore.scenario import Scenario

HIGHEST_LIKELY_SNR_DB = 80.0
LOWEST_LIKELY_SNR_DB = -10.0

_LINKS = ("Base station to RIS", "RIS to UEs", "Direct link")


def describe(source: FileDraws, scenario: Scenario) -> list[str]:
    """Lines on the variables, their shapes and gains, and the SNR. `scenario` fits the file."""
    layout, ris = source.layout, scenario.ris
    lines = [
        f"Read {scenario.channel.file} ({source.file.format})",
        f"{layout}; the surface is {ris.rows} × {ris.columns}",
    ]
    for link, part in zip(_LINKS, layout.parts, strict=False):
        lines.append(f"{link}: {_variable(source, part, scenario)}")
    if len(layout.parts) < len(_LINKS):
        blocked = scenario.channel.direct is False
        lines.append(f"{_LINKS[2]}: {'blocked by channel.direct' if blocked else 'none'}")
    if unused := {n: v for n, v in source.file.contents.items() if n not in source.arrays}:
        lines.append(f"Not used: {list_variables(unused, brief=True)}")
    scattered_db, aligned_db = _snr_db(source, scenario)
    lines.append(
        f"SNR at {scenario.bs.power_dbm:g} dBm over {scenario.ue.noise_dbm:g} dBm of noise: "
        f"{scattered_db:.1f} dB with random phases, about {aligned_db:.1f} dB with all aligned"
    )
    return lines


def doubts(source: FileDraws, scenario: Scenario) -> list[str]:
    """What is allowed, but is more often a mistake than meant."""
    return _doubts_on_gains(source, scenario) + _doubts_on_variables(source, scenario)


def _variable(source: FileDraws, part: Matrices, scenario: Scenario) -> str:
    array = source.arrays[part.name]
    notes = [f"{part.name} {array.values.shape} {array.values.dtype.name}"]
    if source.layout.draws > 1:
        notes.append(f"draws {source.layout.axis}" if part.draws else "the same in every draw")
    if part.transposed:
        notes.append("transposed")
    if part.name in scenario.channel.conjugate:
        notes.append("conjugated")
    elif part.transposed:
        notes.append("not conjugated")
    notes.append(f"mean gain {_db(array.mean_gain):.1f} dB" if array.mean_gain else "all zero")
    return ", ".join(notes)


def _snr_db(source: FileDraws, scenario: Scenario) -> tuple[float, float]:
    """One UE's SNR at full power, from the mean gains h, g and d of H, G and D.

    It is (N·h·g + d)·P/N0 with random phases at the surface and the antennas, and
    M·(N·√(h·g) + √d)²·P/N0 if every path had its mean gain and all arrived in phase.
    """
    N, M, _ = source.layout.sizes
    h, g, d, *_ = [*(array.mean_gain for array in source.arrays.values()), 0.0]
    budget_db = scenario.bs.power_dbm - scenario.ue.noise_dbm
    aligned = M * (N * math.sqrt(h * g) + math.sqrt(d)) ** 2
    return budget_db + _db(N * h * g + d), budget_db + _db(aligned)


def _doubts_on_gains(source: FileDraws, scenario: Scenario) -> list[str]:
    found = [
        f"{name} is all zero, so the surface has no effect"
        for name, array in list(source.arrays.items())[:2]
        if not array.mean_gain
    ]
    scattered_db, aligned_db = _snr_db(source, scenario)
    if scattered_db > HIGHEST_LIKELY_SNR_DB:
        found.append(
            f"An SNR of {scattered_db:.0f} dB is implausibly high. Gains must be linear amplitudes "
            "with path loss. If they are already divided by the noise amplitude, set "
            "ue.noise_dbm = 30 (or 0, if that noise power was in milliwatts)"
        )
    if aligned_db < LOWEST_LIKELY_SNR_DB:
        found.append(
            f"An SNR of about {aligned_db:.0f} dB at best is implausibly low. Gains must be "
            "amplitudes, not powers; check bs.power_dbm and ue.noise_dbm too"
        )
    return found


def _doubts_on_variables(source: FileDraws, scenario: Scenario) -> list[str]:
    channel, layout = scenario.channel, source.layout
    _, M, K = layout.sizes
    _, reflected, *direct = layout.parts
    found = []
    foreign = reflected.transposed or reflected.name not in OWN_NAMES
    if foreign and not channel.conjugate and source.arrays[reflected.name].values.dtype.kind == "c":
        found.append(
            f"{reflected.name} is not conjugated. If your formulas use its conjugate, as in "
            f"{reflected.name}', list it in channel.conjugate, and the direct link likewise"
        )
    if direct and M == K > 1 and reflected.transposed and not direct[0].transposed:
        found.append(
            f"{direct[0].name} is square and is read with a row for each UE, unlike "
            f"{reflected.name}. If it has a column for each, list it in channel.transpose"
        )
    if not direct and channel.direct is None:
        like_direct = [sorted(shape) for shape in ((K, M), (K, M, layout.draws))]
        spare = {
            name: variable
            for name, variable in source.file.contents.items()
            if name not in (*source.arrays, "W") and isinstance(variable, Numbers)
            if sorted(variable.shape) in like_direct and math.prod(variable.shape) > 1
        }
        if spare:
            found.append(
                f"No direct link is read, though {list_variables(spare)} could be one: "
                f"name it in {KEYS[2]}, or set channel.direct = false"
            )
    return found


def _db(gain: float) -> float:
    return 10 * math.log10(gain) if gain else -math.inf
