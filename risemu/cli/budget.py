"""risemu budget"""

from collections.abc import Callable, Iterator

from rich.table import Table

from riscore.scenario import Scenario
from risemu import units
from risemu.budget import budget as compute_budget
from risemu.budget.figures import BIT_ROWS, Figures, encoding_label, fronthaul_encodings, with_radio
from risemu.budget.links import Cycle
from risemu.budget.warning import design_time, explain, impossible_noise, power_and_noise
from risemu.cli import options
from risemu.cli.terminal import print_json, say, stdout, table
from risemu.launch.preflight import sized_by_file


def budget(
    scenario: options.ScenarioFile = None,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
    json: options.Json = False,
) -> None:
    """Show what each link carries and whether it keeps up, without a run."""
    settings = sized_by_file(options.read_scenario(scenario, assignments, preset=preset), 1)
    figures = compute_budget(settings := with_radio(settings))
    if json:
        print_json(figures)
        return
    stdout.print(link_budget_table(figures))
    say()
    for line in _timing(settings, figures):
        if line.startswith(" "):  # options to be copied must stay on one line
            say(line)
        else:
            stdout.print(line)
    say()
    if carrier := figures["carrier"]:
        stdout.print(_carrier_heading(carrier), end="\n\n")
        stdout.print(_carrier_table(carrier))
    else:
        stdout.print(_alternatives_table(figures))
    say()
    for note in (*_notes(settings, figures), *settings.ignored()):
        stdout.print(note)


def link_budget_table(figures: Figures, *, brief: bool = False) -> Table:
    made = table("Bit budget", *figures["links"])

    def add(label: str, cell: Callable[[Figures], str], style: str | None = None) -> None:
        made.add_row(label, *map(cell, figures["links"].values()), style=style)

    add("payload bits an update", lambda link: units.count(link["update_payload_bits"]))
    if any(link["copies"] > 1 for link in figures["links"].values()):
        add("copies", lambda link: str(link["copies"]))
    add("bits a frame", lambda link: units.count(round(link["wire_bits_per_frame"])), "bold")
    for key, label in () if brief else BIT_ROWS.items():
        bits = [link[key] for link in figures["links"].values()]
        if any(bits):
            made.add_row(f"  {label}", *(units.count(round(part)) for part in bits))
    add("link rate", lambda link: units.bit_rate(link["rate_bps"]))
    if not brief:
        add("utilisation", lambda link: units.percent(link["utilisation"]))
    add("update time", lambda link: units.duration(link["configuration_s"]))
    add("time allowed", lambda link: units.duration(link["window_s"]))
    add("least rate on time", _least_rate)
    if not brief:
        add("on time", lambda link: "yes" if link["on_time"] else "NO", "bold")
    return made


def _alternatives_table(figures: Figures) -> Table:
    made = table("Fronthaul with", "update bits", "bits a frame", "utilisation", "least rate")
    for label, link in fronthaul_encodings(figures).items():
        made.add_row(
            label,
            units.count(link["configuration_bits"]),
            units.count(round(link["wire_bits_per_frame"])),
            units.percent(link["utilisation"]),
            _least_rate(link),
        )
    return made


def _carrier_heading(carrier: Figures) -> str:
    return (
        f"A run carries the above. Below is a carrier of {carrier['resource_blocks']} resource "
        f"blocks, with a precoder for every {carrier['resource_blocks_per_precoder']} "
        f"({carrier['precoders']} an update), and the share of each link that it takes."
    )


def _carrier_table(carrier: Figures) -> Table:
    rates = (units.bit_rate(link["rate_bps"]) for link in carrier["encodings"]["packed_indices"])
    made = table("Carrier with", "update bits", "least rate", *rates)
    for name, links in carrier["encodings"].items():
        made.add_row(
            encoding_label(name),
            units.count(links[0]["configuration_bits"]),
            _least_rate(links[0]),
            *(("" if k["on_time"] else "late ") + units.percent(k["utilisation"]) for k in links),
        )
    return made


def _timing(scenario: Scenario, figures: Figures) -> Iterator[str]:
    if sounding := figures["sounding"]:
        slots = scenario.optimizer.every_frames * scenario.frame.data_slots
        yield (
            f"A sounding of {sounding['patterns']:,} patterns takes the place of "
            f"{sounding['data_slots_lost']:,} of every {slots:,} data slots. The links share "
            "one deadline, so each least rate holds only while the other links stay as they are."
        )
    cycle, least = Cycle(scenario), figures["least_lead_frames"]
    said = explain(scenario) or f"This run can be on time. {design_time(cycle)}"
    yield from f"{said[0].upper()}{said[1:]}".splitlines()
    if not (cycle.keeps_up or cycle.skips_designs):
        yield "A design outlasts the time until the next, so a realtime BBU would skip some."
    if cycle.on_time and least is not None and least < scenario.optimizer.lead_frames:
        yield f"It would also be on time with optimizer.lead_frames = {least}."
    if figures["changes"]:
        yield "The tables are for the start of the run. --json has those after each change."


def _notes(scenario: Scenario, figures: Figures) -> Iterator[str]:
    if warning := impossible_noise(scenario):
        yield f"Warning: {warning}"
    elif not scenario.carrier.flat:
        yield power_and_noise(scenario)
    if scenario.radio.enabled:
        yield "The radio's samples do not cross the fronthaul, so it carries no data of ours."
    if figures["carrier"]:
        yield "A link below 100% is still late if an update or a slot misses its deadline."
    yield "O-RAN's rows include its IQ samples and Ethernet's overhead. The others omit TCP/IP."
    capture = figures["capture"]
    if capture["obstacle"]:
        yield f"--pcap would be refused: {capture['obstacle']}."
    else:
        slot = capture["slot_control_bytes"] + capture["slot_user_bytes"] * capture["user_plane"]
        yield (
            f"--pcap writes {encoding_label(capture['encoding'])}: "
            f"{capture['captured_bytes']:,} bytes an update, and {slot:,} a slot."
        )


def _least_rate(link: Figures) -> str:
    least = link["min_rate_bps"]
    return "no rate will do" if least is None else units.bit_rate(least, round_up=True)
