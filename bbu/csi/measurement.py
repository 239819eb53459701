"""A sounding as a linear system: samples = A·gains + noise.

The gains, (unknowns, R, K, M), are each group's cascade Σ_n G[k,n]·H[n,m], and then the direct
link if there may be one. Row p of A is what the groups reflect in pattern p, and then a 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.surface import GroupedSurface


class Sensing:
    """Least squares for one set of patterns.

    A direct link is the same in every pattern, so taking out the patterns' mean removes it.
    The groups are solved for first, and the link is what they leave of the samples' mean.
    """

    def __init__(self, surface: GroupedSurface, codes: IntArray, direct: bool) -> None:
        self.codes = codes
        reflected = surface.coefficients(codes)
        A = reflected if reflected.imag.any() else reflected.real.copy()
        count, groups = A.shape
        self._mean = A.mean(axis=0, keepdims=True) if direct else None
        self._matrix = A if self._mean is None else A - self._mean
        self.rank: int = min(count - direct, groups)
        self.complete = self.rank == groups
        """Whether the patterns identify the gains."""
        self._inverse = _pseudo_inverse(self._matrix, float(surface.radii.max()))
        self.noise_gain = float(np.linalg.norm(self._inverse)) ** 2 / groups
        """The noise in a group's cascade after least squares, over a sample's noise."""

    def cascade(self, samples: ComplexArray) -> ComplexArray:
        """By least squares; with too few patterns, the solution of least norm."""
        centred = samples if self._mean is None else samples - samples.mean(axis=0)
        return _apply(self._inverse, centred)

    def visible(self, cascade: ComplexArray) -> ComplexArray:
        """What least squares would make of this cascade without noise."""
        return _apply(self._inverse, _apply(self._matrix, cascade))

    def gains(self, cascade: ComplexArray, samples: ComplexArray) -> ComplexArray:
        """The cascade, followed by the direct link that goes with it."""
        if self._mean is None:
            return cascade
        return np.concatenate([cascade, samples.mean(axis=0) - _apply(self._mean, cascade)])

    def replace_cascade(self, gains: ComplexArray, cascade: ComplexArray) -> ComplexArray:
        """Other gains with the same mean over the patterns, which is what is known best."""
        if self._mean is None:
            return cascade
        return np.concatenate([cascade, gains[-1] + _apply(self._mean, gains[:-1] - cascade)])


@dataclass(frozen=True)
class PilotSamples:
    samples: ComplexArray
    """(P, R, K, M)."""
    noise: float
    """The variance in a group's cascade after least squares, from receiver and quantizer."""
    sensing: Sensing


def _pseudo_inverse(A: RealArray | ComplexArray, scale: float) -> RealArray | ComplexArray:
    wide = A.shape[0] <= A.shape[1]
    rows = A if wide else A.conj().T
    gram = rows @ rows.conj().T
    gram.flat[:: len(gram) + 1] += 1e-9 * scale**2  # centred patterns are dependent
    inverse: NDArray[Any] = np.linalg.solve(gram, rows)
    return inverse.conj().T if wide else inverse


def _apply(matrix: RealArray | ComplexArray, values: ComplexArray) -> ComplexArray:
    """Along the first axis. A real matrix treats both parts alike, at half the cost."""
    columns = np.ascontiguousarray(values).reshape(len(values), -1).view(matrix.dtype)
    return (matrix @ columns).view(np.complex128).reshape(-1, *values.shape[1:])
