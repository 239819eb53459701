"""The whole budget, as `risemu budget --json` prints it."""

from dataclasses import asdict
from typing import Any

from channel_emulator.files import fit_to_file
from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS
from risemu.budget import oran
from risemu.budget.links import Cycle, cycles
from risemu.budget.loads import fronthaul_loads, uplink_load
from risemu.budget.remedies import least_lead, least_table_rate, ways_to_be_on_time
from risemu.oran.layout import OranLayout

Figures = dict[str, Any]

BIT_ROWS = {
    "payload_bits": "payload",
    "side_bits": "side information (Δ)",
    "data_bits": "UEs' data",
    "pattern_bits": "patterns",
    "envelope_bits": "envelope",
    "checksum_bits": "checksum",
    "framing_bits": "ZeroMQ framing",
}
"""What a link's bits are for, as the terminal and the report name it."""
_ENCODINGS = {
    "packed_indices": "packed indices",
    "int16_weights": "16-bit weights",
    "float32_weights": "float32 weights",
    "iq_samples": "precoded 16-bit IQ",
}


def bit_budget(scenario: Scenario) -> Figures:
    """What each link carries and whether it keeps up, as `risemu budget --json` prints it.

    A channel file is read for its sizes. No design is made, and none of your own code is run.

    >>> from riscore import load_scenario
    >>> figures = bit_budget(load_scenario(overrides={"ris_link.copies": 3}))
    >>> figures["ris_bits"], figures["links"]["ris_link"]["wire_bits_per_frame"]
    (64, 600)
    >>> slow = bit_budget(load_scenario(overrides={"ris_link.delay_s": 0.015}))
    >>> slow["on_time"], slow["least_lead_frames"]
    (False, 2)
    """
    if not isinstance(scenario, Scenario):
        raise InputError("bit_budget takes a scenario, as load_scenario returns")
    return budget(as_it_runs(scenario))


def as_it_runs(scenario: Scenario) -> Scenario:
    """With the sizes of its channel file. A run's own scenario states them, so its file may go."""
    gone = not all(file.exists() for file in scenario.channel.files)
    stated = gone and "antennas" in scenario.bs.model_fields_set
    return with_radio(scenario if stated else fit_to_file(scenario, 1)[0])


def with_radio(scenario: Scenario) -> Scenario:
    """With the carrier and the length that its radio gives it, if it has one."""
    if not scenario.radio.enabled:
        return scenario
    from channel_emulator.radio.fitting import fit_to_radio  # slow to import

    return fit_to_radio(scenario, here=False)


def budget(scenario: Scenario) -> Figures:
    """The same as `bit_budget`, for the scenario's own sizes: it opens no channel file.

    >>> from riscore import load_scenario
    >>> budget(load_scenario())["precoder_bits"]
    48
    """
    (_, cycle), *later = cycles(scenario).items()
    s = cycle.scenario
    loads = fronthaul_loads(s)
    compute = {name: getattr(cycle.compute, name) for name in ("time_s", "basis", "handling_s")}
    return {
        "precoder_bits": loads.pop("packed_indices").update.payload,
        "ris_bits": s.ris.groups * s.ris.bits,
        "clock": s.clock.mode,
        "on_time": cycle.on_time and all(each.on_time for _, each in later),
        "lead_frames": s.optimizer.lead_frames,
        "least_lead_frames": least_lead(s),
        "remedies": ways_to_be_on_time(scenario),
        "compute": compute | {"keeps_up": cycle.keeps_up},
        "bands": s.carrier.bands,
        "data_slots": cycle.data_slots / s.optimizer.every_frames,
        "sounding": _sounding(cycle) if cycle.schedule.patterns else None,
        "links": _links(cycle),
        "alternatives": {name: asdict(cycle.fronthaul(load)) for name, load in loads.items()},
        "oran": {
            name: asdict(cycle.fronthaul(oran.load(layout))) | oran.captured(layout)
            for name, layout in oran.encodings(OranLayout.of(s, scaled=False)).items()
        },
        "capture": oran.capture(OranLayout.of(s)),
        "carrier": _scaled(cycle) if s.oran.resource_blocks else None,
        "changes": [
            {"frame": frame, "on_time": each.on_time, "links": _links(each)}
            for frame, each in later
        ],
    }


def fronthaul_encodings(figures: Figures) -> dict[str, Figures]:
    """The fronthaul's figures with each encoding, ours first, by the encoding's label."""
    ours = {"packed_indices": figures["links"]["fronthaul"]}
    links = ours | figures["alternatives"] | figures["oran"]
    return {encoding_label(name): link for name, link in links.items()}


def encoding_label(encoding: str) -> str:
    match encoding.split("_"):
        case "oran", compression, width:
            return f"O-RAN {width}-bit" + " BFP" * (compression == "bfp")
    return _ENCODINGS[encoding]


def _links(cycle: Cycle) -> Figures:
    links = {name: asdict(link) for name, link in cycle.links.items()}
    for name, link in links.items():
        if link["pattern_bits"]:
            link["min_rate_bps"] = least_table_rate(cycle.scenario, name)
    return links


def _sounding(cycle: Cycle) -> Figures:
    s, schedule = cycle.scenario, cycle.schedule
    return {
        "patterns": len(schedule.patterns),
        "bits": uplink_load(s).update.payload,
        "slots": schedule.sounding_slots,
        "data_slots_lost": schedule.every * s.frame.data_slots - cycle.data_slots,
    }


def _scaled(cycle: Cycle) -> Figures:
    """The fronthaul across `oran.resource_blocks`. The surface has one state for all of them."""
    s, layout = cycle.scenario, OranLayout.of(cycle.scenario)
    loads = fronthaul_loads(s, layout.precoders, layout.blocks * BLOCK_SUBCARRIERS)
    loads |= {name: oran.load(encoding) for name, encoding in oran.encodings(layout).items()}
    rates = s.oran.link_rates_bps or (s.fronthaul.rate_bps,)
    return {
        "resource_blocks": layout.blocks,
        "resource_blocks_per_precoder": layout.blocks_per_precoder,
        "precoders": layout.precoders,
        "encodings": {
            name: [asdict(cycle.fronthaul(load, rate)) for rate in rates]
            for name, load in loads.items()
        },
    }
