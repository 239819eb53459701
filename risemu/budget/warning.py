"""Why a scenario is not on time and what would help, in words."""

from collections.abc import Iterator

from channel_emulator.files import fit_to_file
from riscore.scenario import Scenario
from riscore.timebase import PICOSECONDS
from risemu import units
from risemu.budget.compute import handling_s
from risemu.budget.links import Cycle
from risemu.budget.remedies import Remedy, frames_are_independent, ways_to_be_on_time

_CARGO = {"uplink": "a sounding", "fronthaul": "a precoder"}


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
    return explain(Cycle(fit_to_file(scenario, 1)[0] if here else scenario))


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
    slow_boards = {p.link: p.board.wire_s for p in s.surfaces if not cycle.board_keeps_up(p)}
    for wire_s in set(slow_boards.values()):
        yield f"The board takes {units.duration(wire_s)} for a pattern every {cycle_s}."
    for name, link in cycle.links.items():
        if link.on_time:
            continue
        if link.configuration_s > link.window_s:
            copies = f" in {link.copies} copies" * (link.copies > 1)
            yield (
                f"On the {name}, {_CARGO.get(name, 'a configuration')}{copies} takes "
                f"{units.duration(link.configuration_s)} and has {units.duration(link.window_s)}."
            )
        elif link.min_rate_bps is not None:
            least = units.bit_rate(link.min_rate_bps, round_up=True)
            yield f"The {name} needs {least} and has {units.bit_rate(link.rate_bps)}."
        elif name not in slow_boards:
            yield f"On the {name}, delay and jitter leave no time to send at any rate."


def _advice(cycle: Cycle) -> Iterator[str]:
    """Lines that give each remedy as options of the command line."""
    ways = ways_to_be_on_time(cycle)
    if not ways:
        yield "Shorten the links' delays, or raise frame.control_slots and frame.slots."
        return
    yield "Any one of these lines puts it on time:" if len(ways) > 1 else "To put it on time:"
    yield from (f"  {Remedy('', keys).flags}" for keys in ways)
    if frames_are_independent(cycle.scenario) and ways[-1].get("optimizer.lead_frames"):
        yield "Each frame is a new draw, so a lead is of use only with channel.doppler_hz."
