"""risemu budget"""

from collections.abc import Callable
from typing import Any

from rich.table import Table

from risemu import units
from risemu.budget import budget as compute_budget
from risemu.cli import options
from risemu.cli.terminal import print_json, say, stdout, table
from risemu.preflight import sized_by_file

Figures = dict[str, Any]

_BIT_ROWS = {
    "payload_bits": "payload",
    "side_bits": "side information (Δ)",
    "data_bits": "UEs' data",
    "envelope_bits": "envelope",
    "checksum_bits": "checksum",
    "framing_bits": "ZeroMQ framing",
}
_ALTERNATIVES = {
    "int16_weights": "16-bit weights",
    "float32_weights": "float32 weights",
    "iq_samples": "precoded 16-bit IQ",
}


def budget(
    scenario: options.ScenarioFile = None,
    assignments: options.Assignments = None,
    json: options.Json = False,
) -> None:
    """Show what each link carries and whether it keeps up, without a run."""
    figures = compute_budget(sized_by_file(options.read_scenario(scenario, assignments), 1))
    if json:
        print_json(figures)
        return
    stdout.print(link_budget_table(figures))
    say()
    stdout.print(_alternatives_table(figures))


def link_budget_table(figures: Figures, *, brief: bool = False) -> Table:
    made = table("Bit budget", *figures["links"])

    def add(label: str, cell: Callable[[Figures], str], style: str | None = None) -> None:
        made.add_row(label, *map(cell, figures["links"].values()), style=style)

    payloads = figures["precoder_bits"], figures["ris_bits"]
    made.add_row("payload bits an update", *map(units.count, payloads))
    add("bits a frame", lambda link: units.count(link["wire_bits_per_frame"]), "bold")
    for key, label in () if brief else _BIT_ROWS.items():
        made.add_row(f"  {label}", *(units.count(link[key]) for link in figures["links"].values()))
    add("link rate", lambda link: units.bit_rate(link["rate_bps"]))
    if not brief:
        add("utilisation", lambda link: f"{link['utilisation']:.1%}")
    add("update time / window", _against_window)
    add("least rate on time", _least_rate)
    if not brief:
        add("on time", lambda link: "yes" if link["on_time"] else "NO", "bold")
    return made


def _alternatives_table(figures: Figures) -> Table:
    made = table("Fronthaul with", "update bits", "bits a frame", "utilisation", "least rate")
    rows = {_ALTERNATIVES[name]: link for name, link in figures["alternatives"].items()}
    for label, link in {"packed indices": figures["links"]["fronthaul"], **rows}.items():
        made.add_row(
            label,
            units.count(link["configuration_bits"]),
            units.count(link["wire_bits_per_frame"]),
            f"{link['utilisation']:.1%}",
            _least_rate(link),
        )
    return made


def _against_window(link: Figures) -> str:
    return f"{units.duration(link['configuration_s'])} / {units.duration(link['window_s'])}"


def _least_rate(link: Figures) -> str:
    least = link["min_rate_bps"]
    return "none is enough" if least is None else units.bit_rate(least, round_up=True)
