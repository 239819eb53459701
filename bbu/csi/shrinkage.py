"""Removing white noise by the correlation along the surface, over frequency and between antennas.

Along each of those axes a UE's cascade is turned into the eigenvectors of its own correlation.
Few paths then fill few coefficients, while the noise stays spread over all. Each coefficient gets
a Wiener gain. On a channel without correlation the gains come out equal, and nothing is lost.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from riscore.arrays import ComplexArray, IntArray, RealArray

_LONGEST_LEARNED = 64
"""Along a longer axis the eigenvectors are nearly the DFT's, which costs less."""
_OUTLIER = 3.0
"""A coefficient with more than this many times the noise's power keeps most of the excess."""


Grid = tuple[int, int]
"""A panel's rows and columns of groups."""


class Shrinkage:
    """The filter that suits one noisy cascade, (groups, R, K, M). Each panel has its own paths."""

    def __init__(
        self,
        cascade: ComplexArray,
        noise: RealArray,
        grids: Sequence[Grid],
        earlier: "Shrinkage | None" = None,
    ) -> None:
        """`noise` is the variance of an entry's error for each UE, (K,).

        The eigenvectors are those of an `earlier` filter for the same paths, if one is given.
        """
        sizes = np.prod(grids, axis=1)
        self._starts = sizes.cumsum()[:-1]
        self._panels: list[_PanelFilter] = [
            _PanelFilter(part, noise, grids[i], earlier._panels[i] if earlier else None)
            for i, part in enumerate(np.split(cascade, self._starts))
        ]
        self.cleaned = np.concatenate([panel.cleaned for panel in self._panels])
        self.kept: RealArray = sizes / len(cascade) @ [panel.kept for panel in self._panels]
        """For each UE, the share of a small change of the cascade that gets through."""

    def __call__(self, cascade: ComplexArray) -> ComplexArray:
        """Filter another cascade of the same paths, such as a prediction."""
        parts = zip(self._panels, np.split(cascade, self._starts), strict=True)
        return np.concatenate([panel(part) for panel, part in parts])


class _PanelFilter:
    def __init__(
        self, cascade: ComplexArray, noise: RealArray, grid: Grid, earlier: "_PanelFilter | None"
    ) -> None:
        _, blocks, users, antennas = self._shape = cascade.shape
        self._lengths = [n for n in (*grid, blocks, antennas) if n > 1] or [1]
        self._bases: list[ComplexArray | None] = earlier._bases if earlier else []
        coefficients = self._analyse(cascade)
        power = (coefficients.real**2 + coefficients.imag**2) / noise[:, None] + 1e-30
        prior = _separable_variance(power.reshape(users, *self._lengths)).reshape(users, -1)
        wiener, garrote = prior / (1 + prior), 1 - _OUTLIER / power
        self._gains = np.maximum(wiener, garrote)
        self.cleaned = self._synthesise(coefficients)
        self.kept: RealArray = np.where(garrote > wiener, 1, wiener).mean(axis=1)

    def __call__(self, cascade: ComplexArray) -> ComplexArray:
        return self._synthesise(self._analyse(cascade))

    def _analyse(self, cascade: ComplexArray) -> ComplexArray:
        """Each turn transforms the first axis and makes it the last. The first call learns."""
        values, users = cascade.transpose(2, 0, 1, 3), self._shape[2]
        for axis, length in enumerate(self._lengths):
            lines = values.reshape(users, length, -1).swapaxes(1, 2)
            if axis == len(self._bases):
                self._bases.append(_eigenvectors(lines) if length <= _LONGEST_LEARNED else None)
            basis = self._bases[axis]
            values = np.fft.fft(lines, norm="ortho") if basis is None else lines @ basis
        return values.reshape(users, -1)

    def _synthesise(self, coefficients: ComplexArray) -> ComplexArray:
        groups, blocks, users, antennas = self._shape
        values = coefficients * self._gains
        for length, basis in zip(self._lengths[::-1], self._bases[::-1], strict=True):
            lines = values.reshape(users, -1, length).swapaxes(1, 2)
            if basis is None:
                values = np.fft.ifft(lines, axis=1, norm="ortho")
            else:
                values = basis.conj() @ lines
        return values.reshape(users, groups, blocks, antennas).transpose(1, 2, 0, 3)


def _eigenvectors(lines: ComplexArray) -> ComplexArray:
    """Of each UE's correlation, from lines (K, count, length).

    The correlation is taken to depend on distance alone, so that few lines suffice.
    """
    users, _, length = lines.shape
    order, starts, counts, diagonal_of = _diagonals(length)
    products = (lines.conj().swapaxes(1, 2) @ lines).reshape(users, -1)
    by_distance = np.add.reduceat(products[:, order], starts, axis=1) / counts
    return np.asarray(np.linalg.eigh(by_distance[:, diagonal_of])[1])


@lru_cache(maxsize=8)
def _diagonals(length: int) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    diagonal_of = np.subtract.outer(np.arange(length), np.arange(length)) + length - 1
    counts = np.bincount(diagonal_of.ravel())
    order = np.argsort(diagonal_of, axis=None, kind="stable")
    return order, counts.cumsum() - counts, counts, diagonal_of


def _separable_variance(power: RealArray) -> RealArray:
    """The signal's variance in each coefficient, as a product of one profile along each axis.

    Powers are in units of the noise. Each profile is one scoring step of the Gaussian likelihood.
    """
    excess, axes = power - 1, tuple(range(1, power.ndim))
    variance: RealArray = np.empty_like(power)
    variance[...] = np.maximum(excess.mean(axis=axes, keepdims=True), 1e-2)
    for axis in axes:
        others = tuple(a for a in axes if a != axis)
        weights = variance / (1 + variance) ** 2
        seen = (weights * excess).sum(axis=others, keepdims=True)
        due = (weights * variance).sum(axis=others, keepdims=True)
        variance *= np.maximum(seen / due, 1e-2)
    return variance
