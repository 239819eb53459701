"""Telling the user how the files were read."""

import math

from channel_emulator.files.draws import FileDraws, Gains
from channel_emulator.files.formats.storage import open_file
from channel_emulator.files.formats.variables import list_variables
from riscore.scenario import Scenario

_LINKS = ("Base station to RIS", "RIS to UEs", "Direct link")


def describe(source: FileDraws, scenario: Scenario) -> list[str]:
    """Lines on the variables, their axes and gains, and the SNR. `scenario` fits the file."""
    layout, ris = source.layout, scenario.ris
    files = (f"{file} ({open_file(file).format})" for file in scenario.channel.files)
    lines = [f"Read {', '.join(files)}", f"{layout}; the surface is {ris.rows} × {ris.columns}"]
    for title, gains in zip(_LINKS, source.gains, strict=False):
        lines.append(f"{title}: {_variable(gains, source)}")
    if len(source.gains) < len(_LINKS):
        blocked = scenario.channel.direct is False
        lines.append(f"{_LINKS[2]}: {'blocked by channel.direct' if blocked else 'none'}")
    used = [array for link in layout.links for array in link.variable.arrays]
    if unused := {name: v for name, v in source.file.contents.items() if v not in used}:
        lines.append(f"Not used: {list_variables(unused, brief=True)}")
    scattered_db, aligned_db = snr_db(source, scenario)
    lines.append(
        f"SNR at {scenario.bs.power_dbm:g} dBm over {scenario.ue.noise_dbm:g} dBm of noise: "
        f"{scattered_db:.1f} dB with random phases, about {aligned_db:.1f} dB with all aligned"
    )
    return lines


def snr_db(source: FileDraws, scenario: Scenario) -> tuple[float, float]:
    """One UE's SNR at full power, from the mean gains h, g and d of H, G and D.

    It is (N·h·g + d)·P/N0 with random phases at the surface and the antennas, and
    M·(N·√(h·g) + √d)²·P/N0 if every path had its mean gain and all arrived in phase.
    """
    N, M, _ = source.layout.sizes
    h, g, d, *_ = [*(gains.mean_gain for gains in source.gains), 0.0]
    lossless_db = scenario.bs.power_dbm - scenario.ue.noise_dbm
    aligned = M * (N * math.sqrt(h * g) + math.sqrt(d)) ** 2
    return lossless_db + _db(N * h * g + d), lossless_db + _db(aligned)


def _variable(gains: Gains, source: FileDraws) -> str:
    link, variable = gains.link, gains.link.variable
    dtype = variable.arrays[0].dtype.name
    notes = [f"{variable.name} {variable.shape} {dtype}", f"read as {link}"]
    if link.length("d") < source.layout.draws:
        notes.append("the same in every draw")
    if link.length("f") < (source.layout.blocks or 1):
        notes.append("the same in every block")
    if gains.conjugated:
        notes.append("conjugated")
    elif link.transposed:
        notes.append("not conjugated")
    notes.append(f"mean gain {_db(gains.mean_gain):.1f} dB" if gains.mean_gain else "all zero")
    return ", ".join(notes)


def _db(gain: float) -> float:
    return 10 * math.log10(gain) if gain else -math.inf
