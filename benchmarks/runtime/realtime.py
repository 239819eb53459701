"""The realtime clock: the rate of a link, and the return of a node."""

import math
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import msgpack
import numpy as np
import zmq

import risemu
from benchmarks import Row
from riscore import load_scenario
from riscore.runtime.node import LISTENERS, ROLES
from riscore.runtime.transport import endpoint_of, listen
from riscore.scenario.writing import to_toml
from riscore.wire.packets import framing_bytes, is_packet

ONE_DESIGN = {"clock.mode": "realtime", "optimizer.every_frames": 1_000_000}


def throughput(scratch: Path) -> Iterator[Row]:
    """Offer the fronthaul about 1.5 times its rate, and time the bytes that come out of it."""
    errors = []
    for rate in 1e4, 1e5, 1e6, 1e7:
        slot_s = max(0.0005, 250 / rate)
        subcarriers = math.ceil(1.5 * rate * slot_s / (14 * 3 * 2))
        keys = {
            "fronthaul.rate_bps": rate,
            "frame.slot_s": slot_s,
            "frame.subcarriers": subcarriers,
            "run.frames": round(6 / (20 * slot_s)),
        }
        scenario = load_scenario(overrides=ONE_DESIGN | keys)
        with risemu.Emulation(scenario, out=scratch, overwrite=True, external=["aas"]) as emulation:
            times, bits = np.array(list(_packets_at_the_aas(emulation.endpoints))).T
        errors.append(f"{100 * (np.polyfit(times, bits.cumsum(), 1)[0] / rate - 1):+.2f} %")
    what = "a saturated link's wall-clock rate against 10 kbit/s, 100 kbit/s, 1 and 10 Mbit/s"
    yield what, ", ".join(errors)


def rejoining(scratch: Path) -> Iterator[Row]:
    keys = ONE_DESIGN | {"run.frames": 1_000_000, "run.arrays": False}
    with listen("bbu", None) as one, listen("bbu", None) as other:
        keys |= {
            f"network.{r}": endpoint_of(s) for r, s in zip(LISTENERS, (one, other), strict=True)
        }
    (scratch / "hosts.toml").write_text(to_toml(load_scenario(overrides=keys)))
    events, seconds = scratch / "run" / "events.csv", []
    with ExitStack() as running:

        def start(role: str) -> subprocess.Popen[bytes]:
            command = [sys.executable, "-m", "risemu", "node", role, "hosts.toml", "--out", "run"]
            node = running.enter_context(
                subprocess.Popen(command, cwd=scratch, stderr=subprocess.PIPE)
            )
            running.callback(node.kill)
            node.stderr.readline()  # it says that it is up
            return node

        nodes = {role: start(role) for role in ROLES}
        for role in ROLES:
            time.sleep(3)
            nodes[role].kill()
            nodes[role].wait()
            nodes[role], up = start(role), time.perf_counter()
            while f",{role},rejoined," not in events.read_text():
                time.sleep(0.005)
            seconds.append(f"{role} {time.perf_counter() - up:.2f} s")
    yield "from a restarted node being up until it is in the results", ", ".join(seconds)


def _packets_at_the_aas(endpoints: dict[str, str]) -> Iterator[tuple[float, int]]:
    """Stand in for the AAS, and yield each packet's time of arrival and its bits."""
    with zmq.Context() as context, ExitStack() as sockets:
        peers = {role: sockets.enter_context(context.socket(zmq.DEALER)) for role in endpoints}
        for role, peer in peers.items():
            peer.linger = 0
            peer.connect(endpoints[role])
        greet_at = 0.0
        while True:
            if time.perf_counter() > greet_at:
                greet_at = time.perf_counter() + 0.2
                for peer in peers.values():
                    peer.send(msgpack.packb({"v": 1, "type": "hello", "role": "aas"}))
            if not peers["bbu"].poll(100):
                continue
            if is_packet(wire := peers["bbu"].recv()):
                size = len(wire) + framing_bytes(len(wire), encrypted=False)
                yield time.perf_counter(), 8 * size
            elif msgpack.unpackb(wire)["type"] == "bye":
                return
