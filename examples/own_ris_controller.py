"""A RIS controller that needs nothing of risemu: only pyzmq, msgpack and docs/wire.md.

    risemu run examples/fixed_ports.toml --external ris_controller
    python examples/own_ris_controller.py tcp://127.0.0.1:5550 tcp://127.0.0.1:5551

The arguments are the endpoints of the channel emulator and of the BBU. In a scenario with several
surfaces, a third names the panel.
"""

import cmath
import struct
import sys
import time
import zlib

import msgpack
import zmq

HEARTBEAT_S = 0.2
TIMEOUT_S = 60
FEATURES = ["lead", "panels", "changes"]


def send(socket: zmq.Socket, kind: str, **fields: object) -> None:
    socket.send(msgpack.packb({"v": 1, "type": kind, **fields}))


def coefficients(payload: bytes, settings: dict) -> bytes:
    """Packed codes as each element's reflection. Your hardware would be set here."""
    bits, columns = settings["ris.bits"], settings["ris.columns"]
    height, width = settings["ris.group_rows"], settings["ris.group_columns"]
    digits = "".join(f"{byte:08b}" for byte in payload)
    parts = []
    for element in range(settings["ris.rows"] * columns):
        group = element // columns // height * (columns // width) + element % columns // width
        code = int(digits[group * bits : (group + 1) * bits] or "0", 2)
        value = cmath.exp(2j * cmath.pi * code / 2**bits)
        parts.append(struct.pack("<dd", value.real, value.imag))
    return b"".join(parts)


def of_panel(settings: dict, panel: str) -> dict:
    """The settings, with those that this panel overrides in their places."""
    prefix = f"panels.{panel}."
    own = {key.removeprefix(prefix): settings[key] for key in settings if key.startswith(prefix)}
    return settings | own


def main(emulator_endpoint: str, bbu_endpoint: str, panel: str = "") -> int:
    context, poller = zmq.Context(), zmq.Poller()
    emulator, bbu = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
    for socket, endpoint in (emulator, emulator_endpoint), (bbu, bbu_endpoint):
        socket.linger = 0
        socket.connect(endpoint)
        poller.register(socket, zmq.POLLIN)

    settings, surface, newest, held, changes = {}, b"", -1, {}, 0
    greet_at = heard_at = time.monotonic()
    while (now := time.monotonic()) < heard_at + TIMEOUT_S:
        if now >= greet_at:
            greet_at = now + HEARTBEAT_S
            hello = {"role": "ris_controller", "panel": panel, "features": FEATURES}
            for socket in emulator, bbu:
                send(socket, "hello", **hello, changes=changes)
        for socket, _ in poller.poll(50):
            wire, heard_at = socket.recv(), now
            if zlib.crc32(wire[:-4]).to_bytes(4, "big") == wire[-4:]:  # a packet, and intact
                _version, _kind, frame, payload, _checksum = msgpack.unpackb(wire)
                held[frame] = payload
                continue
            try:
                message = msgpack.unpackb(wire)
                kind = message["type"]
            except (ValueError, TypeError, KeyError):  # a packet with bit errors
                continue
            if kind == "hello" and not settings:
                settings = of_panel(message["settings"], panel)
                surface = coefficients(b"", settings)  # code 0 until the first packet
            elif kind == "change":  # a real surface has no setting that changes, so it only counts
                changes += message["number"] == changes
            elif kind == "tick":
                for frame in sorted(held):
                    if frame <= message["first"] // settings["frame.slots"]:
                        payload = held.pop(frame)
                        if frame > newest:
                            newest, surface = frame, coefficients(payload, settings)
                slots = {"first": message["first"], "count": message["count"]}
                send(emulator, "reflection", **slots, coefficients=surface)
            elif kind == "bye":
                return 0 if message["status"] == "done" else 1
    print(f"no word from {emulator_endpoint} or {bbu_endpoint}", file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) in (3, 4) else __doc__)
