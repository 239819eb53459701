"""A run's results, for a person to read at a glance."""

from collections.abc import Iterator

from rich.table import Table

from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.advice import advice
from riscore.scenario.references import short_reference
from risemu import units
from risemu.budget import budget
from risemu.budget.compute import heeds_deadline
from risemu.cli.budget import link_budget_table
from risemu.cli.terminal import say, stderr, stdout, table
from risemu.costs import QUICK, advise, silence, slow_host, sounding_cost, weigh_costs
from risemu.folder import open_run
from risemu.folder.summary import Summary

_AVERAGES = (
    "MSE and rate are means over the data slots. SINR is that of a steady channel with the mean "
    "MSE, so poor slots weigh more in it than in the rate."
)
_WEIGHING = "weighing what the limits cost (Ctrl-C skips this)"


def show_results(scenario: Scenario, summary: Summary, *, weigh: bool = True) -> None:
    """With `weigh`, a run that ended by itself closes with its largest cost and a remedy."""
    s, frames = scenario, summary["frames"]
    blocks = "" if s.carrier.flat else f"R={s.carrier.blocks}, "
    say(
        f"{short_reference(s.optimizer.scheme)}: M={s.bs.antennas}, K={s.ue.count}, "
        f"N={s.ris.elements}, {blocks}L={s.fronthaul.levels}, b={s.ris.bits}, "
        f"{s.bs.power_dbm:g} dBm; {units.counted(frames, 'frame')}, seed {s.run.seed}",
        style="bold",
    )
    if summary["ues"]:
        stdout.print("", _ue_table(summary), "", *_rate_lines(s, summary), sep="\n")
    stdout.print("", link_budget_table(budget(s), brief=True), "", link_table(s, summary), "")
    say(timing_line(s, summary))
    for line, is_warning in _remarks(s, summary):
        say(line, style="yellow" if is_warning else None)
    say(f"Results are in {summary.folder}")
    if weigh and summary["ues"] and summary["status"] == "done":
        _show_largest_cost(summary)


def link_table(scenario: Scenario, summary: Summary) -> Table:
    made = table("Messages", "sent", "on time", "late", "dropped", "carried", "load")
    for name, link in summary["links"].items():
        counts = link["sent"], link["delivered"] - link["late"], link["late"], link["dropped"]
        carried = link["throughput_bps"] or 0.0
        made.add_row(
            name,
            *map(units.count, counts),
            units.bit_rate(carried),
            f"{carried / scenario.links[name].rate_bps:.1%}",
            style="yellow" if link["late"] or link["dropped"] else None,
        )
    return made


def timing_line(scenario: Scenario, summary: Summary) -> str:
    """A message is *late* on a link. A slot is *overdue* when the host falls behind the clock."""
    clock = summary["clock"]
    line = f"Rates are on the {clock['mode']} clock, over {units.duration(clock['emulated_s'])}."
    if not scenario.clock.realtime:
        return line
    return (
        f"{line} {clock['late_slots']} of {clock['slots']} slots were overdue; "
        f"the host was at most {units.duration(clock['behind_s'])} behind."
    )


def _show_largest_cost(summary: Summary) -> None:
    say()
    try:
        with stderr.status(_WEIGHING, spinner="line"):
            run = open_run(summary.folder)
            costs = weigh_costs(run, QUICK)
    except InputError as error:
        say(f"The costs of the limits are not known, as {error}.")
        return
    lines = [f"Without limits the sum rate would be {costs.ideal} bit/s/Hz."]
    if costs.weighed < costs.frames:
        lines += [f"That is from {costs.weighed} of {costs.frames} frames; a report weighs more."]
    advised = advise(costs, run.scenario, run.summary)
    stdout.print(" ".join(lines + costs.notes), " ".join(advised.sentences), sep="\n")
    if advised.remedy:
        say(f"  {advised.remedy.flags}", style="bold")


def _ue_table(summary: Summary) -> Table:
    made = table("UE", "MSE", "measured", "SINR dB", "measured", "bit/s/Hz", "BER")
    for ue in summary["ues"]:
        made.add_row(
            str(ue["ue"]),
            *(f"{ue[name]:.4f}" for name in ("mse", "mse_measured")),
            *(f"{ue[name]:.2f}" for name in ("sinr_db", "sinr_db_measured", "rate")),
            f"{ue['ber']:.1e}",
        )
    mse = (f"{summary[name]:.4f}" for name in ("sum_mse", "sum_mse_measured"))
    made.add_row("sum", *mse, "", "", f"{summary['sum_rate']:.2f}", "", style="bold")
    return made


def _rate_lines(scenario: Scenario, summary: Summary) -> Iterator[str]:
    s, clock = scenario, summary["clock"]
    yield _AVERAGES
    if not s.run.samples:
        yield "No symbols were sent (run.samples), so the measured figures repeat the formulas."
    if (power_w := summary["power_w"]) is not None:
        yield (
            f"Power used: {units.dbm(power_w)} of the {s.bs.power_dbm:g} dBm allowed "
            f"({power_w / s.bs.power_w:.0%})."
        )
    if s.csi.measured:
        nmse_db = summary["csi"]["nmse_db"]
        yield "No sounding arrived." if nmse_db is None else f"CSI: an NMSE of {nmse_db:.1f} dB."
        yield (
            f"Net rate: {summary['net_rate']:.2f} bit/s/Hz, with data in "
            f"{clock['data_slots'] / clock['slots']:.0%} of the slots. "
            f"Sounding took {sounding_cost(s, summary):.2f} bit/s/Hz."
        )


def _remarks(scenario: Scenario, summary: Summary) -> Iterator[tuple[str, bool]]:
    """Lines, and whether each is a warning."""
    designs = summary["designs"]
    line = f"Designs: {designs['count']}"
    if summary["clock"]["mode"] == "realtime" and designs["count"]:
        line += f", in {units.duration(designs['mean_solve_s'])} each"
        if (deadline_s := scenario.optimizer.deadline_s) and heeds_deadline(scenario):
            line += (
                f" (a deadline of {units.duration(deadline_s)}, plus the work on the CSI and any "
                "wait for the CPU)"
            )
    if designs["scaled_down"] or scenario.optimizer.is_own:
        line += f"; {designs['scaled_down']} scaled down to the power limit"
    if designs["steps"] and scenario.optimizer.scheme != "joint":  # which promises no proof
        line += (
            f". Exact search steps: {designs['steps']}, "
            f"of which {designs['unproved']} were not proved"
        )
    yield f"{line}.", False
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
    for gap in summary["gaps"]:
        end = "the end" if gap["last_frame"] is None else f"frame {gap['last_frame']}"
        yield f"The {gap['node']} was absent from frame {gap['first_frame']} to {end}.", True


def _listing(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items() if count)
