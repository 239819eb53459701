"""Handshakes, absences and keys, with no sockets and a clock that the test sets."""

import pytest
import zmq

from naming import naming
from riscore import InputError, RunError, load_scenario
from riscore.errors import Refused
from riscore.runtime.agreement import Mismatch
from riscore.runtime.keys import KeyRing, write_keys
from riscore.runtime.node import Node, role_of
from riscore.runtime.roster import Roster
from riscore.wire.messages import Hello


def roster(role="channel_emulator", keys=None):
    kind = type("Listener", (Node,), {"role": role_of(role)})
    return Roster(kind(load_scenario(overrides=keys), role), now=0.0)


def test_a_peer_joins_once_when_it_first_says_that_it_is_ready():
    emulator = roster()
    hellos = [Hello(role="bbu", ready=ready) for ready in (False, True, True)]
    assert [emulator.greet(b"1", hello, 0.0) for hello in hellos] == [False, True, False]


@pytest.mark.parametrize(
    ("route", "role"), [(b"2", "aas"), (b"1", "bbu"), (b"3", "channel_emulator")]
)
def test_a_role_has_one_node_and_a_node_one_role(route, role):
    emulator = roster()
    emulator.greet(b"1", Hello(role="aas"), 0.0)
    with pytest.raises(Refused):
        emulator.greet(route, Hello(role=role), 0.0)


def test_only_stated_settings_that_are_not_a_hosts_own_must_agree():
    theirs = roster("aas", {"network.timeout_s": 5, "run.arrays": False}).agreement.settings
    assert roster().greet(b"1", Hello(role="aas", settings=theirs), 0.0)
    with pytest.raises(Mismatch, match=r"run\.seed\D+0\D+channel_emulator\D+7"):
        roster().greet(b"1", Hello(role="aas", settings={"run.seed": 7}), 0.0)


PANELS = {"panels.east": {}, "panels.west.ris.rows": 2}
CHANGES = {"changes": [{"frame": 3, "set": {"ris_link.loss": 0.5}}]}


def hello_of(name, keys, *, without=()):
    """Our own node's, less the keys and features that an older one would lack."""
    agreement = roster(name, keys).agreement
    role, _, panel = name.partition(".")
    return Hello(
        role=role,
        panel=panel,
        settings={key: v for key, v in agreement.settings.items() if key not in without},
        features=[feature for feature in agreement.features if feature not in without],
    )


def test_each_panel_has_a_controller_of_its_own_name():
    emulator, ours = roster(keys=PANELS), PANELS | {"panels.east.board.port": "emulated"}
    for route, name in enumerate(["ris_controller.east", "ris_controller.west"]):
        assert emulator.greet(route, hello_of(name, ours), 0.0)
    with pytest.raises(Refused):
        emulator.greet(2, hello_of("ris_controller.west", ours), 0.0)
    with pytest.raises(Mismatch, match=r"no ris_controller\.north"):
        emulator.greet(2, hello_of("ris_controller.north", ours), 0.0)


@pytest.mark.parametrize(
    ("keys", "name", "without", "named"),
    [
        (PANELS, "ris_controller", ["panels"], '"panels"'),
        (PANELS, "bbu", ["panels"], '"panels"'),
        (CHANGES, "aas", ["changes"], '"changes"'),
        ({"radio.inputs": ["a.cf32"]}, "aas", ["radio"], '"radio"'),
        ({"csi.prediction": "autoregressive"}, "bbu", ["csi.prediction"], "csi.prediction"),
        ({"ris_link.copies": 2}, "bbu", ["ris_link.copies"], "ris_link.copies"),
        (
            {"optimizer.rounding": "at_end", "optimizer.scheme": "no_sesd"},
            "bbu",
            ["optimizer.rounding"],
            "optimizer.rounding",
        ),
    ],
)
def test_a_peer_that_would_ignore_part_of_the_scenario_is_refused(keys, name, without, named):
    with pytest.raises(Mismatch, match=named):
        roster(keys=keys).greet(b"1", hello_of(name, keys, without=without), 0.0)


def test_an_older_peer_takes_part_where_a_new_key_is_not_its_business():
    keys = {"csi.prediction": "autoregressive", "channel.model": "scene", "csi.bits": 5}
    assert roster(keys=keys).greet(b"1", hello_of("aas", keys, without=keys), 0.0)
    older = hello_of("bbu", keys, without=["channel.model", "csi.bits"])
    assert roster(keys=keys).greet(b"1", older, 0.0)


@pytest.mark.parametrize(
    ("ours", "theirs", "named"),
    [
        (PANELS, PANELS | {"panels.east.ris.rows": 3}, "panels.east.ris.rows"),
        (PANELS, PANELS | {"panels.north": {}}, "panels is"),
        ({}, {"user.rounds": 3}, "user.rounds"),
        (CHANGES, {"changes": [{"frame": 4, "set": {"ris_link.loss": 0.5}}]}, "changes is"),
    ],
)
def test_panels_changes_and_the_users_keys_must_agree(ours, theirs, named):
    with pytest.raises(Mismatch, match=named):
        roster(keys=ours).greet(b"1", hello_of("aas", theirs), 0.0)


def test_a_peer_that_is_idle_and_never_ready_times_out():
    emulator = roster()
    for now in 0.0, 61.0:
        for route, role in enumerate(["bbu", "aas", "ris_controller"]):
            emulator.greet(route, Hello(role=role, ready=role != "aas"), now)
    with pytest.raises(
        RunError, match=naming("network.timeout_s", "aas", without=["ris_controller"])
    ):
        emulator.check(61.0)


def test_in_real_time_a_silent_peer_gives_up_its_place():
    emulator = roster(keys={"clock.mode": "realtime"})
    emulator.greet(b"old", Hello(role="aas"), 0.0)
    assert (emulator.silent(0.9), emulator.silent(1.1)) == ([], ["aas"])
    assert emulator.close("aas", 1.1)
    assert emulator.greet(b"new", Hello(role="aas"), 1.2)


def test_a_time_out_names_all_who_never_came():
    emulator = roster()
    emulator.greet(b"1", Hello(role="aas"), 59.0)
    emulator.check(59.5)
    with pytest.raises(RunError, match=r"from the bbu and the ris_controller$"):
        emulator.check(60.5)


def test_keys_are_private_never_replaced_and_admit_only_peers(tmp_path):
    write_keys(tmp_path)
    assert (tmp_path / "aas.secret").stat().st_mode & 0o077 == 0
    secret = (tmp_path / "aas.secret").read_bytes()
    with pytest.raises(InputError, match=naming(tmp_path)):
        write_keys(tmp_path)
    assert (tmp_path / "aas.secret").read_bytes() == secret
    bbu, aas = KeyRing.load(tmp_path, "bbu"), KeyRing.load(tmp_path, "aas")
    assert bbu.callback("*", aas.public)
    assert not bbu.callback("*", zmq.curve_keypair()[0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_saved_on_windows_reads_the_same_and_a_damaged_one_is_named(tmp_path, encoding):
    write_keys(tmp_path)
    file, before = tmp_path / "aas.public", KeyRing.load(tmp_path, "bbu")
    file.write_text(file.read_text(), encoding=encoding, newline="\r\n")
    assert KeyRing.load(tmp_path, "bbu") == before
    file.write_text("short")
    with pytest.raises(InputError, match=naming("aas.public", "risemu keys")):
        KeyRing.load(tmp_path, "bbu")
