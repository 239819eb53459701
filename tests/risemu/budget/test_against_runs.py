"""The budget's bits, verdict, least rates, least lead and remedies, against emulated runs."""

from collections import Counter

import numpy as np
import pytest

from bbu.traffic import Traffic
from in_memory import emulate
from riscore import InputError, load_scenario
from riscore.radio.schedule import Schedule
from riscore.wire.packets import Precoder
from risemu.budget import bit_budget, lateness
from risemu.budget.backlog import data_slots_before

MISSES = ("late", "replaced", "expired")
CHOICES = {
    "bs.antennas": [1, 2, 5],
    "ue.count": [1, 2, 3],
    "ris.rows": [1, 2, 3],
    "ris.bits": [1, 3],
    "carrier.resource_blocks": [None, None, 1, 3, 40],
    "carrier.blocks_per_precoder": [1, 2],
    "fronthaul.levels": [2, 5, 256],
    "fronthaul.copies": [1, 1, 3],
    "fronthaul.lookahead_frames": [0, 1, 2],
    "fronthaul.delay_s": [0, 0, 2e-4],
    "ris_link.copies": [1, 1, 2],
    "ris_link.delay_s": [0, 0, 1e-4, 7e-3],
    "uplink.copies": [1, 1, 2],
    "uplink.delay_s": [0, 3e-4],
    "surface.switching_s": [0, 2e-5, 1.5e-4],
    "clock.compute_s": [0, 0, 3e-4, 4e-3],
    "optimizer.every_frames": [1, 2, 3],
    "optimizer.lead_frames": [0, 0, 1, 2, 4],
    "frame.slots": [6, 9],
    "frame.control_slots": [1, 2],
    "csi.source": ["ideal", "pilots"],
    "csi.table": ["stored", "sent"],
    "csi.bits": [3, 9],
}
QUICK = {"ris.columns": 3, "run.samples": False, "run.arrays": False, "run.frames": 12}
QUICK |= {"csi.estimator": "least_squares", "channel.doppler_hz": 0}


def any_design(seen):
    s = seen.scenario
    bands = () if s.carrier.flat else (s.carrier.bands,)
    return np.full((*bands, s.bs.antennas, s.ue.count), 0.1), np.ones(s.ris.elements)


def drawn(seed, choices=CHOICES):
    """Keys that a run accepts."""
    rng = np.random.default_rng(seed)
    while True:
        keys = QUICK | {key: values[rng.integers(len(values))] for key, values in choices.items()}
        keys["optimizer.scheme"] = any_design
        try:
            return keys, figures_of(keys), rng
        except InputError:
            continue


def figures_of(keys):
    return bit_budget(load_scenario(overrides=keys))


def late_links(keys):
    results = emulate(keys)
    links = ["fronthaul", "ris_link"] + ["uplink"] * (keys["csi.source"] == "pilots")
    late = {link for link in links if any(results.link_count(link, fate) for fate in MISSES)}
    cut_off = results.link_count("uplink", "unfinished") if "uplink" in links else 0
    lost = results.event_count("bbu", "soundings_lost") > bool(cut_off)  # by the run's end
    return late | ({"uplink"} if lost else set())


def near_the_edge(seed):
    """Each link is given half or twice its least rate."""
    keys, figures, rng = drawn(seed)
    for name in reversed(figures["links"]):
        least = figures["links"][name]["min_rate_bps"]
        rate = {f"{name}.rate_bps": (least or 1e8) * rng.choice([0.5, 2, 2, 20])}
        try:
            keys, figures = keys | rate, figures_of(keys | rate)
        except InputError:  # a slower table leaves no slot for data
            continue
    return keys, figures


@pytest.mark.parametrize("seed", range(12))
def test_the_budget_is_the_bits_that_a_run_sends_on_every_link(seed):
    fast = {"fronthaul.rate_bps": [1e10], "uplink.rate_bps": [1e10], "clock.compute_s": [0]}
    keys, figures, _ = drawn(seed, CHOICES | fast | {"ris_link.delay_s": [0, 1e-4]})
    results, every = emulate(keys), keys["optimizer.every_frames"]
    designs, cycles = len(range(0, 12 - keys["optimizer.lead_frames"], every)), 12 // every
    for name, link in figures["links"].items():
        beyond_the_run = (cycles - designs) * link["configuration_bits"] * (name != "uplink")
        expected = 12 * link["wire_bits_per_frame"] - beyond_the_run
        assert results.link_count(name, "wire_bits") == pytest.approx(expected, abs=1e-6)
        parts = ("payload", "side", "data", "pattern", "envelope", "checksum", "framing")
        total = sum(link[f"{part}_bits"] for part in parts)
        assert total == pytest.approx(link["wire_bits_per_frame"], abs=1e-6)
    assert sum(result.data_slots for result in results) == pytest.approx(12 * figures["data_slots"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_the_verdict_the_least_lead_and_the_remedies_hold_in_runs(seed):
    keys, figures = near_the_edge(seed)
    late = {name for name, link in figures["links"].items() if not link["on_time"]}
    in_run = late_links(keys)
    assert in_run == late or "uplink" in in_run & late  # a lost sounding changes what follows
    assert figures["on_time"] == (not late) == (lateness(load_scenario(overrides=keys)) is None)
    assert bool(figures["remedies"]) == bool(late)
    for remedy in figures["remedies"]:
        assert not late_links(keys | remedy), remedy
    least = figures["least_lead_frames"]
    if least is not None:
        assert not late_links(keys | {"optimizer.lead_frames": least, "run.frames": least + 12})
    if least != 0:
        short = 6 if least is None else least - 1
        assert late_links(keys | {"optimizer.lead_frames": short, "run.frames": short + 12})


def dropped_data(s, ready_s):
    """The BBU's real queue, without the other nodes."""
    schedule = Schedule(s)
    traffic = Traffic(s, schedule)
    precoder = bytes(2 * s.bs.antennas * s.ue.count)
    for frame in range(s.run.frames):
        if schedule.designs(frame):
            due = frame + schedule.lead
            traffic.configure(due, Precoder(due, 1.0, precoder), None, ready_s)
        list(traffic.run_until((frame + 1) * s.frame.slots))
    counts = Counter(traffic.take_reports()["fronthaul"].counts)
    return sum(counts[fate] for fate in MISSES)


@pytest.mark.parametrize("seed", range(30))
def test_the_least_rate_is_exact_when_updates_interrupt_the_data(seed):
    choices = CHOICES | {
        "carrier.resource_blocks": [None],
        "fronthaul.levels": [256],
        "bs.antennas": [2, 16, 64],
        "frame.symbols": [1, 14],
        "optimizer.lead_frames": [4, 7],
        "optimizer.every_frames": [1, 2, 3, 11],
        "clock.compute_s": [0, 7e-4, 2.1e-3, 4e-3, 8.2e-3],
        "run.frames": [48],
        "uplink.rate_bps": [1e9],
    }
    keys, figures, _ = drawn(seed, choices)
    link = figures["links"]["fronthaul"]
    ready_s = link["configuration_s"] - link["configuration_bits"] / link["rate_bps"]
    ready_s -= keys["fronthaul.delay_s"]

    def dropped_at(factor):
        rate = {"fronthaul.rate_bps": factor * link["min_rate_bps"]}
        return dropped_data(load_scenario(overrides=keys | rate), ready_s)

    mean_bps = link["utilisation"] * link["rate_bps"]
    only_in_the_long_run = link["min_rate_bps"] == pytest.approx(mean_bps)
    assert dropped_at(1 + 1e-9) == 0
    assert dropped_at(0.75 if only_in_the_long_run else 1 - 1e-5) > 0


@pytest.mark.parametrize("seed", range(3))
def test_the_verdict_allows_for_the_greatest_jitter_on_every_link(seed):
    jitter = {f"{link}.jitter_s": [1e-4, 4e-4] for link in ("fronthaul", "ris_link", "uplink")}
    ahead = {"csi.source": ["pilots"], "optimizer.lead_frames": [7], "ris_link.delay_s": [0]}
    keys, _, _ = drawn(seed, CHOICES | jitter | ahead | {"run.frames": [40]})
    for name in "uplink", "ris_link", "fronthaul":
        keys[f"{name}.rate_bps"] = 1.0001 * figures_of(keys)["links"][name]["min_rate_bps"]
    assert figures_of(keys)["on_time"]
    assert not late_links(keys)


@pytest.mark.parametrize("seed", range(10))
def test_data_slots_are_counted_as_the_schedule_gives_them(seed):
    keys, _, _ = drawn(seed, CHOICES | {"csi.source": ["pilots"], "csi.patterns": [3, 40, 90]})
    schedule = Schedule(load_scenario(overrides=keys))
    counts = np.cumsum([0] + [len(schedule.data_slots(frame)) for frame in range(9)])
    assert [data_slots_before(schedule, frame) for frame in range(10)] == counts.tolist()


def test_the_least_rate_for_a_sent_table_leaves_a_slot_for_data():
    keys = QUICK | {"csi.source": "pilots", "csi.table": "sent", "optimizer.scheme": any_design}
    least = figures_of(keys)["links"]["ris_link"]["min_rate_bps"]
    assert not late_links(keys | {"ris_link.rate_bps": least})
    with pytest.raises(InputError, match=r"optimizer\.every_frames"):
        figures_of(keys | {"ris_link.rate_bps": 0.999 * least})


def test_data_that_is_too_early_for_any_precoder_need_not_arrive():
    keys = QUICK | {"fronthaul.delay_s": 0.015, "optimizer.scheme": any_design}
    assert figures_of(keys)["least_lead_frames"] is None
    [remedy] = figures_of(keys)["remedies"]
    assert remedy == {"fronthaul.lookahead_frames": 2, "optimizer.lead_frames": 2}
    results = emulate(keys | remedy)
    assert results.link_count("fronthaul", "late") == 0
    assert results.link_count("fronthaul", "expired") == len(range(2, 20)) + len(range(22, 31))
