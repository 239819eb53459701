"""A run's results, for a person to read at a glance."""

import logging
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing

from rich.table import Table

from channel_emulator.propagation import open_source
from riscore.errors import InputError
from riscore.runtime.workers import Workers
from riscore.scenario import Scenario
from riscore.scenario.advice import advice
from riscore.scenario.references import short_reference
from riscore.scenario.settings.samples import RUN_FOLDER
from risemu import units
from risemu.budget import budget
from risemu.budget.compute import heeds_deadline
from risemu.budget.links import mean_setting
from risemu.budget.warning import power_and_noise
from risemu.cli.budget import link_budget_table
from risemu.cli.terminal import say, stderr, stdout, table
from risemu.costs import QUICK, advise, silence, slow_host, sounding_cost, weigh_costs
from risemu.costs.advice import overload
from risemu.costs.references import References
from risemu.costs.sampling import head_start
from risemu.folder import open_run
from risemu.folder.summary import Summary
from risemu.units import counted

_AVERAGES = (
    "These are means over the data slots. The SINR follows from the mean MSE, so a few poor slots "
    "lower it more than they lower the rate."
)
_ESTIMATING = "estimating what the limits cost (Ctrl-C skips this)"


def begin_estimate(scenario: Scenario) -> Future[References] | None:
    """Start on the closing estimate in a thread, unless the run needs the processor's time."""
    s = scenario
    if s.clock.realtime or s.optimizer.deadline_s or s.radio.enabled or not s.run.arrays:
        return None

    def work() -> References:
        here = threading.get_ident()  # the BBU already says how far compiling has come
        logging.getLogger("bbu.solvers.warming").addFilter(lambda record: record.thread != here)
        return head_start(s, QUICK)  # if it fails, the run or the estimate will too, and say so

    with closing(Workers()) as workers:
        return workers.start(work)


def show_results(
    scenario: Scenario, summary: Summary, begun: Future[References] | None = None
) -> None:
    """A run that ended by itself closes with its largest cost and a remedy.

    `begun` is what `begin_estimate` gave.
    """
    s = scenario
    if overloaded := overload(summary):
        say(f"{overloaded}\n", style="bold yellow")
    say(_heading(s, summary), style="bold")
    if summary["ues"]:
        stdout.print("", _ue_table(s, summary), "", *_rate_lines(s, summary), sep="\n")
    stdout.print("", link_budget_table(budget(s), brief=True), "", link_table(s, summary), "")
    say(timing_line(summary))
    for line, is_warning in (*_remarks(s, summary), *_radio_lines(summary)):
        say(line, style="yellow" if is_warning else None)
    if summary["status"] == "done" and summary["reason"]:
        say(f"The run ended early: {summary['reason']}.", style="yellow")
    say(f"Results are in {summary.folder}")
    if summary["ues"] and summary["status"] == "done" and not overloaded:
        _show_largest_cost(summary, begun)


def link_table(scenario: Scenario, summary: Summary) -> Table:
    made = table("Messages", "sent", "on time", "late", "dropped", "carried", "load")
    for name, link in summary["links"].items():
        counts = link["sent"], link["delivered"] - link["late"], link["late"], link["dropped"]
        made.add_row(
            name,
            *map(units.count, counts),
            units.bit_rate(link["throughput_bps"] or 0.0),
            f"{link_load(scenario, summary, name):.1%}",
            style="yellow" if link["late"] or link["dropped"] else None,
        )
    return made


def timing_line(summary: Summary) -> str:
    """A message is *late* on a link. A slot is *overdue* when the host falls behind the clock."""
    clock = summary["clock"]
    line = f"Emulated time: {units.duration(clock['emulated_s'])}, on the {clock['mode']} clock."
    if clock["mode"] == "virtual":
        return line
    return (
        f"{line} {clock['late_slots']} of {clock['slots']} slots were overdue; "
        f"this computer was at most {units.duration(clock['behind_s'])} behind."
    )


def link_load(scenario: Scenario, summary: Summary, link: str) -> float:
    """The share of its mean rate that a link has carried."""
    rate_bps = mean_setting(
        scenario, summary["frames"], "rate_bps", lambda s: s.links[link].rate_bps
    )
    return float(summary["links"][link]["throughput_bps"] or 0.0) / rate_bps


def _heading(s: Scenario, summary: Summary) -> str:
    facts = [counted(s.bs.antennas, "antenna"), counted(s.ue.count, "UE")]
    facts += [f"{counted(s.ris.elements, 'element')} of {counted(s.ris.bits, 'bit')}"]
    facts += [counted(len(s.surfaces), "surface")] * (len(s.surfaces) > 1)
    facts += [counted(s.carrier.blocks, "resource block")] * (not s.carrier.flat)
    return (
        f"{', then '.join(map(short_reference, s.schemes))}: {', '.join(facts)}; "
        f"{counted(summary['frames'], 'frame')}, seed {s.run.seed}"
    )


def _show_largest_cost(summary: Summary, begun: Future[References] | None) -> None:
    say()
    try:
        with stderr.status(_ESTIMATING, spinner="line"):
            run = open_run(summary.folder)
            made = begun.result() if begun and not begun.exception() else None
            costs = weigh_costs(run, QUICK, made)
    except InputError as error:
        say(f"What the limits cost is not known, as {error}.")
        return
    lines = []
    if costs.ideal.is_telling:
        lines += [
            f"Without limits the sum rate would be {costs.ideal} bit/s/Hz, not "
            f"{costs.delivered:.2f}."
        ]
    if costs.weighed < costs.frames:
        lines += [
            f"This quick estimate looks at {costs.weighed} of the {costs.frames:,} frames; for a "
            "closer one, use `risemu report`."
        ]
    advised = advise(costs, run.scenario, run.summary)
    stdout.print(" ".join(lines + costs.notes), " ".join(advised.sentences), sep="\n")
    if advised.remedy:
        say(f"  {advised.remedy.flags}", style="bold")


def _ue_table(scenario: Scenario, summary: Summary) -> Table:
    """Where no symbols were sent, nothing was measured, and all is by formula."""
    columns = [
        ("mse", "MSE", ".4f"),
        ("mse_measured", "measured", ".4f"),
        ("sinr_db", "SINR dB", ".2f"),
        ("sinr_db_measured", "measured", ".2f"),
        ("rate", "bit/s/Hz", ".2f"),
        ("ber", "BER", ".1e"),
    ]
    if not scenario.run.samples or scenario.radio.enabled:
        columns = [column for column in columns if column[1] != "measured"]
    made = table("UE", *(heading for _, heading, _ in columns))
    for ue in summary["ues"]:
        made.add_row(str(ue["ue"]), *(format(ue[name], form) for name, _, form in columns))
    sums = ((summary.get(f"sum_{name}"), form) for name, _, form in columns)
    made.add_row("sum", *("" if x is None else format(x, form) for x, form in sums), style="bold")
    return made


def _rate_lines(scenario: Scenario, summary: Summary) -> Iterator[str]:
    s, clock = scenario, summary["clock"]
    yield _AVERAGES
    if not s.run.samples or s.radio.enabled:
        yield "They come from formulas, since the emulator sent no symbols of its own."
    if (power_w := summary["power_w"]) is not None:
        allowed_w = mean_setting(s, summary["frames"], "bs.power_dbm", lambda s: s.bs.power_w)
        yield (
            f"Power used: {units.dbm(power_w)} of the {units.dbm(allowed_w)} allowed "
            f"({power_w / allowed_w:.0%})."
        )
    if not s.carrier.flat:
        yield power_and_noise(s)
    if s.csi.measured:
        nmse_db = summary["csi"]["nmse_db"]
        if nmse_db is None:
            yield "No sounding arrived."
        else:
            yield f"The channel was estimated with an error (NMSE) of {nmse_db:.1f} dB."
        yield (
            f"Net rate: {summary['net_rate']:.2f} bit/s/Hz, with data in "
            f"{clock['data_slots'] / clock['slots']:.0%} of the slots. "
            f"The slots that carried pilots cost {sounding_cost(s, summary):.2f} bit/s/Hz."
        )
        if sounding_cost(s, summary) > summary["net_rate"] / 2 and not open_source(s).draws_anew:
            yield (
                "Rarer soundings would leave more slots for data, but older CSI. To find the "
                "balance, sweep optimizer.every_frames with --emulate, and compare net_rate."
            )


def _remarks(scenario: Scenario, summary: Summary) -> Iterator[tuple[str, bool]]:
    """Lines, and whether each is a warning."""
    designs = summary["designs"]
    line = f"The BBU made {counted(designs['count'], 'design')}"
    if summary["clock"]["mode"] == "realtime" and designs["count"]:
        line += f", in {units.duration(designs['mean_solve_s'])} each"
        if (deadline_s := scenario.optimizer.deadline_s) and heeds_deadline(scenario):
            line += (
                f" (a deadline of {units.duration(deadline_s)}, plus the work on the CSI and any "
                "wait for the CPU)"
            )
    if designs["scaled_down"] or scenario.optimizer.is_own:
        line += f"; {designs['scaled_down']} scaled down to the power limit"
    if designs["steps"] and "joint" not in scenario.schemes:  # which promises no proof
        searches = f"{designs['steps'] - designs['unproved']:,} of their {designs['steps']:,}"
        line += f". {searches} exact searches ran to the end"
    yield f"{line}.", False
    if changed := [c.frame for c in scenario.changes if c.set and c.frame < summary["frames"]]:
        line = f"There were changes of settings ({len(changed):,}), from frame {changed[0]:,}"
        yield f"{line} on. The means cover the whole run, and the bit budget its start.", False
    if designs["unproved"]:
        yield from ((x, True) for x in advice(scenario, designs["steps"], designs["unproved"]))
    if behind := slow_host(scenario, summary):
        yield behind, True
    if summary["clock"]["silent_slots"]:
        yield silence(scenario, summary)
    for name, link in summary["links"].items():
        if link["dropped"]:
            yield f"Dropped on the {name}: {_listing(link['dropped_by'])}.", True
    for node, events in summary["events"].items():
        yield f"The {node} counted: {_listing(events)}.", False
    for node in dict.fromkeys(gap["node"] for gap in summary["gaps"]):
        gap, *later = (gap for gap in summary["gaps"] if gap["node"] == node)
        end = "the end" if gap["last_frame"] is None else f"frame {gap['last_frame']}"
        again = f", and {counted(len(later), 'more time')}" * bool(later)
        yield f"The {node} was absent from frame {gap['first_frame']} to {end}{again}.", True


def _radio_lines(summary: Summary) -> Iterator[tuple[str, bool]]:
    if not (radio := summary.get("radio")):
        return
    speed = f", at {radio['speed']:.2g} times real time" if radio.get("speed") else ""
    yield f"The radio carried {counted(radio['samples'], 'sample')} a port{speed}.", False
    for name, port in radio["ports"].items():
        level, peak = port["level_dbfs"], port["peak_dbfs"]
        found = "silent" if level is None else f"{level:z.1f} dBFS, with peaks of {peak:z.1f}"
        address = port["address"].replace(RUN_FOLDER, f"{summary.folder}/")
        yield f"  {name} ({address}): {found}", level is not None and peak > 0


def _listing(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items() if count)
