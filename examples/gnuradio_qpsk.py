"""A GNU Radio flowgraph that sends QPSK through the emulator, and measures what comes back.

    risemu run examples/gnuradio_qpsk.toml --out runs/gnuradio &
    /usr/bin/python3 examples/gnuradio_qpsk.py

It runs under the Python that has GNU Radio, and needs nothing of risemu.
"""

import argparse
import time

import numpy as np
from gnuradio import blocks, digital, gr, zeromq

SAMPLES = 500_000
SETTLED = 10_000
"""The first design has taken effect by the end of the first frame."""

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--transmit", default="tcp://127.0.0.1:2000", help="as in radio.inputs")
parser.add_argument("--receive", default="tcp://127.0.0.1:2101", help="as in radio.outputs")
ports = parser.parse_args()

labels = np.random.default_rng(0).integers(4, size=SAMPLES)
points = np.exp(1j * np.pi * (np.arange(4) + 0.5) / 2)

# One symbol is one sample. No throttle is needed, since the emulator asks for what it can take.
source = blocks.vector_source_b(labels.tolist(), repeat=True)
mapper = digital.chunks_to_symbols_bc(points.tolist())
transmitter = zeromq.rep_sink(gr.sizeof_gr_complex, 1, ports.transmit, 100, False)
receiver = zeromq.req_source(gr.sizeof_gr_complex, 1, ports.receive, 100, False)
sink = blocks.vector_sink_c()

graph = gr.top_block()
graph.connect(source, mapper, transmitter)
graph.connect(receiver, sink)
graph.start()
while sink.nitems_read(0) < SAMPLES:  # a ZeroMQ source never ends by itself
    time.sleep(0.1)
graph.stop()
graph.wait()

sent, received = points[labels][SETTLED:], np.array(sink.data())[SETTLED:SAMPLES]
gain = np.vdot(sent, received) / len(sent)
snr_db = -10 * np.log10(np.mean(abs(received / gain - sent) ** 2))
errors = np.count_nonzero(abs(np.angle(received / gain / sent)) > np.pi / 4)
print(f"SNR {snr_db:.2f} dB, {errors} of {len(sent):,} symbols wrong")
