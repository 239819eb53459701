"""How fast outside samples pass, between peers that only send and receive."""

import logging
import multiprocessing
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import zmq

import bbu
import risemu
from benchmarks import Row, print_rows, suite_parser
from channel_emulator.propagation import Propagation
from channel_emulator.radio.fitting import fit_to_radio
from channel_emulator.radio.gains import Filters
from riscore import Scenario, load_scenario

SYSTEM_PYTHON = "/usr/bin/python3"
COMMON = {
    "channel.doppler_hz": 0,
    "optimizer.scheme": "joint",
    "optimizer.effort": 0.1,
    "optimizer.every_frames": 100,
    "run.arrays": False,
    "radio.noise_dbfs": -60,
}
FLAT = {"ue.count": 1, "radio.sample_rate_hz": 23.04e6}
TDL_C = FLAT | {"channel.profile": "tdl_c", "channel.delay_spread_s": 100e-9}
LAYERS = {"ue.count": 3, "radio.sample_rate_hz": 11.52e6}

FLOWGRAPH = """
import sys, numpy
from gnuradio import channels, gr, zeromq
taps, noise, *ports = sys.argv[1:]
top, blocks = gr.top_block(), []
for source, sink in zip(ports[::2], ports[1::2]):
    blocks.append((
        zeromq.req_source(gr.sizeof_gr_complex, 1, source, 100, False),
        channels.channel_model(float(noise), 0.0, 1.0, numpy.load(taps).tolist(), 0),
        zeromq.rep_sink(gr.sizeof_gr_complex, 1, sink, 100, False),
    ))
    top.connect(*blocks[-1])
top.run()
"""


def peers(inputs: list[str], outputs: list[str], rate_hz: float, seconds: float) -> float:
    """Send 1 ms in each reply, as srsRAN does. Returns emulated over wall time, at the outputs."""
    parts = np.random.default_rng(0).standard_normal(2 * int(rate_hz / 1000), np.float32)
    reply, poller = (parts * np.float32(0.5**0.5)).tobytes(), zmq.Poller()
    context, missing, began = zmq.Context(), {}, None
    for address in inputs + outputs:
        port = context.socket(zmq.REP if address in inputs else zmq.REQ)
        poller.register(port, zmq.POLLIN)
        if address in inputs:
            port.bind(address)
        else:
            port.connect(address)
            port.send(b"\0")
            missing[port] = 8 * round(seconds * rate_hz)
    while any(left > 0 for left in missing.values()):
        if not (ready := poller.poll(60_000)):
            raise TimeoutError("no samples came")
        for port, _ in ready:
            size = len(port.recv(copy=False))
            if port in missing:
                began, missing[port] = began or time.perf_counter(), missing[port] - size
            port.send(b"\0" if port in missing else reply, copy=False)
    speed = seconds / (time.perf_counter() - began)
    context.destroy(linger=0)
    return speed


def with_ports(keys: dict[str, object], held: ExitStack, *, uplink: bool) -> Scenario:
    def address() -> str:
        holder = held.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{holder.getsockname()[1]}"

    names = ["inputs", "outputs"] + ["uplink_inputs", "uplink_outputs"] * uplink
    ports = {f"radio.{name}": [address() for _ in range(keys["ue.count"])] for name in names}
    return fit_to_radio(load_scenario(overrides=COMMON | keys | ports))


def speed(
    keys: dict[str, object], seconds: float, *, uplink: bool, gnuradio: bool = False
) -> float:
    with ExitStack() as held:
        s = with_ports(keys | {"run.frames": round(100 * seconds)}, held, uplink=uplink)
        inputs = [*s.radio.inputs, *s.radio.uplink_inputs]
        outputs = [*s.radio.outputs, *s.radio.uplink_outputs]
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        pool = held.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        measured = pool.submit(peers, inputs, outputs, s.radio.sample_rate_hz, seconds)
        if gnuradio:
            np.save(folder / "taps.npy", taps_of(s))
            noise = 10 ** (s.radio.noise_dbfs / 20)
            ports = [address for pair in zip(inputs, outputs, strict=True) for address in pair]
            command = [
                SYSTEM_PYTHON,
                "-I",
                "-c",
                FLOWGRAPH,
                folder / "taps.npy",
                str(noise),
                *ports,
            ]
            held.callback(held.enter_context(subprocess.Popen(command)).kill)
        else:
            risemu.run(s, out=folder / "run")
        return measured.result()


def taps_of(s: Scenario) -> np.ndarray:
    """As the emulator makes them, for some precoder and surface."""
    filters = Filters(s, Propagation(s), s.radio.sample_rate_hz)
    W, theta = np.ones((1, s.bs.antennas, 1), complex), np.ones((1, s.ris.elements), complex)
    return filters.taps(s, 0, W, theta)[0][0, 0, 0]


def has_gnuradio() -> bool:
    command = [SYSTEM_PYTHON, "-I", "-c", "import gnuradio.channels, gnuradio.zeromq"]
    return (
        Path(SYSTEM_PYTHON).exists() and not subprocess.run(command, capture_output=True).returncode
    )


def both_ways(what: str, keys: dict[str, object]) -> Iterator[Row]:
    ours = speed(keys, 3, uplink=True)
    yield f"One UE, {what}, 23.04 MS/s, both directions", f"{ours:.2f} times real time"
    if has_gnuradio():
        theirs = speed(keys, 1, uplink=True, gnuradio=True)
        found = f"{theirs:.2f} times real time; risemu is {ours / theirs:.1f} times as fast"
    else:
        found = f"not measured: {SYSTEM_PYTHON} has no GNU Radio"
    yield "The same in GNU Radio's channel_model", found


def layers() -> Iterator[Row]:
    ours = speed(LAYERS, 3, uplink=False)
    yield "Three layers and three UEs, flat, 11.52 MS/s", f"{ours:.2f} times real time"


MEASUREMENTS = {
    "flat": lambda: both_ways("flat", FLAT),
    "tdl_c": lambda: both_ways("TDL-C at 100 ns", TDL_C),
    "layers": layers,
}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    names = suite_parser("radio", __doc__, MEASUREMENTS).parse_args().names or MEASUREMENTS
    bbu.warm_up(load_scenario(overrides=COMMON))  # the peers would give up on a first compilation
    print_rows(row for name in names for row in MEASUREMENTS[name]())
