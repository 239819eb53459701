"""A run's results, for a person to read at a glance."""

from collections.abc import Iterator

from rich.table import Table

from riscore.scenario import Scenario
from risemu import units
from risemu.budget import budget
from risemu.cli.budget import link_budget_table
from risemu.cli.terminal import say, stdout, table
from risemu.folder.summary import Summary


def show_results(scenario: Scenario, summary: Summary) -> None:
    s = scenario
    say(
        f"{s.optimizer.scheme}: M={s.bs.antennas}, K={s.ue.count}, N={s.ris.elements}, "
        f"L={s.fronthaul.levels}, b={s.ris.bits}, {s.bs.power_dbm:g} dBm; "
        f"{summary['frames']} frames, seed {s.run.seed}",
        style="bold",
    )
    tables = [link_budget_table(budget(s), brief=True), link_table(s, summary)]
    for made in [_ue_table(summary), *tables] if summary["frames"] else tables:
        say()
        stdout.print(made)
    say()
    say(timing_line(s, summary))
    for line, is_warning in _remarks(summary):
        say(line, style="yellow" if is_warning else None)
    say(f"Results are in {summary.folder}")


def link_table(scenario: Scenario, summary: Summary) -> Table:
    made = table("Messages", "sent", "on time", "late", "dropped", "carried", "load")
    for name, link in summary["links"].items():
        counts = link["sent"], link["delivered"] - link["late"], link["late"], link["dropped"]
        carried = link["throughput_bps"] or 0.0
        made.add_row(
            name,
            *map(units.count, counts),
            units.bit_rate(carried),
            f"{carried / getattr(scenario, name).rate_bps:.1%}",
            style="yellow" if link["late"] or link["dropped"] else None,
        )
    return made


def timing_line(scenario: Scenario, summary: Summary) -> str:
    clock = summary["clock"]
    line = f"Rates are on the {clock['mode']} clock, over {units.duration(clock['emulated_s'])}."
    if not scenario.clock.realtime:
        return line
    return (
        f"{line} {clock['late_slots']} of {clock['slots']} slots were late; "
        f"the run was at most {units.duration(clock['behind_s'])} behind."
    )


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


def _remarks(summary: Summary) -> Iterator[tuple[str, bool]]:
    """Lines, and whether each is a warning."""
    designs = summary["designs"]
    line = f"Designs: {designs['count']}"
    if summary["clock"]["mode"] == "realtime" and designs["count"]:
        line += f", in {units.duration(designs['mean_solve_s'])} each"
    yield (
        f"{line}. Exact search steps: {designs['steps']}, "
        f"of which {designs['unproved']} were not proved.",
        designs["unproved"] > 0,
    )
    if silent := summary["clock"]["silent_slots"]:
        yield f"The AAS was silent in {silent} data slots, for want of data or a precoder.", True
    for name, link in summary["links"].items():
        if link["dropped"]:
            yield f"Dropped on the {name}: {_listing(link['dropped_by'])}.", True
    for node, events in summary["events"].items():
        yield f"The {node} counted: {_listing(events)}.", False
    for gap in summary["gaps"]:
        end = "the end" if gap["last_frame"] is None else f"frame {gap['last_frame']}"
        yield f"The {gap['node']} was absent from frame {gap['first_frame']} to {end}.", True


def _listing(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items() if count)
