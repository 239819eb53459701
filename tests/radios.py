"""Stand-ins for software radios, which speak as srsRAN does, and a bridge without the nodes."""

import itertools
import subprocess
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zmq

from channel_emulator.propagation import Propagation
from channel_emulator.radio.bridge import Bridge
from channel_emulator.radio.fitting import fit_to_radio
from riscore import load_scenario

RATE_HZ = 1e6
FRAME = 10_000
"""Samples, at that rate."""
STILL = {"ris.rows": 4, "ris.columns": 4, "channel.doppler_hz": 0, "radio.sample_rate_hz": RATE_HZ}
ONE_UE = STILL | {"ue.count": 1}
SYSTEM_PYTHON = Path("/usr/bin/python3")


def skip_without_gnuradio():
    command = [SYSTEM_PYTHON, "-I", "-c", "import gnuradio"]
    if not SYSTEM_PYTHON.exists() or subprocess.run(command, capture_output=True).returncode:
        pytest.skip(f"{SYSTEM_PYTHON} has no GNU Radio: apt-get install gnuradio")


def gaussian(seed, *shape):
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def saved(file, samples):
    np.asarray(samples, "<c8").tofile(file)
    return str(file)


def loaded(file):
    return np.fromfile(file, "<c8")


def assert_same(found, wanted):
    """To float32's precision."""
    assert found.shape == wanted.shape
    assert abs(found - wanted).max() <= 2e-6 * abs(wanted).max()


class Rig:
    """A bridge that is given one precoder and one surface for all slots."""

    def __init__(self, keys):
        s = self.scenario = fit_to_radio(load_scenario(overrides=keys))
        self.W = 0.3 * gaussian(1, s.bs.antennas, s.ue.count).astype(complex)
        self.theta = np.sign(gaussian(2, s.ris.elements).real).astype(complex)
        self.propagation = Propagation(s)
        self.bridge = Bridge(s, self.propagation, None)

    def gains(self, slot=0):
        """Y in each block, (R, K, K), on the scale of the ports."""
        s, true = self.scenario, self.propagation.at(slot)
        scale = 10 ** ((s.radio.noise_dbfs - s.radio.level_dbfs) / 20) / s.ue.noise_w**0.5
        return scale * (true.G @ np.diag(self.theta) @ true.H + true.D) @ self.W

    def play(self):
        s = self.scenario
        held = [np.stack([array] * s.frame.slots) for array in (self.W, self.theta)]
        with closing(self.bridge):
            for frame in range(s.run.frames):
                self.bridge.put(s.at(frame), frame, *held)
                self.bridge.wait(frame, frame + 1 == s.run.frames)
        return self.bridge.summary()


class Peer(threading.Thread):
    def __init__(self, kind):
        super().__init__(daemon=True)
        self._context, self._leaving = zmq.Context(), False
        self.socket = self._context.socket(kind)

    def hears(self):
        while not self._leaving:
            if self.socket.poll(10):
                return self.socket.recv()
        return None

    def close(self):
        if not self._leaving:
            self._leaving = True
            self.join()
            self._context.destroy(linger=1000)


class Transmitter(Peer):
    """Answers each request with the next of its replies."""

    def __init__(self, address, replies):
        super().__init__(zmq.REP)
        self.socket.bind(address)
        self._replies, self.sent_bytes = replies, 0
        self.start()

    def run(self):
        for reply in self._replies:
            if self.hears() is None:
                return
            self.socket.send(reply := bytes(reply))
            self.sent_bytes += len(reply)


class Receiver(Peer):
    """Asks until it has `count` samples."""

    def __init__(self, address, count):
        super().__init__(zmq.REQ)
        self.socket.connect(address)
        self._count, self.replies = count, []
        self.start()

    def run(self):
        while self._count > 0:
            self.socket.send(b"\xff")
            if (reply := self.hears()) is None:
                return
            self.replies.append(np.frombuffer(reply, "<c8"))
            self._count -= len(self.replies[-1])

    def samples(self):
        self.join(60)
        return np.concatenate(self.replies)


def cut(samples, *sizes):
    start = 0
    for size in itertools.cycle(sizes):
        if start >= len(samples):
            return
        yield samples[start : start + size].tobytes()
        start += size
