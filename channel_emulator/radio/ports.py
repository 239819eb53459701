"""Where samples come in and go out. Each port keeps its own level, peak and spectrum."""

import math
from collections import deque
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import RealArray

Samples = NDArray[np.complex64]

BINS = 256
RECENT_FRAMES = 10
_TAPER = np.hanning(BINS + 1)[:-1].astype(np.float32)
_LOOK = 64 * BINS
_LONGEST_GAP = 2**20
_FLOOR = 1e-20


class Annotation(NamedTuple):
    """A configuration takes effect."""

    sample: int
    label: str
    comment: str


class Meter:
    """Level and peak over all samples, and a spectrum from stretches spread over the stream.

    Transforming every sample would cost more than filtering it. So a stretch is looked at whenever
    the samples or their energy have grown by an eighth, and stands for the energy since the last.
    """

    def __init__(self) -> None:
        self.samples = 0
        self.active = 0
        """Samples that are not zero."""
        self.energy = self.peak = self.recent_power = 0.0
        self._frame_ends = deque([(0, 0.0)], maxlen=RECENT_FRAMES)
        self._spectrum = np.zeros(BINS)
        self._covered, self._next_look = 0.0, 0
        self._look: list[Samples] = []

    def add(self, samples: Samples, energy: float, peak: float, active: int) -> None:
        self.energy, self.peak = self.energy + energy, max(self.peak, peak)
        self.samples, self.active = self.samples + len(samples), self.active + active
        if energy and (self.samples > self._next_look or self.energy > 1.125 * self._covered):
            segments = samples[: len(samples) // BINS * BINS].reshape(-1, BINS)
            spread = segments[:: -(-len(samples) // _LOOK)].flatten()
            self._look.append(spread if len(samples) > _LOOK else samples.copy())
            if sum(map(len, self._look)) >= _LOOK // 2:
                self.finish()

    def end_frame(self) -> None:
        samples, energy = self._frame_ends[0]
        self.recent_power = (self.energy - energy) / max(self.samples - samples, 1)
        self._frame_ends.append((self.samples, self.energy))

    def finish(self) -> None:
        """Count the stretch at hand."""
        look, self._look = np.concatenate([np.empty(0, np.complex64), *self._look]), []
        bins = np.fft.fft(look[: len(look) // BINS * BINS].reshape(-1, BINS) * _TAPER)
        if (power := (abs(bins).astype(float) ** 2).sum(axis=0)).any():
            self._spectrum = self._spectrum + power * ((self.energy - self._covered) / power.sum())
            self._covered = self.energy
            self._next_look = self.samples + min(self.samples // 8, _LONGEST_GAP)

    def spectrum_dbfs(self) -> RealArray | None:
        """The power in each bin, from the lowest frequency up. The bins add up to the level."""
        if self.samples < BINS:
            return None
        scale = self.energy / self.samples / (self._covered or 1)
        return 10 * np.log10(np.maximum(np.fft.fftshift(self._spectrum) * scale, _FLOOR))


def dbfs(power: float) -> float | None:
    return round(10 * math.log10(power), 2) if power else None


class Port:
    """`name` is its key within [radio], such as "inputs.0". One thread alone uses a port."""

    backlog = 0
    """The samples that the peer has yet to ask for."""

    def __init__(self, name: str, address: str) -> None:
        self.name, self.address = name, address
        self.meter = Meter()
        self.met = True
        """Whether a peer is at the other end, as far as can be told."""

    def __str__(self) -> str:
        return f"radio.{self.name} ({self.address})"

    def sockets(self) -> list[Any]:
        """Those that `serve` is waiting on."""
        return []

    def serve(self, readable: Collection[Any]) -> None:
        """Talk to the peer, without blocking."""

    def close(self) -> None:
        """Release the socket or the file."""


class Input(Port):
    available: int
    """The samples that can be taken now."""

    def take(self, count: int) -> Samples:
        raise NotImplementedError

    def check(self) -> None:
        """Raises RunError if what comes after the available samples is unusable."""


class Output(Port):
    def give(self, samples: Samples) -> None:
        raise NotImplementedError

    def annotate(self, annotation: Annotation) -> None:
        """Only a recording keeps these. It comes after the sample that it names was given."""
