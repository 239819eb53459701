"""One direction's samples on their way from its inputs to its outputs, in a thread of its own."""

import logging
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import numpy as np
import zmq

from channel_emulator.radio.gains import Taps
from channel_emulator.radio.kernels.mixing import TILE, measure, mix
from channel_emulator.radio.ports import Annotation, Input, Output, Port, Samples
from riscore.arrays import IntArray
from riscore.errors import RunError
from riscore.scenario.settings.samples import Radio

_STEP = 2**18
"""The most samples that are passed at once."""
_JUDGED_AFTER = 2**20
"""An input's level is judged once it has sent so many samples that are not zero, or at the end."""
_FAR_DB = 10.0
_LARGEST = 1e15
_LAST_DELIVERY_S = 1.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FrameFilters:
    edges: IntArray
    """The first sample of each slot, and then that of the next frame."""
    taps: Taps
    annotations: deque[Annotation]


class Direction:
    """Passes on every sample as soon as all inputs have it and its frame's filters are known.

    Ports are given by their place on the taps' axes, and those that are left out cost nothing.
    While an output holds `capacity` samples, none are passed, so the inputs fill and stop asking.
    """

    def __init__(
        self,
        inputs: dict[int, Input],
        outputs: dict[int, Output],
        radio: Radio,
        rng: np.random.Generator,
        capacity: int,
        on_news: Callable[[], None],
    ) -> None:
        self.inputs, self.outputs = list(inputs.values()), list(outputs.values())
        self.ports: list[Port] = [*self.inputs, *self.outputs]
        self.samples = self.frames = 0
        """How many have passed."""
        self.began_at = self.moved_at = math.nan
        self.failure: Exception | None = None
        self._rows, self._columns = list(outputs), list(inputs)
        self._radio, self._capacity, self._on_news = radio, capacity, on_news
        self._noise_rms = 10 ** (radio.noise_dbfs / 20) if radio.noise else 0.0
        keys = rng.integers(2**63, size=max(outputs, default=0) + 1)  # one for each place
        self._noise_keys = keys[self._rows].astype(np.uint64)
        self._queue: deque[FrameFilters] = deque()
        self._window = np.zeros((len(inputs), 2, TILE), np.float32)
        self._unjudged = set(self.ports)
        self._leave_by = math.inf
        self._bell, self._rope = os.pipe()
        os.set_blocking(self._rope, False)
        self._thread = threading.Thread(target=self._run, name="risemu radio", daemon=True)
        self._thread.start()

    @property
    def progress(self) -> int:
        """Grows whenever a sample is passed or delivered."""
        return self.samples + sum(port.meter.samples - port.backlog for port in self.outputs)

    @property
    def delivered(self) -> bool:
        return not any(port.backlog for port in self.outputs)

    def awaited(self) -> list[Port]:
        """The ports whose peers keep this direction waiting."""
        idle = not self._queue
        empty = [port for port in self.inputs if not (idle or port.available)]
        held = [port for port in self.outputs if port.backlog]
        return [*empty, *held]

    def put(self, edges: IntArray, taps: Taps, annotations: Sequence[Annotation]) -> None:
        taps = np.ascontiguousarray(taps[:, self._rows][:, :, self._columns])
        self._queue.append(FrameFilters(edges, taps, deque(annotations)))
        self._ring()

    def stop(self) -> None:
        """Pass no more, and give the peers a moment to fetch what has passed."""
        self._leave_by = time.monotonic() + _LAST_DELIVERY_S
        self._ring()

    def join(self) -> None:
        self._thread.join()
        os.close(self._bell)
        os.close(self._rope)

    def _ring(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._rope, b"\0")

    def _run(self) -> None:
        try:
            with ExitStack() as ports:
                for port in self.ports:
                    ports.callback(port.close)
                while self._leave_by == math.inf:
                    self._serve(self.ports, 0 if self._try_step() else -1)
                while not self.delivered and time.monotonic() < self._leave_by:
                    self._serve(self.outputs, 20)
                for port in self.ports:
                    port.meter.finish()
                self._judge(ending=True)
                for port in (port for port in self.outputs if port.backlog):
                    log.warning("the last %s samples of %s were not fetched", port.backlog, port)
        except Exception as error:
            self.failure = self.failure or error
            self._on_news()

    def _serve(self, ports: Sequence[Port], timeout_ms: int) -> None:
        sockets = [self._bell, *(socket for port in ports for socket in port.sockets())]
        ready = dict(zmq.zmq_poll([(socket, zmq.POLLIN) for socket in sockets], timeout_ms))
        if self._bell in ready:
            os.read(self._bell, 4096)
        for port in ports if ready else ():
            port.serve(ready)

    def _try_step(self) -> bool:
        """After a failure, the outputs are still served."""
        try:
            return bool(self._queue) and not self.failure and self._step(self._queue[0])
        except RunError as error:
            self.failure = error
            self._on_news()
            return False

    def _step(self, frame: FrameFilters) -> bool:
        if left := int(frame.edges[-1]) - self.samples:
            for port in self.inputs:
                port.check()
            count = min(left, _STEP, *(port.available for port in self.inputs))
            if not count or any(port.backlog >= self._capacity for port in self.outputs):
                return False
            self._pass(frame, [port.take(count) for port in self.inputs], count)
        if self.samples == frame.edges[-1]:
            self._queue.popleft()
            for each in self.ports:
                each.meter.end_frame()
            self._judge(ending=False)
            self.frames += 1
            self._on_news()
        return True

    def _pass(self, frame: FrameFilters, taken: list[Samples], count: int) -> None:
        if not self.samples:
            self.began_at = time.monotonic()
        samples = np.require(
            taken[0][None] if len(taken) == 1 else taken, np.complex64, ["C", "A", "W"]
        )
        levels = [measure(row.view(np.float32)) for row in samples]
        if not all(energy < _LARGEST**2 for energy, _, _ in levels):
            self._pass_until_fault(frame, samples)
        if (more := frame.taps.shape[3] - 1 + TILE - self._window.shape[2]) > 0:
            self._window = np.pad(self._window, ((0, 0), (0, 0), (more, 0)))
        elif more < 0:
            self._window = self._window[..., -more:].copy()
        out = np.empty((len(self.outputs), count), np.complex64)
        noise = self._noise_keys, self._noise_rms
        filters = frame.edges, frame.taps, self._window
        mix(samples.view(np.float32), self.samples, *filters, *noise, out.view(np.float32))
        for source, row, level in zip(self.inputs, samples, levels, strict=True):
            source.meter.add(row, *level)
        for port, row in zip(self.outputs, out, strict=True):
            if not math.isfinite((level := measure(row.view(np.float32)))[0]):
                raise RunError(f"{port} is too loud for float32: lower radio.noise_dbfs")
            port.give(row)
            port.meter.add(row, *level)
        self.samples, self.moved_at = self.samples + count, time.monotonic()
        while frame.annotations and frame.annotations[0].sample < self.samples:
            annotation = frame.annotations.popleft()
            for port in self.outputs:
                port.annotate(annotation)

    def _pass_until_fault(self, frame: FrameFilters, samples: Samples) -> None:
        with np.errstate(all="ignore"):
            unusable = ~(np.cumsum(abs(samples.astype(complex)) ** 2, axis=1) < _LARGEST**2 / 2)
        count, place = np.argwhere(unusable.T)[0].tolist()
        if count:
            self._pass(frame, list(samples[:, :count]), count)
        value = samples[place, count]
        what = "NaN" if np.isnan(value) else f"a value of {abs(value):.3g}"
        raise RunError(
            f"{self.inputs[place]} has {what} at sample {self.samples:,}: samples must be finite "
            "and below 1e14. Check that the source gives complex float32, and not complex128"
        )

    def _judge(self, *, ending: bool) -> None:
        """Warn of each port's level, once."""
        for port in self._unjudged.intersection(self.outputs):
            if port.meter.peak > 1:
                self._unjudged.remove(port)
                log.warning(
                    "%s passes full scale, with a peak of %+.1f dBFS, and a peer that turns its "
                    "samples into whole numbers will clip them: lower radio.noise_dbfs in the "
                    "next run",
                    *(port, 10 * math.log10(port.meter.peak)),
                )
        for port in self._unjudged.intersection(self.inputs):
            if port.meter.active >= _JUDGED_AFTER or (ending and port.meter.samples):
                self._unjudged.remove(port)
                _judge_input(port, self._radio.level_dbfs)


def _judge_input(port: Port, expected_dbfs: float) -> None:
    """Only while it sends, since a transmitter may be silent for much of the time."""
    if not port.meter.active:
        log.warning("%s sent nothing but zeros, far below radio.level_dbfs", port)
        return
    level_dbfs = 10 * math.log10(port.meter.energy / port.meter.active)
    if abs(level_dbfs - expected_dbfs) > _FAR_DB:
        log.warning(
            "%s sends at %.1f dBFS, and radio.level_dbfs is %g, so the SNR of its samples is "
            "%.0f dB %s the formulas'. If that is its full load, set radio.level_dbfs = %.0f",
            *(port, level_dbfs, expected_dbfs, abs(level_dbfs - expected_dbfs)),
            *("above" if level_dbfs > expected_dbfs else "below", level_dbfs),
        )


def compile_kernels() -> None:
    """So that the first samples pass as quickly as any."""
    nothing, taps = np.zeros((1, 0), np.float32), np.zeros((1, 1, 1, 1), np.complex64)
    window = np.zeros((1, 2, TILE), np.float32)
    mix(nothing, 0, np.zeros(2, np.int64), taps, window, np.zeros(1, np.uint64), 0.0, nothing)
    measure(nothing[0])
