"""risemu as seen from outside: its command, and its sockets."""

from contextlib import contextmanager
from pathlib import Path

import msgpack
import zmq

from harness import risemu_here

RELEASED = Path(__file__).with_name("released")
PATIENCE_S = 120

TINY = {
    "run.frames": 4,
    "run.seed": 5,
    "bs.antennas": 2,
    "ue.count": 2,
    "ris.rows": 2,
    "ris.columns": 4,
    "frame.slots": 4,
    "frame.control_slots": 1,
    "frame.symbols": 1,
    "frame.subcarriers": 4,
}
FAULTY = TINY | {
    "run.frames": 10,
    "ris.bits": 2,
    "fronthaul.rate_bps": 1e6,
    "fronthaul.jitter_s": 4e-4,
    "fronthaul.loss": 0.1,
    "ris_link.delay_s": 2e-4,
    "ris_link.jitter_s": 3e-3,
    "ris_link.bit_error_rate": 2e-3,
}
GRID = {"bs.power_dbm": [30, 40], "ris.bits": [1, 2]}


def risemu(*arguments, status=0):
    """What the command prints."""
    done = risemu_here(*arguments)
    assert done.returncode == status, done.stderr
    return done.stdout


def message(kind, **fields):
    return msgpack.packb({"v": 1, "type": kind, **fields})


def kind_of(wire):
    """A housekeeping message's type. A packet may have bit errors, so it is not parsed."""
    try:
        return msgpack.unpackb(wire)["type"]
    except (ValueError, TypeError, KeyError):
        return "packet"


@contextmanager
def sockets():
    context = zmq.Context()
    context.rcvtimeo = 1000 * PATIENCE_S
    try:
        yield context
    finally:
        context.destroy(linger=0)


def dial(context, endpoint, hello):
    dealer = context.socket(zmq.DEALER)
    dealer.connect(endpoint)
    dealer.send(hello)
    return dealer


def overhear(endpoints, slots):
    """Stand for the AAS and the controller of a run: the packets and ticks that each is sent."""
    answers = {
        "aas": ("signals", {"slots": [], "precoder": b"", "samples": b""}),
        "ris_controller": ("reflection", {"coefficients": bytes(16 * 8)}),
    }
    heard = {role: [] for role in answers}
    with sockets() as context:
        poller, peers, ticked = zmq.Poller(), {}, 0
        for role in answers:
            hello = message("hello", role=role)
            bbu = dial(context, endpoints["bbu"], hello)
            peers[bbu] = role, dial(context, endpoints["channel_emulator"], hello)
            poller.register(bbu, zmq.POLLIN)
        while ticked < 2 * slots:
            ready = poller.poll(1000 * PATIENCE_S)
            assert ready
            for bbu, _ in ready:
                role, emulator = peers[bbu]
                if (kind := kind_of(wire := bbu.recv())) in ("packet", "tick"):
                    heard[role].append(wire.hex())
                if kind == "tick":
                    span = {name: msgpack.unpackb(wire)[name] for name in ("first", "count")}
                    emulator.send(message(answers[role][0], **span, **answers[role][1]))
                    ticked += span["count"]
        for _, emulator in peers.values():
            while kind_of(emulator.recv()) != "bye":
                pass
    return heard
