"""Nodes started one by one, as on separate hosts."""

import errno
import json
import os
import re
import shutil
import signal
import socket

import pytest

from harness import (
    ENDLESS,
    RISEMU,
    SMALL,
    risemu_here,
    rows_of,
    summary_of,
    wait_until,
    write_scenario,
)
from in_memory import emulate
from naming import lines_naming, names
from riscore import load_scenario
from riscore.runtime.keys import write_keys
from riscore.scenario.settings.network import split_endpoint

ROLES = ("aas", "ris_controller", "bbu", "channel_emulator")


@pytest.fixture
def node(start, tmp_path, network):
    def start_node(role, keys, *arguments):
        file = tmp_path / f"{len(list(tmp_path.glob('*.toml')))}.toml"
        return start(*RISEMU, "node", role, write_scenario(file, network | keys), *arguments)

    return start_node


@pytest.mark.slow
def test_nodes_start_in_any_order_and_a_wrong_key_gets_nothing(node, network, tmp_path):
    assert risemu_here("keys", tmp_path / "ours").returncode == 0
    write_keys(tmp_path / "theirs")
    for role in "bbu", "channel_emulator":  # the stranger knows the listeners' public keys
        shutil.copy(tmp_path / "ours" / f"{role}.public", tmp_path / "theirs")
    keys = SMALL | {"run.frames": 4}
    ours = keys | {"network.keys": "ours"}

    nodes = [node(role, ours) for role in ("ris_controller", "bbu")]
    wait_until(
        lambda: lines_naming(
            nodes[0].stderr, "channel_emulator", network["network.channel_emulator"]
        )
    )
    emulator = node("channel_emulator", ours, "--json")
    wait_until(lambda: names(emulator.stderr, "aas"))
    stranger = node("aas", keys | {"network.keys": "theirs", "network.timeout_s": 1.5})
    assert stranger.wait() == 1
    assert "network.keys" in stranger.stderr
    assert "joined" not in stranger.stderr
    assert not lines_naming(emulator.stderr + nodes[1].stderr, "aas", "joined")

    nodes += [emulator, node("aas", ours)]
    assert [each.wait() for each in nodes] == [0] * 4
    assert lines_naming(emulator.stderr, "aas", "joined")
    summary = json.loads(emulator.stdout)
    assert summary_of(*(tmp_path / "runs").iterdir()) == summary
    assert summary["links"]["fronthaul"]["received"] == 4 * 19
    assert summary["sum_mse"] == pytest.approx(emulate(keys).per_ue("mse").sum() / 4)


@pytest.mark.slow
def test_a_lonely_node_names_its_peers_and_times_out(node, network):
    lonely = node("aas", {"network.timeout_s": 0.5})
    assert lonely.wait() == 1
    assert lines_naming(lonely.stderr, ("bbu", network["network.bbu"]))
    assert "network.timeout_s" in lonely.stderr


@pytest.mark.slow
def test_a_port_in_use_is_named(node, network):
    endpoint = network["network.channel_emulator"]
    with socket.create_server(split_endpoint(endpoint)):
        emulator = node("channel_emulator", {})
        assert emulator.wait() == 1
    assert lines_naming(emulator.stderr, endpoint, os.strerror(errno.EADDRINUSE))


@pytest.mark.slow
def test_nodes_with_different_scenarios_both_name_the_difference(node):
    pair = node("channel_emulator", {}), node("aas", {"fronthaul.levels": 8})
    assert [each.wait() for each in pair] == [2, 2]
    assert re.search(r"fronthaul\.levels\D+4\D+channel_emulator\D+8", pair[0].stderr)
    assert re.search(r"fronthaul\.levels\D+8\D+aas\D+4", pair[1].stderr)


@pytest.mark.slow
def test_under_the_virtual_clock_a_dead_peer_ends_every_node(node, tmp_path):
    nodes = {role: node(role, ENDLESS, "--out", "run") for role in ROLES}
    wait_until(lambda: rows_of(tmp_path / "run"))
    nodes.pop("ris_controller").kill()
    for survivor in nodes.values():
        assert survivor.wait() == 1
        assert re.search("connection.*ris_controller", survivor.stderr)
    assert summary_of(tmp_path / "run")["status"] == "failed"


@pytest.mark.slow
def test_in_real_time_each_node_can_be_killed_and_rejoins_with_the_changes(node, tmp_path):
    keys = ENDLESS | {
        "clock.mode": "realtime",
        "frame.slot_s": 0.005,
        "clock.slack_s": 0.5,
        "channel.doppler_hz": 0,
        "optimizer.every_frames": 1_000_000,
    }
    folder = tmp_path / "run"

    def start(role):
        own = ["--panel", "east"] if role == "ris_controller" else []
        return node(role, keys, "--out", folder, "--set", "panels.east.ris.rows=2", *own)

    def wait_for_service():
        """Until a new frame is served in full, which takes all nodes, a design and the change."""
        seen = len(rows_of(folder))
        wait_until(
            lambda: any(
                row["silent_slots"] == row["late_slots"] == "0" and float(row["power_w"]) > 10
                for row in rows_of(folder)[seen + 6 :]
            )
        )

    nodes = {role: start(role) for role in ROLES}
    wait_until(lambda: rows_of(folder))
    assert risemu_here("set", folder, "bs.power_dbm=50").returncode == 0
    wait_for_service()
    for role in ROLES:
        nodes[role].kill()
        nodes[role] = start(role)
        wait_until(lambda role=role: "joined" in nodes[role].stderr)
        wait_for_service()

    nodes["channel_emulator"].process.send_signal(signal.SIGTERM)
    assert [each.wait() for each in nodes.values()] == [130] * 4
    summary = summary_of(folder)
    returned = {gap["node"] for gap in summary["gaps"] if gap["last_frame"]}
    assert returned == {"aas", "bbu", "channel_emulator", "ris_controller.east"}
    assert summary["clock"]["silent_slots"] > 0
    frames = [int(row["frame"]) for row in rows_of(folder)][::3]
    assert frames[0] == 0
    assert frames == sorted(set(frames))
    assert [c.set for c in load_scenario(folder / "scenario.toml").changes] == [
        {"bs.power_dbm": 50}
    ]
