"""What can be told before a run that will disappoint, and what would help, in words."""

import math
from collections.abc import Iterator

from channel_emulator.propagation import open_source
from riscore.scenario import Scenario
from riscore.scenario.model import THERMAL_DBM_PER_HZ
from riscore.timebase import PICOSECONDS
from risemu import units
from risemu.budget.figures import as_it_runs
from risemu.budget.links import Cycle, cycles, stages
from risemu.budget.remedies import Remedy, ways_to_be_on_time

_CARGO = {"uplink": "a sounding", "fronthaul": "a precoder"}


def warnings_before_run(scenario: Scenario) -> Iterator[str]:
    """Of lateness, of impossible noise, and of relying on a channel that does not last.

    The scenario must already have the sizes of its channel file.
    """
    yield from filter(None, (explain(scenario), impossible_noise(scenario)))
    s, source = scenario, open_source(scenario)
    relying = {
        "optimizer.lead_frames": s.optimizer.lead_frames > 0,
        "csi.prediction": s.csi.prediction is not None,
        'optimizer.scheme = "codebook"': "codebook" in s.schemes,
    }
    cause = "each frame's channel is a new draw"
    if s.channel.built_in:
        cause += ". For one that moves, add --set channel.doppler_hz=1"
    elif s.channel.file:
        cause += " of the file, so it helps only if those follow each other in time"
    for key in filter(relying.get, relying) if source.draws_anew else ():
        yield f"{key} relies on earlier frames, but {cause}"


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
    return explain(as_it_runs(scenario) if here else scenario)


def explain(scenario: Scenario) -> str | None:
    """The same as `lateness`, for the scenario's own sizes."""
    for frame, cycle in cycles(scenario).items():
        if not cycle.on_time:
            verdict = f"from frame {frame:,} on, " * (frame > 0) + "this run cannot be on time."
            return "\n".join([" ".join([verdict, *_causes(cycle)]), *_advice(scenario, frame)])
    return None


def impossible_noise(scenario: Scenario) -> str | None:
    """A warning if N0 is ever below the thermal noise of the bandwidth, −174 dBm/Hz at 290 K.

    >>> impossible_noise(Scenario().with_overrides({"carrier.resource_blocks": 273}))
    "ue.noise_dbm = -100 is 5.9 dB below the thermal noise in 98.28 MHz, ..."
    """
    parts = stages(scenario, range(scenario.run.frames), "ue.noise_dbm")
    noise_dbm = min(s.ue.noise_dbm for _, s in parts)
    thermal_dbm = THERMAL_DBM_PER_HZ + 10 * math.log10(scenario.bandwidth_hz)
    if noise_dbm > thermal_dbm - 0.05:
        return None
    return (
        f"ue.noise_dbm = {noise_dbm:g} is {thermal_dbm - noise_dbm:.1f} dB below the thermal noise "
        f"in {units.frequency(scenario.bandwidth_hz)}, which no receiver can be. "
        f"{power_and_noise(scenario)} For a real receiver, add --set ue.noise_figure_db=7"
    )


def power_and_noise(scenario: Scenario) -> str:
    """A sentence on what the two keys mean."""
    totals = "The power P (bs.power_dbm) and the noise N0 (ue.noise_dbm) are totals over the"
    if scenario.carrier.flat:
        return f"{totals} bandwidth."
    return f"{totals} carrier's width, so each band has the same ratio of the two."


def design_time(cycle: Cycle) -> str:
    """The compute time that the budget assumes, and where it comes from."""
    time_s, basis, _ = cycle.compute
    source = "(a rough estimate)" if basis == "estimate" else f"({basis})"
    design = f"A design takes {units.duration(time_s)} {source}"
    if basis == "unknown":
        design = "Your scheme's time is not counted until you state it as clock.compute_s"
    if more_s := cycle.compute.handling_s:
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
    if cycle.compute.time_s or cycle.compute.realtime:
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


def _advice(scenario: Scenario, frame: int) -> Iterator[str]:
    """Lines that give each remedy as options of the command line."""
    ways = ways_to_be_on_time(scenario, frame)
    if ways:
        yield "Any one of these lines puts it on time:" if len(ways) > 1 else "To put it on time:"
        yield from (f"  {Remedy('', keys).flags}" for keys in ways)
        if scenario.channel.own and any("optimizer.lead_frames" in keys for keys in ways):
            yield "A lead is of use only if your channel changes little in that time."
    elif not scenario.changes:
        yield "Shorten the links' delays, or raise frame.control_slots and frame.slots."
