"""A scenario is checked in full, and every refusal names its key."""

import re

import pytest

from naming import naming
from riscore import InputError, Scenario, load_scenario
from riscore.scenario.keys import KEYS
from riscore.scenario.writing import to_toml


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("bs.antenas", "bs.antennas"),
        ("power_dbm", "bs.power_dbm"),
        ("ris.levels", "fronthaul.levels"),
        ("optimiser.scheme", "optimizer.scheme"),
        ("RIS.Bits", "ris.bits"),
    ],
)
def test_an_unknown_key_gets_the_nearest_valid_one(typed, meant):
    with pytest.raises(InputError, match=naming((typed, meant))):
        load_scenario(overrides={typed: 1})


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"ris.bits": 5}, ["ris.bits = 5", (1, 4)]),
        ({"fronthaul.levels": 1}, ["fronthaul.levels = 1", (2, 256)]),
        ({"bs.antennas": 2.5}, ["bs.antennas = 2.5"]),
        ({"bs.antennas": True}, ["bs.antennas = True"]),
        ({"bs.power_dbm": float("nan")}, ["bs.power_dbm = nan"]),
        ({"clock.mode": "fast"}, ["clock.mode", "virtual", "realtime"]),
        ({"ris.rows": 1000, "ris.columns": 1000}, ["ris.rows", "ris.columns", 16384]),
        ({"ris.group_rows": 3}, ["ris.group_rows = 3", "ris.rows = 8"]),
        ({"frame.control_slots": 20}, ["frame.control_slots = 20", "frame.slots = 20"]),
        ({"optimizer.weights": [1, 2]}, ["optimizer.weights", 2, "ue.count = 3"]),
        ({"ue.gain": "pilots", "ue.pilots": 2}, ["ue.pilots = 2", "ue.count = 3"]),
        ({"network.bbu": "tcp://192.0.2.1:5551"}, ["network.bbu", "network.keys"]),
        ({"network.bbu": "tcp://0.0.0.0:5551"}, ["network.bbu", "network.keys"]),
        ({"network.bbu": "127.0.0.1:5551"}, ["network.bbu", "tcp://HOST:PORT"]),
    ],
)
def test_a_bad_value_gets_what_is_allowed(keys, named):
    with pytest.raises(InputError, match=naming(*named)):
        load_scenario(overrides=keys)


@pytest.mark.parametrize("key", KEYS)
def test_every_key_is_described_and_names_itself_when_refusing(key):
    assert KEYS[key].field.description
    with pytest.raises(InputError, match=re.escape(key)):
        load_scenario(overrides={key: [[[None]]]})


@pytest.mark.parametrize("comments", [False, True])
def test_a_written_scenario_reads_back_the_same(tmp_path, comments):
    changed = {
        "run.seed": 2**63 - 1,
        "bs.power_dbm": 0.1 + 0.2,
        "optimizer.weights": [1, 0, 2.5],
        "ris_link.outages": [[0.1, 1e-7]],
        "channel.file": tmp_path / 'a "b" é.npz',
        "network.bbu": "tcp://192.0.2.1:5551",
        "network.insecure": True,
    }
    for scenario in Scenario(), load_scenario(overrides=changed):
        (tmp_path / "s.toml").write_text(to_toml(scenario, comments=comments), encoding="utf-8")
        assert load_scenario(tmp_path / "s.toml").to_keys() == scenario.to_keys()
