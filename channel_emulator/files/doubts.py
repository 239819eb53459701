"""What is allowed in a channel file, but is more often a mistake than meant."""

from collections.abc import Iterator

from channel_emulator.files.description import snr_db
from channel_emulator.files.draws import FileDraws
from channel_emulator.files.formats.variables import list_variables
from channel_emulator.files.naming import (
    KEYS,
    OWN_NAMES,
    REFLECTED_SPELLINGS,
    candidates,
    is_usual,
    spelling,
)
from riscore.scenario import Scenario

HIGHEST_LIKELY_SNR_DB = 80.0
LOWEST_LIKELY_SNR_DB = -10.0


def doubts(source: FileDraws, scenario: Scenario) -> list[str]:
    """Warnings, each with its remedy. `scenario` fits the file."""
    return [
        *_on_the_reading(source),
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
    scattered_db, aligned_db = snr_db(source, scenario)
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
    lone = link.variable.source.subscripts is None and len(link.variable.shape) <= 3
    foreign = lone and (link.transposed or name not in OWN_NAMES)
    by_formula = foreign or spelling(name) in REFLECTED_SPELLINGS
    if by_formula and reflected.complex and not scenario.channel.conjugate:
        yield (
            f"{name} is not conjugated. If your formulas use its conjugate, as in {name}', list "
            "it in channel.conjugate, and the direct link likewise"
        )
    for direct in others:
        variable, alike = direct.link.variable, direct.link.transposed == link.transposed
        if M == K > 1 and link.transposed and not (alike or variable.source.subscripts):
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
    if channel.profile:
        yield "channel.profile shapes the model's channels, and has no effect on a file's"
    if len(layout.links) == 3 or channel.direct is not None or source.rivals:
        return
    _, M, K = layout.sizes
    like_direct = [sorted(shape) for shape in ((K, M), (K, M, layout.draws))]
    used = {"W", *(name for link in layout.links for name in link.variable.names)}
    spare = {
        v.name: v.arrays[0]
        for v in candidates(source.file.contents)
        if v.name not in used and (sorted(v.shape) in like_direct or is_usual(v.name, 2))
    }
    if spare:
        yield (
            f"No direct link is read, though {list_variables(spare)} could be one: "
            f"name it in {KEYS[2]}, or set channel.direct = false"
        )
