"""Keys, endpoints and connections that are not as they should be."""

import errno
import select
import socket
import threading
from contextlib import ExitStack, closing

import pytest
import zmq

from harness import wait_until
from naming import naming
from riscore import InputError, RunError, load_scenario
from riscore.runtime.keys import KeyRing, write_keys
from riscore.runtime.transport import Transport, listen


@pytest.fixture
def keys(tmp_path):
    write_keys(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("name", "damage", "blamed"),
    [
        ("aas.secret", lambda key: key[:20], {"aas.secret"}),
        ("bbu.public", lambda key: "#####" + key[5:], {"bbu.public"}),
        ("aas.secret", lambda key: zmq.curve_keypair()[1].decode(), {"aas.secret", "aas.public"}),
    ],
)
def test_a_damaged_key_is_named(keys, name, damage, blamed):
    (keys / name).write_text(damage((keys / name).read_text()))
    sound = {"aas.secret", "aas.public", "bbu.public"} - blamed
    with pytest.raises(InputError, match=naming(*blamed, "risemu keys", without=sound)):
        KeyRing.load(keys, "aas")


def test_keys_that_could_not_all_be_written_do_not_block_the_next_try(tmp_path, monkeypatch):
    pairs = [zmq.curve_keypair()]

    def until_the_disk_is_full():
        if not pairs:
            raise OSError(errno.ENOSPC, "No space left on device")
        return pairs.pop()

    monkeypatch.setattr(zmq, "curve_keypair", until_the_disk_is_full)
    with pytest.raises(InputError, match="No space left"):
        write_keys(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_wildcard_gets_the_address_to_use():
    with pytest.raises(InputError, match=r"--set network\.bbu=tcp://0\.0\.0\.0:5551"):
        load_scenario(overrides={"network.bbu": "tcp://*:5551"})


def test_an_address_of_another_host_gets_a_remedy(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")

    monkeypatch.setattr(socket, "create_server", refuse)
    with pytest.raises(
        RunError, match=naming("bbu.example:5551", "network.bbu=tcp://0.0.0.0:5551")
    ):
        listen("bbu", "tcp://bbu.example:5551")


class Relay(threading.Thread):
    """Forwards loopback connections. After `stall`, those that are open carry nothing more."""

    def __init__(self, target):
        super().__init__()
        self._target, self._open = target, ExitStack()
        self._door = self._open.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.endpoint = f"tcp://127.0.0.1:{self._door.getsockname()[1]}"
        self._other_end, self._closing = {}, False
        self.start()

    def stall(self):
        self._other_end = {}

    def close(self):
        self._closing = True
        self.join()
        self._open.close()

    def run(self):
        while not self._closing:
            ends = self._other_end
            for ready in select.select([self._door, *ends], [], [], 0.02)[0]:
                if ready is self._door:
                    near = self._open.enter_context(ready.accept()[0])
                    far = self._open.enter_context(socket.create_connection(self._target))
                    self._other_end |= {near: far, far: near}
                elif data := ready.recv(4096):
                    ends[ready].sendall(data)
                else:
                    del ends[ready]


@pytest.mark.slow
def test_a_stalled_connection_is_redialled():
    listener = listen("channel_emulator", None)
    with ExitStack() as stack:
        relay = stack.enter_context(closing(Relay(listener.getsockname())))
        keys = {"clock.mode": "realtime", "network.timeout_s": 1.5}
        scenario = load_scenario(overrides=keys | {"network.channel_emulator": relay.endpoint})
        emulator = stack.enter_context(
            closing(
                Transport(
                    "channel_emulator", scenario.network, listener, realtime=scenario.clock.realtime
                )
            )
        )
        bbu = stack.enter_context(
            closing(Transport("bbu", scenario.network, None, realtime=scenario.clock.realtime))
        )

        def route_of(word):
            bbu.hung_up()
            bbu.send("channel_emulator", word)
            return next((route for route, got in emulator.receive(0.01) if got == [word]), None)

        first = wait_until(lambda: route_of(b"before"))
        relay.stall()
        wait_until(lambda: route_of(b"after") not in (None, first))
