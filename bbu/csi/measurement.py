"""A sounding as a linear system: samples = A·gains + noise.

The gains, (unknowns, R, K, M), are each group's cascade Σ_n G[k,n]·H[n,m], and then the direct
link if there may be one. Row p of A is what the groups reflect in pattern p, and then a 1.
"""

from dataclasses import dataclass

import numpy as np

from riscore import Scenario
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.errors import Refused
from riscore.radio.patterns import patterns
from riscore.radio.schedule import pattern_count, pilot_length
from riscore.radio.surface import measured_states
from riscore.wire.bitfields import packed_size, unpack
from riscore.wire.packets import Sounding


class Sensing:
    """The matrix A of one set of patterns, with its pseudo-inverse."""

    def __init__(self, scenario: Scenario, codes: IntArray) -> None:
        self.codes = codes
        states = measured_states(scenario)
        real = not states[np.bincount(codes.ravel(), minlength=len(states)) > 0].imag.any()
        A = (states.real if real else states)[codes]
        if scenario.may_have_direct_link:
            A = np.hstack([A, np.full((len(A), 1), 1.0)])
        self.matrix = A
        adjoint = A.conj().T
        self.complete = len(A) >= len(adjoint)
        """Whether the patterns identify the gains."""
        if self.complete:
            self.inverse = np.linalg.solve(adjoint @ A, adjoint)
        else:
            self.inverse = np.linalg.solve(A @ adjoint, A).conj().T
        self.noise_gains: RealArray = np.linalg.norm(self.inverse, axis=1) ** 2
        """For each unknown, its noise after least squares over a sample's noise."""

    def measure(self, gains: ComplexArray) -> ComplexArray:
        return _apply(self.matrix, gains)

    def solve(self, samples: ComplexArray) -> ComplexArray:
        """Least squares; with too few patterns, the solution of least norm."""
        return _apply(self.inverse, samples)


@dataclass(frozen=True)
class Measurement:
    samples: ComplexArray
    """(P, R, K, M)."""
    noise: float
    """Each sample's variance, from the receiver and from the quantizer."""
    sensing: Sensing


class SoundingReader:
    """Turns the AAS's packets into measurements."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = s = scenario
        self._shape = pattern_count(s), s.carrier.blocks, s.ue.count, s.bs.antennas
        self._parts = 2 * int(np.prod(self._shape))
        self._thermal = s.ue.noise_w / (s.ue.power_w * pilot_length(s))
        self._sensing: Sensing | None = None

    def check(self, packet: Sounding) -> None:
        size = packed_size(self._parts * self._scenario.csi.bits)
        if len(packet.payload) != size or not packet.step > 0:
            raise Refused("range")

    def sensing(self, frame: int) -> Sensing:
        codes = patterns(self._scenario, frame)
        if self._sensing is None or not np.array_equal(codes, self._sensing.codes):
            self._sensing = Sensing(self._scenario, codes)
        return self._sensing

    def read(self, packet: Sounding) -> Measurement:
        bits = self._scenario.csi.bits
        parts = (unpack([packet.payload], self._parts, bits) - (2**bits - 1) / 2) * packet.step
        samples = parts.view(np.complex128).reshape(self._shape)
        noise = self._thermal + packet.step**2 / 6
        return Measurement(samples, noise, self.sensing(packet.sequence))


def _apply(matrix: RealArray | ComplexArray, values: ComplexArray) -> ComplexArray:
    """Along the first axis. A real matrix treats both parts alike, at half the cost."""
    columns = np.ascontiguousarray(values).reshape(len(values), -1).view(matrix.dtype)
    return (matrix @ columns).view(np.complex128).reshape(-1, *values.shape[1:])
