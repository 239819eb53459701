"""What a user should know of the scheme and the frame that they chose, and what to use instead."""

from collections.abc import Iterator

from riscore.scenario import Scenario
from riscore.scenario.keys import KEYS

_JOINT = "--set optimizer.scheme=joint"
_WITH_PREFIX = 15 / 14
"""An OFDM symbol with its cyclic prefix, over one without."""
_LINE_OF_SIGHT = 100
"""From this Rician factor on, the channel through the surface has hardly more than one mode."""
_SLOW_ENTRIES = 2**21
"""From this R·N·M·K on, a design takes seconds."""


def advice(scenario: Scenario, steps: int = 0, unproved: int = 0) -> list[str]:
    """Warnings, each with its remedy.

    Before a run, give no steps: the warnings are then those that the scenario alone calls for.
    After it, give the exact steps that were begun and those that were not proved.

    >>> from riscore import load_scenario
    >>> advice(load_scenario())
    []
    >>> advice(load_scenario(), steps=28, unproved=3)
    ['3 of 28 exact steps ran out of nodes, ... --set optimizer.scheme=joint.']
    """
    settings = scenario.optimizer
    is_solver = not settings.is_own and settings.scheme != "codebook"
    if steps == 0:
        of_solver = _beforehand(scenario) if is_solver else ()
        return [*_symbols_too_long(scenario), *_real_surface_ignored(scenario), *of_solver]
    if unproved == 0 or not is_solver or settings.scheme == "joint":  # which promises no proof
        return []
    return [
        f"{unproved} of {steps} exact steps ran out of nodes"
        f"{' or time' * (settings.deadline_s is not None)}, and are not proved optimal. "
        f"For a scheme that needs no proofs, and mostly does better, use {_JOINT}."
    ]


def _symbols_too_long(scenario: Scenario) -> Iterator[str]:
    """On a flat channel the spacing counts only if it was chosen."""
    frame, spacing_hz = scenario.frame, scenario.carrier.spacing_hz
    counts = not scenario.carrier.flat or spacing_hz != KEYS["carrier.spacing_hz"].field.default
    if counts and frame.symbols > 1.000001 * frame.slot_s * spacing_hz:
        yield (
            f"at carrier.spacing_hz = {spacing_hz:g}, {frame.symbols} OFDM symbols last longer "
            f"than frame.slot_s = {frame.slot_s:g}, so no radio can send this frame. "
            f"Use --set frame.slot_s={frame.symbols * _WITH_PREFIX / spacing_hz:g}."
        )


def _real_surface_ignored(scenario: Scenario) -> Iterator[str]:
    """A design without codes selects no state, and so meets no state's loss or fault."""
    settings = scenario.optimizer
    unrounded = settings.is_own or settings.scheme in ("wmmse", "random_ris")
    if settings.scheme != "continuous" and (settings.quantize or not unrounded):
        return
    keys = [
        panel.key(f"surface.{name}")
        for panel in scenario.surfaces
        for name in ("preset", "states", "phase_error_deg", "stuck_fraction", "stuck_elements")
        if getattr(panel.surface, name)
    ]
    if keys:
        design = "continuous" if settings.scheme == "continuous" else "optimizer.quantize = false"
        told = settings.states == "measured" and not settings.is_own
        amplitude = "at the amplitude of the least lossy state" if told else "without loss"
        yield (
            f"with {design}, an element can take any phase {amplitude}, so the result ignores "
            f"the real surface ({', '.join(keys[:4])}). For what that surface can do, use "
            f"{_JOINT} --set optimizer.states=measured."
        )


def _beforehand(scenario: Scenario) -> Iterator[str]:
    settings, antennas, users = scenario.optimizer, scenario.bs.antennas, scenario.ue.count
    remedies = [_JOINT] * (settings.scheme != "joint")
    if antennas == users == 1 and not settings.free_step:
        if settings.scheme in ("sesd", "sesd_precoder", "joint"):
            yield (
                "with one antenna and one UE, the nominal quantizer step can leave much of the "
                f"power unused. Use {' '.join([*remedies, '--set optimizer.free_step=true'])}."
            )
    elif settings.scheme == "sesd" and (edge := _edge(scenario)):
        yield (
            f"with {edge}, sesd stalls after a few iterations, and can end behind plain "
            f"rounding. Use {_JOINT}."
        )
    entries = scenario.carrier.blocks * scenario.ris.elements * antennas * users
    if entries >= _SLOW_ENTRIES and settings.deadline_s is None:
        yield (
            "at this size, each design takes from seconds to minutes. To have the best that is "
            "found in a set time, use --set optimizer.deadline_s=2."
        )


def _edge(scenario: Scenario) -> str | None:
    """What leaves the effective channel a rank of about one, if anything does."""
    channel = scenario.channel
    if scenario.ue.count == 1:
        return "one UE"
    if scenario.bs.antennas == 1:
        return "one antenna"
    is_model = channel.source == "rician"
    if is_model and channel.rician_factor >= _LINE_OF_SIGHT and not channel.direct:
        return "nearly pure line of sight"
    return None
