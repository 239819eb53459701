"""Users' own programs in the place of a node, with the fixture that risemu ships."""

import ast
import sys
import zlib

import msgpack
import numpy as np
import pytest
import zmq

from harness import ROOT, SMALL, rows_of
from in_memory import emulate
from riscore import RunError

EXAMPLE = ROOT / "examples" / "own_ris_controller.py"


@pytest.mark.slow
def test_the_example_is_short_and_stands_alone():
    source = EXAMPLE.read_text()
    statements = [
        s for s in ast.walk(ast.parse(source)) if isinstance(s, ast.Import | ast.ImportFrom)
    ]
    imported = {getattr(s, "module", None) or s.names[0].name for s in statements}
    assert imported - sys.stdlib_module_names == {"zmq", "msgpack"}
    assert len(source.splitlines()) <= 100


@pytest.mark.slow
def test_the_example_gives_the_results_of_the_real_controller(risemu_emulator, start):
    keys = SMALL | {
        "run.frames": 30,
        "ris.bits": 3,
        "ris.group_columns": 2,
        "ris_link.jitter_s": 0.03,
        "optimizer.lead_frames": 1,
        "panels.east.ris.rows": 1,
        "panels.west.ris.rows": 2,
        "changes": [{"frame": 10, "set": {"ris_link.bit_error_rate": 2e-3, "bs.power_dbm": 40}}],
    }
    emulation = risemu_emulator(keys, external=["ris_controller.west"])
    emulator, bbu = (emulation.endpoints[role] for role in ("channel_emulator", "bbu"))
    controller = start(sys.executable, EXAMPLE, emulator, bbu, "west")
    summary = emulation.wait()
    assert controller.wait() == 0
    assert summary["links"]["ris_link.west"]["dropped_by"]["corrupt"] > 0
    mse = [float(row["mse"]) for row in rows_of(emulation.folder)]
    np.testing.assert_allclose(mse, emulate(keys).per_ue("mse").ravel())


@pytest.fixture
def dial():
    context = zmq.Context()
    sockets = []

    def dial_one(endpoint):
        sockets.append(context.socket(zmq.DEALER))
        sockets[-1].connect(endpoint)
        sockets[-1].rcvtimeo = 60_000
        sockets[-1].send(message("hello", role="ris_controller"))
        return sockets[-1]

    yield dial_one
    context.destroy(linger=0)


def message(kind, v=1, **fields):
    return msgpack.packb({"v": v, "type": kind, **fields})


def next_tick(bbu):
    while True:
        received = msgpack.unpackb(bbu.recv())
        if isinstance(received, dict) and received["type"] == "tick":
            return {"first": received["first"], "count": received["count"]}


@pytest.mark.slow
def test_bad_messages_are_counted_and_the_run_goes_on(risemu_emulator, dial):
    emulation = risemu_emulator(SMALL | {"run.frames": 1}, external=["ris_controller"])
    emulator, bbu = (dial(emulation.endpoints[role]) for role in ("channel_emulator", "bbu"))
    slots, ones = next_tick(bbu), np.ones(16, "<c16").tobytes()
    good = message("reflection", **slots, coefficients=ones)
    packet = bytes.fromhex("95 01 02 ce00000000 c402ffff ce")
    bad = {
        "malformed": [b"", b"\xc1", good[:-5], message("reflection"), message("novel")],
        "oversized": [bytes(2**21)],
        "version": [message("reflection", v=2, **slots, coefficients=ones)],
        "checksum": [packet + bytes(4)],
        "range": [
            message("reflection", **slots, coefficients=ones[16:]),
            message("reflection", **slots, coefficients=np.full(16, np.nan, "<c16").tobytes()),
            message("reflection", first=20, count=1, coefficients=ones),
        ],
        "unexpected": [packet + zlib.crc32(packet).to_bytes(4), message("hello", role="aas")],
    }
    for wires in bad.values():
        for wire in wires:
            emulator.send(wire)
    emulator.send(good)
    while slots["first"] + slots["count"] < 20:
        slots = next_tick(bbu)
        emulator.send(message("reflection", **slots, coefficients=ones))

    summary = emulation.wait()
    expected = {f"refused_{kind}": len(wires) for kind, wires in bad.items()}
    assert summary["events"] == {"channel_emulator": expected}
    assert summary["frames"] == 1


@pytest.mark.slow
def test_a_node_that_never_comes_ends_the_run(risemu_emulator):
    emulation = risemu_emulator(SMALL | {"network.timeout_s": 1}, external=["aas"])
    with pytest.raises(RunError, match=r"network\.timeout_s"):
        emulation.wait()
