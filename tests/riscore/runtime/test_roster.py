"""Handshakes, absences and keys, with no sockets and a clock that the test sets."""

import pytest

from riscore import InputError, RunError, load_scenario
from riscore.errors import Refused
from riscore.runtime.agreement import Mismatch
from riscore.runtime.keys import KeyRing, write_keys
from riscore.runtime.roster import Roster
from riscore.runtime.transport import new_key_pair
from riscore.wire.messages import Hello


def roster(role="channel_emulator", keys=None):
    return Roster(role, load_scenario(overrides=keys), now=0.0)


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
    with pytest.raises(Mismatch, match=r"run\.seed is 0 for the channel_emulator, not 7"):
        roster().greet(b"1", Hello(role="aas", settings={"run.seed": 7}), 0.0)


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
    write_keys(tmp_path, new_key_pair)
    assert (tmp_path / "aas.secret").stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="already holds keys"):
        write_keys(tmp_path, new_key_pair)
    bbu, aas = KeyRing.load(tmp_path, "bbu"), KeyRing.load(tmp_path, "aas")
    assert bbu.callback("*", aas.public)
    assert not bbu.callback("*", new_key_pair()[0].encode())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_saved_on_windows_reads_the_same_and_a_damaged_one_is_named(tmp_path, encoding):
    write_keys(tmp_path, new_key_pair)
    file, before = tmp_path / "aas.public", KeyRing.load(tmp_path, "bbu")
    file.write_text(file.read_text(), encoding=encoding, newline="\r\n")
    assert KeyRing.load(tmp_path, "bbu") == before
    file.write_text("short")
    with pytest.raises(InputError, match=r"aas\.public is damaged"):
        KeyRing.load(tmp_path, "bbu")
