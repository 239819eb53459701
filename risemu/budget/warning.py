"""Why a scenario is not on time and what would help, in words."""

from collections.abc import Iterator

from channel_emulator.files import fit_to_file
from riscore.scenario import Scenario
from riscore.timebase import PICOSECONDS
from risemu import units
from risemu.budget.compute import handling_s
from risemu.budget.links import Cycle, LinkBudget
from risemu.budget.remedies import Keys, frames_are_independent, remedies

_CARGO = {"uplink": "a sounding", "fronthaul": "a precoder", "ris_link": "a configuration"}


def lateness(scenario: Scenario) -> str | None:
    """A warning with its remedies if a run cannot be on time, and otherwise None.

    >>> from riscore import load_scenario
    >>> lateness(load_scenario()) is None
    True
    >>> slow = load_scenario(overrides={"ris_link.rate_bps": 1e5, "channel.doppler_hz": 1})
    >>> print(lateness(slow))
    this run cannot be on time. On the ris_link, a configuration takes 2 ms and has 1 ms.
    Any one of these lines puts it on time:
      --set optimizer.lead_frames=1
      --set ris_link.rate_bps=200e3
      --set frame.control_slots=4
    """
    here = all(file.exists() for file in scenario.channel.files)
    cycle = Cycle(fit_to_file(scenario, 1)[0] if here else scenario)
    cycle.schedule.check()
    return explain(cycle)


def explain(cycle: Cycle) -> str | None:
    if cycle.on_time:
        return None
    return "\n".join([" ".join(["this run cannot be on time.", *_causes(cycle)]), *_advice(cycle)])


def design_time(cycle: Cycle) -> str:
    """The compute time that the budget assumes, and where it comes from."""
    time_s, basis = cycle.compute
    source = "(a rough estimate)" if basis == "estimate" else f"({basis})"
    design = f"A design takes {units.duration(time_s)} {source}"
    if basis == "unknown":
        design = "Your scheme's time is not counted until you state it as clock.compute_s"
    if more_s := handling_s(cycle.scenario):
        return f"{design}, and the BBU needs about {units.duration(more_s)} more."
    return f"{design}."


def _causes(cycle: Cycle) -> Iterator[str]:
    """A sentence for each stage that is late."""
    s, cycle_s = cycle.scenario, units.duration(cycle.length / PICOSECONDS)
    if cycle.csi_ready:
        yield (
            "A design can begin only when the sounding has crossed the uplink, after "
            f"{units.duration(cycle.csi_ready / PICOSECONDS)}."
        )
    if cycle.compute.time_s or s.clock.realtime:
        yield design_time(cycle)
    if cycle.skips_designs:
        yield f"One is due every {cycle_s}, so some are skipped."
    if not cycle.board_keeps_up:
        yield f"The board takes {units.duration(s.board.wire_s)} for a pattern every {cycle_s}."
    for name, cargo in _CARGO.items():
        link = cycle.links.get(name)
        if link is None or link.on_time:
            continue
        if link.configuration_s > link.window_s:
            yield f"On the {name}, {cargo}{_with_copies(link)} {_takes_and_has(link)}."
        elif link.min_rate_bps is not None:
            least = units.bit_rate(link.min_rate_bps, round_up=True)
            yield f"The {name} needs {least} and has {units.bit_rate(link.rate_bps)}."
        elif name != "ris_link" or cycle.board_keeps_up:
            yield f"On the {name}, delay and jitter leave no time to send at any rate."


def _advice(cycle: Cycle) -> Iterator[str]:
    """Lines that give each remedy as options of the command line."""
    ways = remedies(cycle)
    if not ways:
        yield "Shorten the links' delays, or raise frame.control_slots and frame.slots."
        return
    yield "Any one of these lines puts it on time:" if len(ways) > 1 else "To put it on time:"
    yield from (f"  {_as_options(keys)}" for keys in ways)
    if frames_are_independent(cycle.scenario) and ways[-1].get("optimizer.lead_frames"):
        yield "Each frame is a new draw, so a lead is of use only with channel.doppler_hz."


def _with_copies(link: LinkBudget) -> str:
    return f" in {link.copies} copies" if link.copies > 1 else ""


def _takes_and_has(link: LinkBudget) -> str:
    return f"takes {units.duration(link.configuration_s)} and has {units.duration(link.window_s)}"


def _as_options(keys: Keys) -> str:
    return " ".join(f"--set {key}={_as_typed(value)}" for key, value in keys.items())


def _as_typed(value: float) -> str:
    """A rate has an exponent that is a multiple of 3, as in 2.2e6."""
    if isinstance(value, int) or value < 1000:
        return str(value)
    exponent = (len(str(int(value))) - 1) // 3 * 3
    return f"{value / 10**exponent:g}e{exponent}"
