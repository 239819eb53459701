"""Wire version 1, as a node that is not risemu's reads and writes it."""

import json
import sys

import msgpack
import numpy as np
import pytest
import zmq

from compatibility.outside import (
    FAULTY,
    RELEASED,
    TINY,
    dial,
    kind_of,
    message,
    overhear,
    sockets,
)

pytestmark = pytest.mark.slow

HELLO = b"\x83\xa1v\x01\xa4type\xa5hello\xa4role\xa3bbu"
TICK = b"\x84\xa1v\x01\xa4type\xa4tick\xa5first\x00\xa5count\x04"
REPORT = b"\x83\xa1v\x01\xa4type\xa6report\xa5frame\x00"
BYE = b"\x83\xa1v\x01\xa4type\xa3bye\xa6status\xa4done"
PRECODER = bytes.fromhex("96 01 01 ce00000000 ca3e800000 c402 1be4 ce931a139c")
PHASES = bytes.fromhex("95 01 02 ce00000000 c401 a0 ce10e1a47c")
DATA = bytes.fromhex("95 01 03 ce00000001 c402 00ff cef03f25d0")

W = 0.25 * np.array([[-1.5 - 0.5j, 0.5 + 1.5j], [1.5 + 0.5j, -0.5 - 1.5j]])
THETA = [-1, 1, -1, 1, 1, 1, 1, 1]
SYMBOLS = np.array([[1 + 1j] * 4, [-1 - 1j] * 4]) / np.sqrt(2)


def complex_array(raw, *shape):
    return np.frombuffer(raw, "<c16").reshape(shape)


def until(kind, socket):
    """The next message of this type, and the connection that a ROUTER has it from."""
    while True:
        *route, wire = socket.recv_multipart()
        if kind_of(wire) == kind:
            return msgpack.unpackb(wire), route


def test_a_seed_gives_the_same_packets_and_ticks(risemu_emulator):
    emulation = risemu_emulator(FAULTY, external=["aas", "ris_controller"])
    heard = overhear(emulation.endpoints, slots=40)
    assert heard == json.loads((RELEASED / "wire.json").read_text())
    assert emulation.wait()["frames"] == 10


def test_an_outside_bbu_is_understood(risemu_emulator):
    with sockets() as context:
        router = context.socket(zmq.ROUTER)
        port = router.bind_to_random_port("tcp://127.0.0.1")
        keys = TINY | {"run.frames": 1, "network.bbu": f"tcp://127.0.0.1:{port}"}
        emulation = risemu_emulator(keys, external=["bbu"])
        routes = {}
        while len(routes) < 2:
            hello, route = until("hello", router)
            routes[hello["role"]] = route
            router.send_multipart([*route, HELLO])
        released = json.loads((RELEASED / "defaults.json").read_text())
        local = ("network.", "channel.file", "board.port", "run.arrays")
        stated = {
            key: value for key, value in (released | keys).items() if not key.startswith(local)
        }
        assert hello["settings"].items() >= stated.items()

        emulator = dial(context, emulation.endpoints["channel_emulator"], HELLO)
        frame, _ = until("frame", emulator)
        assert (frame["v"], frame["frame"], frame["time_s"]) == (1, 0, 0)
        for role, wires in {"aas": [PRECODER, DATA], "ris_controller": [PHASES]}.items():
            for wire in *wires, TICK:
                router.send_multipart([*routes[role], wire])
        emulator.send(REPORT)
        assert until("bye", emulator)[0]["status"] == "done"
        assert emulation.wait()["frames"] == 1

    with np.load(emulation.folder / "arrays.npz") as arrays:
        np.testing.assert_allclose(arrays["theta"][0], THETA, atol=1e-6)
        with np.load(RELEASED / "finished_run" / "arrays.npz") as before:
            for name, shape in {"H": (8, 2), "G": (2, 8), "D": (2, 2)}.items():
                told = complex_array(frame["csi"][name], *shape)
                np.testing.assert_allclose(told, before[name][0], rtol=1e-5)


def test_an_outside_channel_emulator_is_understood(start, tmp_path, network):
    (file := tmp_path / "lab.toml").write_text(
        "\n".join(f"{key} = {json.dumps(value)}" for key, value in (TINY | network).items())
    )
    with sockets() as context:
        emulator, bbu = context.socket(zmq.ROUTER), context.socket(zmq.ROUTER)
        emulator.bind(network["network.channel_emulator"])
        bbu.bind(network["network.bbu"])
        flags = "--set", "ris.bits=1", "--frames", 1, "--seed", 3, "--json", "--overwrite"
        command = sys.executable, "-m", "risemu", "node"
        nodes = [start(*command, role, file, *flags) for role in ("aas", "ris_controller")]
        routes = {}
        for router, role in (emulator, "channel_emulator"), (bbu, "bbu"):
            while sum(at is router for at, _ in routes) < 2:
                hello, route = until("hello", router)
                routes[router, hello["role"]] = route
                router.send_multipart([*route, message("hello", role=role)])

        for wire in PRECODER, DATA, TICK:
            bbu.send_multipart([*routes[bbu, "aas"], wire])
        signals, _ = until("signals", emulator)
        assert (signals["v"], signals["first"], signals["count"]) == (1, 0, 4)
        assert signals["slots"] == [1]
        np.testing.assert_array_equal(complex_array(signals["precoder"], 2, 2), W)
        np.testing.assert_allclose(complex_array(signals["samples"], 2, 4), W @ SYMBOLS, atol=1e-6)

        for wire in PHASES, TICK:
            bbu.send_multipart([*routes[bbu, "ris_controller"], wire])
        reflection, _ = until("reflection", emulator)
        assert (reflection["v"], reflection["first"], reflection["count"]) == (1, 0, 4)
        np.testing.assert_allclose(complex_array(reflection["coefficients"], 8), THETA, atol=1e-12)

        for (router, _), route in routes.items():
            router.send_multipart([*route, BYE])
        assert [node.wait() for node in nodes] == [0, 0]
