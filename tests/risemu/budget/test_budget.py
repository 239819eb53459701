"""The budget against the links in memory, against real runs, and against ZeroMQ's own bytes."""

import json
import select
import socket
from collections import Counter

import numpy as np
import pytest
import zmq
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bbu.traffic import Traffic
from harness import ROOT, SMALL, flags, risemu_here
from naming import names
from riscore import load_scenario
from riscore.radio.schedule import Schedule
from riscore.runtime.keys import write_keys
from riscore.wire.packets import Precoder, framing_bytes
from risemu import run, units
from risemu.budget import budget
from risemu.cli.terminal import stdout

LINKS = ("fronthaul", "ris_link")
PARTS = ("payload", "side", "data", "envelope", "checksum", "framing")
CARRIER = ROOT / "examples" / "carrier_64_antennas.toml"
ONE_BAND = {"carrier.blocks_per_precoder": 273}
JUST_BELOW = 1 - 1e-5

scenarios = st.fixed_dictionaries(
    {
        "bs.antennas": st.sampled_from([1, 4, 7, 64]),
        "ue.count": st.integers(1, 8),
        "ue.gain": st.sampled_from(["known", "pilots"]),
        "ris.rows": st.sampled_from([1, 3, 8, 200]),
        "ris.bits": st.integers(1, 4),
        "fronthaul.levels": st.integers(2, 256),
        "fronthaul.lookahead_frames": st.integers(0, 2),
        "fronthaul.delay_s": st.sampled_from([0, 37e-6, 1e-4]),
        "ris_link.delay_s": st.sampled_from([0, 1e-4 / 3]),
        "surface.switching_s": st.sampled_from([0, 2e-5]),
        "clock.compute_s": st.sampled_from([0, 1e-5, 2e-4]),
        "optimizer.every_frames": st.integers(1, 3),
        "frame.slots": st.integers(4, 20),
        "frame.control_slots": st.integers(1, 3),
        "frame.slot_s": st.sampled_from([1e-3 / 3, 5e-4, 0.1]),
        "frame.subcarriers": st.sampled_from([1, 12, 120]),
        "frame.modulation": st.sampled_from(["qpsk", "16qam", "64qam"]),
        "network.keys": st.sampled_from([None, "keys"]),
    }
)
LONGEST_HEADER = {"frame.slots": 3, "frame.subcarriers": 3276, "ue.count": 8}
"""A slot's data is over 64 KiB, where msgpack's length takes five bytes."""


def scenario_of(keys):
    return load_scenario(None, {"run.frames": 6} | keys)


def at_least_rates(scenario, factor=1):
    links = budget(scenario)["links"]
    rates = {f"{name}.rate_bps": links[name]["min_rate_bps"] * factor for name in LINKS}
    return scenario.with_overrides(rates)


def carried(s):
    """Each link's counts after a run of the BBU's real queues, without processes."""
    traffic = Traffic(s, Schedule(s))
    precoder_bits = 2 * s.bs.antennas * s.ue.count * (s.fronthaul.levels - 1).bit_length()
    indices, codes = bytes(-(-precoder_bits // 8)), np.zeros(s.ris.groups, np.uint8)
    for frame in range(s.run.frames):
        if frame % s.optimizer.every_frames == 0:
            traffic.configure(frame, Precoder(frame, 1.0, indices), codes, s.clock.compute_s)
        list(traffic.run_until((frame + 1) * s.frame.slots))
    return {name: Counter(report.counts) for name, report in traffic.take_reports().items()}


def missed(counts):
    return sum(n for fate, n in counts.items() if fate not in ("sent", "delivered", "wire_bits"))


@pytest.mark.slow
@settings(max_examples=30)
@given(scenarios)
@example({})
@example(LONGEST_HEADER)
def test_at_the_least_rate_the_links_carry_the_budgeted_bits_on_time(keys):
    scenario = at_least_rates(scenario_of(keys))
    links = budget(scenario)["links"]
    for name, counts in carried(scenario).items():
        link = links[name]
        assert link["on_time"]
        assert missed(counts) == 0
        assert counts["wire_bits"] == pytest.approx(6 * link["wire_bits_per_frame"], abs=1e-6)
        parts = sum(link[f"{part}_bits"] for part in PARTS)
        assert parts == pytest.approx(link["wire_bits_per_frame"], abs=1e-6)
        capacity = link["rate_bps"] * 6 * scenario.frame.duration_s
        assert link["utilisation"] == pytest.approx(counts["wire_bits"] / capacity)


@pytest.mark.slow
@settings(max_examples=30)
@given(scenarios)
@example({})
@example(LONGEST_HEADER)
def test_just_below_the_least_rate_each_link_misses_a_deadline(keys):
    scenario = at_least_rates(scenario_of(keys), JUST_BELOW)
    links = budget(scenario)["links"]
    for name, counts in carried(scenario).items():
        assert not links[name]["on_time"]
        assert missed(counts) > 0


def test_the_least_rate_allows_for_the_greatest_jitter():
    steady = scenario_of({"run.frames": 100, "frame.slots": 3})
    jitter = {f"{name}.jitter_s": 4e-4 for name in LINKS}
    enough = carried(at_least_rates(steady.with_overrides(jitter)))
    too_slow = carried(at_least_rates(steady.with_overrides(jitter), 0.9))
    assert [missed(enough[name]) for name in LINKS] == [0, 0]
    assert all(missed(too_slow[name]) for name in LINKS)


@pytest.mark.parametrize("key", ["ris_link.delay_s", "clock.compute_s", "surface.switching_s"])
def test_no_rate_is_enough_once_the_window_is_used_up(key):
    scenario = scenario_of({key: 1e-3, "ris_link.rate_bps": 1e13})
    link = budget(scenario)["links"]["ris_link"]
    assert (link["min_rate_bps"], link["on_time"]) == (None, False)
    assert carried(scenario)["ris_link"]["late"] == 6


def test_the_default_budget_by_hand():
    figures = budget(load_scenario())
    fronthaul, ris_link = (figures["links"][name] for name in LINKS)
    assert (figures["precoder_bits"], figures["ris_bits"]) == (48, 64)
    precoder, data = 8 * (6 + 4 + 12 + 4 + 2), 8 * (126 + 11 + 4 + 2)
    assert fronthaul["wire_bits_per_frame"] == precoder + 18 * data
    assert fronthaul["min_rate_bps"] == pytest.approx((precoder + 18 * data) / 9.5e-3)
    assert (ris_link["wire_bits_per_frame"], ris_link["min_rate_bps"]) == (200, 200_000)
    assert ris_link["configuration_s"] == pytest.approx(200e-6)
    others = figures["alternatives"]
    assert others["int16_weights"]["payload_bits"] == 4 * 3 * 2 * 16
    assert others["float32_weights"]["payload_bits"] == 4 * 3 * 2 * 32
    assert others["iq_samples"]["data_bits"] == 18 * 4 * 168 * 32


@pytest.mark.slow
@pytest.mark.parametrize("encrypted", [False, True])
def test_a_real_run_at_the_least_rates_sends_the_budgeted_bytes_on_time(tmp_path, encrypted):
    keys = dict(SMALL)
    if encrypted:
        write_keys(tmp_path / "keys")
        keys |= {"network.keys": tmp_path / "keys", "frame.modulation": "64qam"}
        keys |= {"optimizer.every_frames": 2, "fronthaul.delay_s": 1e-4, "clock.compute_s": 2e-4}
    scenario = at_least_rates(scenario_of(keys))
    summary = run(scenario, out=tmp_path / "run")
    for name, link in budget(scenario)["links"].items():
        sent = summary["links"][name]
        assert (sent["late"], sent["dropped"]) == (0, 0)
        assert sent["wire_bits"] == 6 * link["wire_bits_per_frame"]
        assert 8 * sent["received_bytes"] == 6 * (
            link["wire_bits_per_frame"] - link["framing_bits"]
        )


@pytest.mark.slow
def test_a_real_run_just_below_the_least_rates_is_not_on_time(tmp_path):
    links = run(at_least_rates(scenario_of(SMALL), JUST_BELOW), out=tmp_path)["links"]
    assert links["fronthaul"]["dropped"] > 0
    assert links["ris_link"]["late"] == 6


def relayed_bytes(ends, receiver):
    """Pass bytes both ways until the receiver has a message, and count the sender's."""
    count = 0
    while not receiver.poll(1):
        for end in select.select(ends, [], [], 0)[0]:
            ends[end is ends[0]].sendall(chunk := end.recv(4096))
            count += len(chunk) * (end is ends[0])
    receiver.recv_multipart()
    return count


@pytest.mark.parametrize("encrypted", [False, True])
def test_framing_is_what_zeromq_puts_on_tcp(encrypted):
    with (
        zmq.Context() as context,
        context.socket(zmq.ROUTER) as receiver,
        context.socket(zmq.DEALER) as sender,
        socket.create_server(("127.0.0.1", 0)) as relay,
    ):
        sender.linger = receiver.linger = 0
        if encrypted:
            sender.curve_serverkey, receiver.curve_secretkey = zmq.curve_keypair()
            sender.curve_publickey, sender.curve_secretkey = zmq.curve_keypair()
            receiver.curve_server = True
        port = receiver.bind_to_random_port("tcp://127.0.0.1")
        sender.connect(f"tcp://127.0.0.1:{relay.getsockname()[1]}")
        with relay.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
            sender.send(b"after the handshake")
            relayed_bytes((near, far), receiver)
            for size in 1, 222, 223, 255, 256, 70_000:
                sender.send(bytes(size))
                expected = size + framing_bytes(size, encrypted=encrypted)
                assert relayed_bytes((near, far), receiver) == expected


def test_a_carrier_scales_precoders_by_bands_and_data_by_blocks():
    figures = budget(load_scenario(CARRIER))
    encodings = figures["carrier"]["encodings"]
    ours, samples = encodings["packed_indices"][0], encodings["iq_samples"][0]
    assert figures["carrier"]["precoders"] == 137
    assert ours["payload_bits"] == 137 * 2 * 64 * 8 * 2
    assert ours["data_bits"] == 4 * 273 * 12 * 14 * 8 * 6
    assert (samples["payload_bits"], samples["data_bits"]) == (0, 4 * 273 * 12 * 14 * 64 * 32)
    verdicts = {name: [link["on_time"] for link in links] for name, links in encodings.items()}
    assert verdicts["packed_indices"] == [True, True]
    assert verdicts["oran_bfp_9"] == [False, True]
    assert verdicts["oran_bfp_16"] == verdicts["iq_samples"] == [False, False]


def test_oran_needs_over_12_gbit_for_the_100_mhz_example():
    link = budget(load_scenario(CARRIER))["carrier"]["encodings"]["oran_bfp_9"][0]
    assert link["data_bits"] == 4 * 8 * 14 * 273 * 12 * 2 * 9
    assert link["wire_bits_per_frame"] / 2.5e-3 == pytest.approx(12.6e9, rel=0.01)


def test_an_oran_layer_of_100_mhz_by_hand():
    link = budget(scenario_of({"ue.count": 1, "carrier.resource_blocks": 273} | ONE_BAND))["oran"]
    on_line = 8 + 14 + 4 + 12
    symbol, control = 273 * 28 + 6 * (on_line + 8 + 4 + 4), on_line - 14 + 60
    assert link["oran_bfp_8"]["wire_bits_per_frame"] == 8 * 18 * (14 * symbol + control)


def test_a_scaled_carrier_costs_what_the_emulated_one_does():
    scaled = scenario_of({"oran.resource_blocks": 51, "oran.resource_blocks_per_precoder": 4})
    real = budget(scenario_of({"carrier.resource_blocks": 51, "carrier.blocks_per_precoder": 4}))
    rows = {"packed_indices": real["links"]["fronthaul"]} | real["alternatives"] | real["oran"]
    for name, [link] in budget(scaled)["carrier"]["encodings"].items():
        assert link.items() <= rows[name].items()


def test_a_carrier_with_one_precoder_costs_what_a_run_of_that_width_carries():
    scaled = budget(scenario_of({"oran.resource_blocks": 50, "frame.modulation": "16qam"}))
    wide = at_least_rates(scenario_of({"frame.subcarriers": 600, "frame.modulation": "16qam"}))
    [ours] = scaled["carrier"]["encodings"]["packed_indices"]
    assert ours["min_rate_bps"] == wide.fronthaul.rate_bps
    assert 6 * ours["wire_bits_per_frame"] == carried(wide)["fronthaul"]["wire_bits"]
    assert scaled["links"] == budget(scenario_of({"frame.modulation": "16qam"}))["links"]


def test_the_largest_carrier_has_a_budget_although_oran_cannot_carry_it():
    keys = {"bs.antennas": 256, "ue.count": 64, "oran.resource_blocks": 1024}
    figures = budget(scenario_of(keys | {"oran.resource_blocks_per_precoder": 1}))
    assert figures["carrier"]["encodings"]["packed_indices"][0]["payload_bits"] == 2**26
    assert not any(name.startswith("oran") for name in figures["carrier"]["encodings"])
    assert "65536 beams" in figures["capture"]["obstacle"]


@pytest.mark.parametrize(
    ("arguments", "rows"),
    [
        ((), ["2.192 Mbit/s 200 kbit/s", ("8-bit", "2,016 544,320")]),
        ((CARRIER,), [("IQ", "0 234.9 Gbit/s late 1,503% late 601.2%")]),
        (
            flags({"ris_link.delay_s": 1, "oran.width": 2}),
            ["yes NO", "--set ris_link.delay_s=0", ("--pcap", "oran.width = 2")],
        ),
    ],
)
def test_the_printed_budget_keeps_each_row_on_a_line_of_80_columns(arguments, rows, monkeypatch):
    monkeypatch.setattr(stdout, "width", 80)
    printed = risemu_here("budget", *arguments)
    assert (printed.returncode, printed.stderr) == (0, "")
    lines = [" ".join(line.split()) for line in printed.stdout.splitlines()]
    for row in rows:
        assert any(names(line, row) for line in lines), row


def test_json_is_the_budget():
    assert json.loads(risemu_here("budget", CARRIER, "--json").stdout) == budget(
        load_scenario(CARRIER)
    )


@pytest.mark.parametrize(
    ("bps", "text"),
    [(200e3, "200 kbit/s"), (200_000.000001, "200.1 kbit/s"), (999_901, "1 Mbit/s")],
)
def test_a_printed_least_rate_is_never_too_low(bps, text):
    assert units.bit_rate(bps, round_up=True) == text


def test_extreme_quantities_read_plainly():
    assert (units.duration(999.99e-6), units.duration(36_000)) == ("1 ms", "36,000 s")
    assert [*map(units.percent, (0, 1e-6, 0.208, 15.03))] == ["0.0%", "<0.1%", "20.8%", "1,503%"]
