"""The emulator's side of the radios: it takes each frame's configurations, and tells when the
frame's samples have passed."""

import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import zmq

from channel_emulator.propagation import Propagation
from channel_emulator.radio.direction import Direction, compile_kernels
from channel_emulator.radio.fitting import file_of, samples_a_slot, signal_length
from channel_emulator.radio.gains import Filters, one_beam
from channel_emulator.radio.ofdm import OfdmInput
from channel_emulator.radio.ports import BINS, Annotation, Input, Output, Port, dbfs
from channel_emulator.radio.recordings import FileInput, create_output, open_recording
from channel_emulator.radio.sockets import Context, SocketInput, SocketOutput
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.errors import RunError
from riscore.radio.modulation import constellation
from riscore.scenario import Scenario
from riscore.scenario.settings.samples import RUN_FOLDER, is_socket
from riscore.seeding import generator

GREATEST_LEAD_S = 1.0
"""How far, in emulated time, one direction may run ahead of the other."""
_HELD_S, _HELD_SAMPLES = 0.05, (2**16, 2**21)
"""What a socket holds before it makes the others wait, and the limits of that."""
_QUIET_S = 1.0
_LOOK_S = 0.02
_Port = TypeVar("_Port", bound=Port)

log = logging.getLogger(__name__)


class Bridge:
    """Opens the ports of a scenario that `fit_to_radio` has returned. `folder` stands for {out}.

    The run follows the direction that is ahead. The other keeps the filters that it has yet to use,
    so a transmitter that runs ahead of its receiver never waits at the end of a frame.
    """

    def __init__(self, scenario: Scenario, propagation: Propagation, folder: Path | None) -> None:
        radio = scenario.radio
        assert radio.sample_rate_hz is not None
        self._scenario, self._folder, self._rate_hz = scenario, folder, radio.sample_rate_hz
        self._filters = Filters(scenario, propagation, self._rate_hz)
        self._slot_samples: Fraction = samples_a_slot(scenario)
        self._lead = max(math.ceil(GREATEST_LEAD_S / scenario.frame.duration_s), 2)
        self._capacity = int(np.clip(_HELD_S * self._rate_hz, *_HELD_SAMPLES))
        self._length = 2**62
        """The samples in the shortest input file."""
        self._in_force: tuple[ComplexArray, ComplexArray] | None = None
        self._news = threading.Condition()
        self._waiting_for: list[str] = []
        self._closed = False
        compile_kernels()
        self._context: Context = zmq.Context()
        with ExitStack() as self._opened:  # sockets first: a port in use must cost no old file
            self._opened.callback(self._context.term)
            ways = ["", "uplink_"] if any(radio.uplink_inputs + radio.uplink_outputs) else [""]
            inputs = [self._by_place(self._inputs(way)) for way in ways]
            sockets = [self._by_place(self._outputs(way, sockets=True)) for way in ways]
            files = [self._by_place(self._outputs(way, sockets=False)) for way in ways]
            self._opened.pop_all()
        self._one_beam = len(radio.inputs) == 1 and len(inputs[0]) == 1
        outputs = (dict(sorted((a | b).items())) for a, b in zip(sockets, files, strict=True))
        rngs = (generator(scenario.run.seed, f"radio {way}noise") for way in ways)
        self._directions = [
            Direction(sources, sinks, radio, rng, self._capacity, self._tell)
            for sources, sinks, rng in zip(inputs, outputs, rngs, strict=True)
        ]

    @property
    def stalled(self) -> bool:
        """Whether the run has said that it waits for a peer, and still does."""
        return bool(self._waiting_for)

    def put(self, scenario: Scenario, frame: int, W: ComplexArray, thetas: ComplexArray) -> None:
        """Each slot's precoder, (slots, M, K), and surface, (slots, N), under `scenario`."""
        ratio, slots = self._slot_samples, range(frame * len(W), (frame + 1) * len(W) + 1)
        firsts = [-(-slot * ratio.numerator // ratio.denominator) for slot in slots]
        edges = np.array([min(first, self._length) for first in firsts], np.int64)
        annotations = self._annotations(frame, edges, W, thetas)
        taps = self._filters.taps(scenario, frame, one_beam(W) if self._one_beam else W, thetas)
        for direction, its_taps in zip(self._directions, taps, strict=False):
            direction.put(edges, its_taps, annotations)

    def wait(self, frame: int, last: bool) -> int:
        """Block until this frame has passed or, if `last`, is delivered. Returns how many have."""
        timeout_s, progress, since = self._scenario.network.timeout_s, -1, 0.0
        with self._news:
            while (passed := self._passed(frame, last)) <= frame:
                now = time.monotonic()
                if progress != (progress := sum(way.progress for way in self._directions)):
                    since, self._waiting_for = now, []
                elif now - since >= timeout_s:
                    raise RunError(
                        f"no sample moved for {timeout_s:g} s (network.timeout_s), waiting for "
                        f"{_in_words(self._awaited())}: start each peer with the same addresses "
                        "and keep it running, or raise network.timeout_s"
                    )
                elif now - since >= _QUIET_S:
                    self._say_whom(self._awaited())
                self._news.wait(_LOOK_S)
        self._waiting_for = []
        if last:
            self.close()
            self._raise_failure()
        return passed

    def close(self) -> None:
        with self._news:
            closed, self._closed = self._closed, True
        if not closed:
            for direction in self._directions:
                direction.stop()
            for direction in self._directions:
                direction.join()
            self._context.term()

    def summary(self) -> dict[str, Any]:
        """For summary.json. `speed` counts from the first sample, so not the wait for a peer."""
        down = self._directions[0]
        wall_s = down.moved_at - down.began_at
        return {
            "samples": down.samples,
            "sample_rate_hz": self._rate_hz,
            "delay_samples": self._filters.delay_samples,
            "speed": down.samples / self._rate_hz / wall_s if wall_s > 0 else 0.0,
            "waiting_for": self._waiting_for,
            "ports": {
                port.name: {
                    "address": port.address,
                    "samples": port.meter.samples - port.backlog,
                    "level_dbfs": dbfs(port.meter.energy / max(port.meter.samples, 1)),
                    "recent_dbfs": dbfs(port.meter.recent_power),
                    "peak_dbfs": dbfs(port.meter.peak),
                }
                for port in self._ports()
            },
        }

    def spectra(self) -> dict[str, RealArray]:
        """Each port's power in dBFS a bin, by its name, and the bins' `frequencies_hz`."""
        found = {port.name: port.meter.spectrum_dbfs() for port in self._ports()}
        frequencies_hz = (np.arange(BINS, dtype=np.float64) / BINS - 0.5) * self._rate_hz
        return {"frequencies_hz": frequencies_hz} | {
            name: spectrum for name, spectrum in found.items() if spectrum is not None
        }

    def _ports(self) -> list[Port]:
        return [port for direction in self._directions for port in direction.ports]

    def _by_place(self, ports: Iterable[_Port | None]) -> dict[int, _Port]:
        """None keeps a place free. Each port is closed again if a later one fails to open."""
        return {
            place: self._opened.enter_context(closing(port))
            for place, port in enumerate(ports)
            if port
        }

    def _inputs(self, way: str) -> Iterator[Input | None]:
        """A recording takes a place for each of its channels."""
        s = self._scenario
        for index, address in enumerate(getattr(s.radio, f"{way}inputs")):
            name = f"{way}inputs.{index}"
            if not address:
                yield None
            elif is_socket(address):
                yield SocketInput(name, address, self._context, self._capacity)
            elif address.startswith(RUN_FOLDER):
                self._length = min(self._length, signal_length(s.radio))
                copy = create_output(name, address, file_of(address, self._folder), self._rate_hz)
                points = constellation(s.frame.symbol_bits) * 10 ** (s.radio.level_dbfs / 20)
                yield OfdmInput(copy, self._length, points, generator(s.run.seed, f"radio.{name}"))
            else:
                recording = open_recording(Path(address), f"radio.{name}")
                self._length = min(self._length, recording.length)
                for channel in range(recording.channels):
                    own_name = name if recording.channels == 1 else f"{name}.{channel}"
                    yield FileInput(own_name, address, recording, channel)

    def _outputs(self, way: str, *, sockets: bool) -> Iterator[Output | None]:
        for place, address in enumerate(getattr(self._scenario.radio, f"{way}outputs")):
            name = f"{way}outputs.{place}"
            if not address or is_socket(address) != sockets:
                yield None
            elif sockets:
                yield SocketOutput(name, address, self._context)
            else:
                yield create_output(name, address, file_of(address, self._folder), self._rate_hz)

    def _annotations(
        self, frame: int, edges: IntArray, W: ComplexArray, thetas: ComplexArray
    ) -> list[Annotation]:
        """One for each slot whose precoder or surface differs from that of the slot before."""
        before = self._in_force or (np.zeros_like(W[0]), thetas[0])
        self._in_force = W[-1].copy(), thetas[-1].copy()
        precoder, surface = (
            (rows != np.concatenate([old[None], rows[:-1]])).reshape(len(rows), -1).any(axis=1)
            for old, rows in zip(before, (W, thetas), strict=True)
        )
        return [
            Annotation(
                int(edges[slot]),
                " and ".join(["precoder"] * int(precoder[slot]) + ["surface"] * int(surface[slot])),
                f"frame {frame}, slot {slot}",
            )
            for slot in np.flatnonzero(precoder | surface)
        ]

    def _tell(self) -> None:
        with self._news:
            self._news.notify_all()

    def _passed(self, frame: int, last: bool) -> int:
        """The frames that have passed. A failure counts once the frames before it are told of."""
        if self._closed:
            raise RunError("the radio's ports are closed")
        ways = self._directions
        if failed := [way.frames for way in ways if way.failure]:
            if last or min(failed) <= frame:
                self._raise_failure()
            return min(failed)
        behind, ahead = min(way.frames for way in ways), max(way.frames for way in ways)
        if last:
            return behind if all(way.delivered for way in ways) else frame
        return min(ahead, behind + self._lead)

    def _raise_failure(self) -> None:
        for direction in self._directions:
            if direction.failure:
                raise direction.failure

    def _awaited(self) -> list[Port]:
        """Peers that are absent come first, since those that are there may be waiting for them."""
        ports = [port for direction in self._directions for port in direction.awaited()]
        return sorted(ports, key=lambda port: port.met)

    def _say_whom(self, ports: list[Port]) -> None:
        if (names := [port.name for port in ports]) != self._waiting_for and names:
            self._waiting_for = names
            log.warning("waiting for %s", _in_words(ports))


def _in_words(ports: list[Port]) -> str:
    states = {
        (True, False): "a transmitter (a ZeroMQ REP socket) to listen at",
        (True, True): "samples from",
        (False, False): "a receiver (a ZeroMQ REQ socket) to connect to",
        (False, True): "the receiver to read from",
    }
    told = [f"{states[isinstance(port, Input), port.met]} {port}" for port in ports]
    return ", and for ".join(told) or "the radio's files"
