"""Values and keys as people type them."""

import math
import re

import pytest

from naming import naming
from riscore import InputError, Scenario, load_scenario
from riscore.scenario.loading import parse_assignment


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("fronthaul.rate_bps", "10M", 10e6),
        ("fronthaul.rate_bps", "2.5 Gbit/s", 2.5e9),
        ("ris_link.rate_bps", "115.2kbps", 115200),
        ("ris_link.rate_bps", "3mbps", 3e6),
        ("ris_link.delay_s", "0.3ms", 0.0003),
        ("ris_link.delay_s", "1e2µs", 0.0001),
        ("network.timeout_s", "2min", 120),
        ("channel.delay_spread_s", "300ns", 3e-7),
        ("carrier.spacing_hz", "15kHz", 15e3),
        ("channel.doppler_hz", "500mHz", 0.5),
        ("bs.power_dbm", "-3dBm", -3),
        ("bs.power_dbm", "10W", 40),
        ("bs.power_dbm", "-10dBW", 20),
        ("csi.error_db", "-20 dB", -20),
        ("bs.distance_m", "1.5km", 1500),
        ("bs.distance_m", "30m", 30),
        ("ris.azimuth_deg", "1rad", math.degrees(1)),
        ("ris_link.loss", "10%", 0.1),
        ("run.frames", "2k", 2000),
        ("run.seed", "9223372036854775807", 2**63 - 1),
        ("ue.distance_m", "[20m, 0.1km]", [20, 100]),
        ("ris_link.outages", "[[50ms, 2e-2], [1, 1s]]", [[0.05, 0.02], [1, 1]]),
    ],
)
def test_a_quantity_reads_alike_wherever_it_is_typed(tmp_path, key, typed, meant):
    assert parse_assignment(f"{key}={typed}") == (key, meant)
    (file := tmp_path / "s.toml").write_text(f"{key} = {typed} # 5ms\n", encoding="utf-8")
    assert load_scenario(file).to_keys()[key] == meant
    if not typed.startswith("["):
        file.write_text(f'{key} = "{typed}"', encoding="utf-8")
        assert load_scenario(file).to_keys()[key] == meant
        assert Scenario().with_overrides({key: typed}).to_keys()[key] == meant


def test_quantities_leave_the_rest_of_a_file_alone(tmp_path):
    (file := tmp_path / "s.toml").write_text(
        'ris_link.delay_s = 1ms\nrun.seed = 0xB\nchannel.bs_to_ris = "H[1k, 2M]"\n'
        'frame.modulation = "16qam"\nfronthaul.rate_bps = 1e6'
    )
    s = load_scenario(file)
    assert (s.run.seed, s.channel.bs_to_ris, s.frame.modulation) == (11, "H[1k, 2M]", "16qam")


@pytest.mark.parametrize(
    ("assignment", "named"),
    [
        ("fronthaul.rate_bps=10ms", ["ms", "time", "64kbit/s"]),
        ("fronthaul.rate_bps=10MB/s", ["MB/s", "bytes"]),
        ("ris_link.delay_s=1m", ["m", "ambiguous"]),
        ("carrier.spacing_hz=1mhz", ["mhz", "ambiguous"]),
        ("bs.power_dbm=30dB", ["dB", "ratio", "30dBm"]),
        ("bs.power_dbm=0W", ["0W", 0]),
        ("channel.rician_factor=3dB", ["dB", "10k"]),
        ("bs.distance_m=3ft", ["ft", "20m"]),
        ("run.frames=1.0005k", [1000.5]),
    ],
)
def test_a_wrong_unit_is_named(assignment, named):
    with pytest.raises(InputError, match=naming(assignment.partition("=")[0], *named)):
        load_scenario(overrides=dict([parse_assignment(assignment)]))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("bs.antenas", "bs.antennas"),
        ("BS.Antennas", "bs.antennas"),
        ("antennas", "bs.antennas"),
        ("bs_antennas", "bs.antennas"),
        ("ris.antennas", "bs.antennas"),
        ("bs.power_w", "bs.power_dbm"),
        ("fronthaul.rate", "fronthaul.rate_bps"),
        ("ris_link.delay_ms", "ris_link.delay_s"),
        ("optimiser.scheme", "optimizer.scheme"),
        ("channel.doppler", "channel.doppler_hz"),
        ("power_dbm", "bs.power_dbm ue.power_dbm"),
        ("bs.weight_kg", None),
        ("channel.frequency_hz", "carrier.frequency_hz"),
        ("colour", None),
    ],
)
def test_another_key_is_suggested_only_when_it_is_close(typed, meant):
    with pytest.raises(InputError) as refusal:
        load_scenario(overrides={typed: 1})
    _, found, advice = str(refusal.value).partition(typed)
    assert found
    assert re.findall(r"\w+\.\w+", advice) == (meant or "").split()
    assert ("risemu init" in advice) == (meant is None)
