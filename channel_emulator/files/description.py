"""Telling the user how the files were read, and what in them is more often a mistake than meant."""

import math
from collections.abc import Iterator

from channel_emulator.files.draws import FileDraws, Gains
from channel_emulator.files.formats.storage import open_file
from channel_emulator.files.formats.variables import list_variables
from channel_emulator.files.naming import (
    KEYS,
    OWN_NAMES,
    REFLECTED_SPELLINGS,
    candidates,
    is_usual,
    spelling,
)
from riscore.arrays import decibels
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel

HIGHEST_LIKELY_SNR_DB = 80.0
LOWEST_LIKELY_SNR_DB = -10.0
_LINKS = ("Base station to RIS", "RIS to UEs", "Direct link")


def describe(source: FileDraws, scenario: Scenario) -> list[str]:
    """Lines on the variables, their axes and gains, and the SNR. `scenario` fits the file."""
    layout, surfaces = source.layout, "; ".join(map(_surface, scenario.surfaces))
    files = (f"{file} ({open_file(file).format})" for file in scenario.channel.files)
    lines = [f"Read {', '.join(files)}", f"{layout}; {surfaces}"]
    for title, gains in zip(_LINKS, source.gains, strict=False):
        lines.append(f"{title}: {_variable(gains, source)}")
    if len(source.gains) < len(_LINKS):
        blocked = scenario.channel.direct is False
        lines.append(f"{_LINKS[2]}: {'blocked by channel.direct' if blocked else 'none'}")
    used = [array for link in layout.links for array in link.variable.arrays]
    if unused := {name: v for name, v in source.file.contents.items() if v not in used}:
        lines.append(f"Not used: {list_variables(unused, brief=True)}")
    scattered_db, aligned_db = _snr_db(source, scenario)
    lines.append(
        f"SNR at {scenario.bs.power_dbm:g} dBm over {scenario.ue.noise_dbm:g} dBm of noise: "
        f"{scattered_db:.1f} dB with random phases, about {aligned_db:.1f} dB with all aligned"
    )
    return lines


def _surface(panel: Panel) -> str:
    shape = f"{panel.ris.rows} × {panel.ris.columns}"
    if not panel.name:
        return f"the surface is {shape}"
    return f"{panel.name} is {shape}, elements {panel.first_element} to {panel.elements.stop - 1}"


def file_warnings(source: FileDraws, scenario: Scenario) -> list[str]:
    """Warnings, each with its remedy. `scenario` fits the file."""
    return [
        *_on_the_reading(source),
        *_on_parts(source),
        *_on_zeros(source),
        *_on_the_snr(source, scenario),
        *_on_conventions(source, scenario),
        *_on_what_is_not_used(source, scenario),
    ]


def _on_the_reading(source: FileDraws) -> Iterator[str]:
    if source.rivals:
        more = len(source.rivals[0].links) > len(source.layout.links)
        yield (
            f"{'All three variables' if more else 'The shapes'} fit another reading too. Set "
            f"{'; or '.join(rival.as_keys() for rival in source.rivals)}. To keep this reading, "
            f"set {source.layout.as_keys()}"
        )


def _on_parts(source: FileDraws) -> Iterator[str]:
    alone = {link.variable.name: KEYS[link.role] for link in source.layout.links}
    for whole in candidates(source.file.contents):
        for name in whole.names if whole.names[1:] else ():
            if name in alone:
                yield f'{name} is read without its other part: set {alone[name]} = "{whole.name}"'


def _on_zeros(source: FileDraws) -> Iterator[str]:
    for gains in source.gains[:2]:
        if not gains.mean_gain:
            yield f"{gains.link.variable.name} is all zero, so the surface has no effect"
    reflected = source.gains[1]
    counts, draws = reflected.empty_rows(), reflected.link.length("d")
    if reflected.mean_gain and counts.any():
        users = (
            f"UE {user}" + (f" in {count} of {draws} draws" if count < draws else "")
            for user, count in enumerate(counts)
            if count
        )
        yield (
            f"{reflected.link.variable.name} is all zero for {', '.join(users)}, counted from 0. "
            "The surface cannot reach such a UE: check that your source found paths to it"
        )


def _on_the_snr(source: FileDraws, scenario: Scenario) -> Iterator[str]:
    scattered_db, aligned_db = _snr_db(source, scenario)
    if scattered_db > HIGHEST_LIKELY_SNR_DB:
        yield (
            f"An SNR of {scattered_db:.0f} dB is implausibly high. Gains must be linear amplitudes "
            "with path loss. If they are already divided by the noise amplitude, set "
            "ue.noise_dbm = 30 (or 0, if that noise power was in milliwatts)"
        )
    if aligned_db < LOWEST_LIKELY_SNR_DB:
        yield (
            f"An SNR of about {aligned_db:.0f} dB at best is implausibly low. Gains must be "
            "amplitudes, not powers; check bs.power_dbm and ue.noise_dbm too"
        )


def _on_conventions(source: FileDraws, scenario: Scenario) -> Iterator[str]:
    _, M, K = source.layout.sizes
    _, reflected, *others = source.gains
    link, name = reflected.link, reflected.link.variable.name
    lone = not link.variable.stated and len(link.variable.shape) <= 3
    foreign = lone and (link.transposed or link.variable.stem not in OWN_NAMES)
    by_formula = foreign or spelling(link.variable.stem) in REFLECTED_SPELLINGS
    if by_formula and reflected.complex and not scenario.channel.conjugate:
        yield (
            f"{name} is not conjugated. If your formulas use its conjugate, as in {name}', list "
            "it in channel.conjugate, and the direct link likewise"
        )
    for direct in others:
        variable, alike = direct.link.variable, direct.link.transposed == link.transposed
        if M == K > 1 and link.transposed and not (alike or variable.stated):
            yield (
                f"{variable.name} is square and is read with a row for each UE, unlike {name}. "
                "If it has a column for each, list it in channel.transpose"
            )
        if (
            alike
            and reflected.complex
            and direct.complex
            and direct.conjugated != reflected.conjugated
        ):
            one, other = (name, variable.name)[:: 1 if reflected.conjugated else -1]
            yield (
                f"{name} and {variable.name} are treated differently: {one} is conjugated and "
                f"{other} is not. Formulas mostly treat both alike: if yours do, list both in "
                "channel.conjugate, or neither"
            )


def _on_what_is_not_used(source: FileDraws, scenario: Scenario) -> Iterator[str]:
    channel, layout = scenario.channel, source.layout
    if len(layout.links) == 3 or channel.direct is not None or source.rivals:
        return
    _, M, K = layout.sizes
    like_direct = [sorted(shape) for shape in ((K, M), (K, M, layout.draws))]
    used = {"W", *(name for link in layout.links for name in link.variable.names)}
    spare = {
        v.name: v.arrays[0]
        for v in candidates(source.file.contents)
        if used.isdisjoint(v.names) and (sorted(v.shape) in like_direct or is_usual(v.stem, 2))
    }
    if spare:
        yield (
            f"No direct link is read, though {list_variables(spare)} could be one: "
            f"name it in {KEYS[2]}, or set channel.direct = false"
        )


def _snr_db(source: FileDraws, scenario: Scenario) -> tuple[float, float]:
    """One UE's SNR at full power, from the mean gains h, g and d of H, G and D.

    It is (N·h·g + d)·P/N0 with random phases at the surface and the antennas, and
    M·(N·√(h·g) + √d)²·P/N0 if every path had its mean gain and all arrived in phase.
    """
    N, M, _ = source.layout.sizes
    h, g, d, *_ = [*(gains.mean_gain for gains in source.gains), 0.0]
    lossless_db = scenario.bs.power_dbm - scenario.ue.noise_dbm
    aligned = M * (N * math.sqrt(h * g) + math.sqrt(d)) ** 2
    return lossless_db + decibels(N * h * g + d), lossless_db + decibels(aligned)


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
    notes.append(f"mean gain {decibels(gains.mean_gain):.1f} dB" if gains.mean_gain else "all zero")
    return ", ".join(notes)
