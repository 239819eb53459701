"""Nodes of 65b7d1c, played from a recording, work with today's, in each feature of that wire."""

import json

import msgpack
import pytest
import zmq

from compatibility.outside import dial, kind_of, sockets
from compatibility.v0_2.scenarios import RELEASED, TAPPED, results_of
from compatibility.v0_2.transcripts import BINDERS, hello_of, replay
from risemu import open_run

pytestmark = pytest.mark.slow

TRANSCRIPTS = json.loads((RELEASED / "wire.json").read_text())


def assert_ends_as_without_them(emulation, name):
    assert emulation.wait()["status"] == "done"
    mse = open_run(emulation.folder).frames["mse_measured"].reshape(-1, 2).sum(axis=1)
    assert mse == pytest.approx(results_of(TAPPED[name])["mse_measured"], rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("name", TAPPED)
def test_the_released_aas_and_controller_are_sent_the_same(risemu_emulator, name):
    transcript, players = TRANSCRIPTS[name], ["aas", "ris_controller"]
    emulation = risemu_emulator(TAPPED[name], external=players)
    with sockets() as context:
        ends = {
            (role, peer): (dial(context, endpoint, hello_of(role, peer, transcript)), [])
            for role in players
            for peer in BINDERS
            for endpoint in [emulation.endpoints[peer]]
        }
        replay(transcript, ends)
        assert_ends_as_without_them(emulation, name)


def test_the_released_bbu_is_sent_the_same(risemu_emulator):
    transcript = TRANSCRIPTS["sounded"]
    with sockets() as context:
        router = context.socket(zmq.ROUTER)
        bound = {"network.bbu": f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"}
        emulation = risemu_emulator(TAPPED["sounded"] | bound, external=["bbu"])
        ends = {}
        while len(ends) < 2:
            *route, wire = router.recv_multipart()
            assert kind_of(wire) == "hello"
            role = msgpack.unpackb(wire)["role"]
            ends["bbu", role] = router, route
            router.send_multipart([*route, hello_of("bbu", role, transcript)])
        hello = hello_of("bbu", "channel_emulator", transcript)
        dealer = dial(context, emulation.endpoints["channel_emulator"], hello)
        replay(transcript, ends | {("bbu", "channel_emulator"): (dealer, [])})
        assert_ends_as_without_them(emulation, "sounded")
