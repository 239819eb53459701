"""Playing recorded nodes to real ones. A transcript lists [sender, receiver, message in hex]."""

import msgpack
import numpy as np

from compatibility.comparing import VARYING
from compatibility.outside import kind_of

BINDERS = "channel_emulator", "bbu"


def replay(transcript, sockets):
    """Send what the recorded nodes sent, and expect what they were sent, up to the farewells.

    `sockets[player, peer]` is a player's socket for a real peer, and that peer's route on it.
    """
    waiting = {}
    for sender, receiver, text in transcript:
        wire = bytes.fromhex(text)
        if kind_of(wire) in ("hello", "bye"):
            continue
        if (sender, receiver) in sockets:
            socket, route = sockets[sender, receiver]
            socket.send_multipart([*route, wire])
        elif (receiver, sender) in sockets:
            socket, route = sockets[receiver, sender]
            while not waiting.get((socket, *route)):
                *came_by, heard = socket.recv_multipart()
                if kind_of(heard) != "hello":
                    waiting.setdefault((socket, *came_by), []).append(heard)
            assert_says_the_same(waiting[socket, *route].pop(0), wire)


def hello_of(role, peer, transcript):
    wires = (bytes.fromhex(text) for *ends, text in transcript if ends == [role, peer])
    return next(wire for wire in wires if kind_of(wire) == "hello")


def assert_says_the_same(heard, recorded):
    """A packet is the same to the byte. Housekeeping may gain fields, and round otherwise."""
    if kind_of(recorded) == "packet":
        assert heard == recorded
    else:
        _assert_holds(msgpack.unpackb(heard), msgpack.unpackb(recorded))


def _assert_holds(heard, recorded):
    if isinstance(recorded, dict):
        for name in recorded.keys() - VARYING - {"run"}:
            _assert_holds(heard[name], recorded[name])
    elif isinstance(recorded, list):
        for pair in zip(heard, recorded, strict=True):
            _assert_holds(*pair)
    elif isinstance(recorded, bytes):
        np.testing.assert_allclose(np.frombuffer(heard, "<c16"), np.frombuffer(recorded, "<c16"))
    elif isinstance(recorded, float):
        np.testing.assert_allclose(heard, recorded, rtol=1e-6)
    else:
        assert heard == recorded
