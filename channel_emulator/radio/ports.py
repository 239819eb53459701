"""Where samples come in and go out. Each port keeps its own level, peak and spectrum."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import RealArray

Samples = NDArray[np.complex64]

BINS = 256
_TAPER = np.hanning(BINS + 1)[:-1].astype(np.float32)
_LOOK = 32 * BINS
_LONGEST_GAP = 2**20
_FLOOR = 1e-20


class Annotation(NamedTuple):
    """A configuration takes effect."""

    sample: int
    label: str
    comment: str


class Meter:
    """Level and peak over all samples, and a spectrum from stretches spread over the stream."""

    def __init__(self) -> None:
        self.samples = 0
        self.active = 0
        """Samples that are not zero."""
        self.energy = self.peak = 0.0
        self._spectrum = np.zeros(BINS)
        self._covered = self._next_look = 0
        self._look: list[Samples] = []

    def add(self, samples: Samples, energy: float, peak: float, active: int) -> None:
        self.energy, self.peak = self.energy + energy, max(self.peak, peak)
        self.samples, self.active = self.samples + len(samples), self.active + active
        if self.samples > self._next_look:
            self._look.append(samples[-_LOOK:].copy())
            if sum(map(len, self._look)) >= _LOOK:
                self.finish()

    def finish(self) -> None:
        """Count the stretch at hand, for as many samples as have passed since the one before."""
        look, self._look = np.concatenate([np.empty(0, np.complex64), *self._look]), []
        if count := len(look) // BINS:
            bins = np.fft.fft(look[: count * BINS].reshape(count, BINS) * _TAPER)
            power = (abs(bins).astype(float) ** 2).mean(axis=0) / (BINS * (_TAPER @ _TAPER))
            self._spectrum = self._spectrum + power * (self.samples - self._covered)
            self._covered = self.samples
            self._next_look = self.samples + min(self.samples // 8, _LONGEST_GAP)

    def spectrum_dbfs(self) -> RealArray | None:
        """The power in each bin, from the lowest frequency up. The bins add up to the level."""
        if not self._covered:
            return None
        return 10 * np.log10(np.maximum(np.fft.fftshift(self._spectrum) / self._covered, _FLOOR))


def decibels(power: float) -> float | None:
    return round(10 * math.log10(power), 2) if power else None


class Port:
    """`name` is its key within [radio], such as "inputs.0". One thread alone uses a port."""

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
    backlog = 0
    """The samples that the peer has yet to ask for."""

    def give(self, samples: Samples) -> None:
        raise NotImplementedError

    def annotate(self, annotation: Annotation) -> None:
        """Only a recording keeps these. It comes after the sample that it names was given."""
