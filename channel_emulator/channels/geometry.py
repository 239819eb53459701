"""Array responses, and scattering around a nominal direction."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import product

import numpy as np

from riscore.arrays import ComplexArray, RealArray
from riscore.scenario.settings.radio import BaseStation, Ris

_REACH = 5.0
"""Standard deviations of angle that the quadrature covers; 6e-7 of the power lies beyond."""
_BATCH_ENTRIES = 2**20
_SHORT_RAMP = 16
_TOGETHER_ENTRIES = 2**15
"""Directions are taken together while their arrays stay this small."""
_GAUSSIAN_WORK, _RAMP_WORK = 150, 50
"""The complex multiplications that take as long as a Gaussian amplitude, and as a ramp's step."""

Angles = float | RealArray
"""In radians."""


def gaussian(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Independent CN(0, 1) entries."""
    return (rng.standard_normal((*shape, 2)) * math.sqrt(0.5)).view(np.complex128)[..., 0]


def bs_response(bs: BaseStation) -> ComplexArray:
    """The base station's response towards the surface, shape (M,)."""
    cycles = bs.spacing_wavelengths * math.sin(math.radians(bs.departure_deg))
    return _ramp(np.array(cycles), bs.antennas)


def ris_response(ris: Ris, azimuth: Angles, elevation: Angles) -> ComplexArray:
    """The surface's response, shape (..., N), to plane waves."""
    down, across = _ramps(ris, np.asarray(azimuth), np.asarray(elevation))
    return (down[..., None] * across[..., None, :]).reshape(*down.shape[:-1], -1)


class Scattering:
    """Gaussian local scattering: vectors CN(0, C) with C = E[r(az + η₁, el + η₂)·r(…)ᴴ].

    The expectation is a trapezoid rule, whose error falls exponentially for such an integrand.
    (The closed form for small angles is too coarse at a spread of 15°.)
    Giving each node of the rule an independent Gaussian amplitude draws from exactly that C
    without forming or factoring it, so large surfaces stay cheap.
    """

    def __init__(self, ris: Ris, spread: float) -> None:
        self._ris = ris
        self.length_wavelengths = max(
            ris.rows * ris.row_spacing_wavelengths, ris.columns * ris.column_spacing_wavelengths
        )
        width = (ris.columns - 1) * ris.column_spacing_wavelengths
        height = (ris.rows - 1) * ris.row_spacing_wavelengths
        self._azimuths, by_azimuth = _rule(spread, width)
        self._elevations, by_elevation = _rule(spread, math.hypot(width, height))
        self._weights = np.outer(by_elevation, by_azimuth)[..., None]
        self.paths = len(self._elevations), len(self._azimuths)
        self._batch = max(1, _BATCH_ENTRIES // math.prod(self.paths))
        self._ramps = lru_cache(maxsize=4)(self._path_ramps)  # the first hop's direction is fixed

    def work(self, count: int) -> int:
        """What `count` vectors from one direction cost, counted in complex multiplications."""
        (elevations, azimuths), ris = self.paths, self._ris
        each = elevations * (azimuths * (ris.columns + _GAUSSIAN_WORK) + ris.elements)
        batches = -(-count // self._batch)
        return count * each + batches * elevations * azimuths * ris.columns * _RAMP_WORK

    def combine(self, amplitudes: ComplexArray, azimuth: Angles, elevation: Angles) -> ComplexArray:
        """Sum the paths. `amplitudes` is (..., *paths, count) and the result is (..., N, count)."""
        ris, lead, count = self._ris, amplitudes.shape[:-3], amplitudes.shape[-1]
        total = np.zeros((*lead, ris.rows, ris.columns * count), dtype=np.complex128)
        batch = max(1, _BATCH_ENTRIES // (ris.columns * max(count, len(self._azimuths))))
        directions = (tuple(np.ravel(angles).tolist()) for angles in (azimuth, elevation))
        ramps = partial(self._ramps, *directions)
        for start in range(0, len(self._elevations), batch):
            part = slice(start, start + batch)
            down, across = ramps(start, start + batch)
            rows = across @ (self._weights[part] * amplitudes[..., part, :, :])
            total += (down @ rows.reshape(*rows.shape[:2], -1)).reshape(total.shape)
        return total.reshape(*lead, ris.elements, count)

    def draw(
        self, rngs: Sequence[np.random.Generator], directions: RealArray, count: int
    ) -> ComplexArray:
        """Independent vectors, shape (U, N, count), from each of U generators and directions."""
        vectors = np.empty((len(rngs), self._ris.elements, count), np.complex128)
        together = max(
            1, _TOGETHER_ENTRIES // (math.prod(self.paths) * (self._ris.columns + count))
        )
        for first, done in product(range(0, len(rngs), together), range(0, count, self._batch)):
            group, size = slice(first, first + together), min(self._batch, count - done)
            amplitudes = np.array([gaussian(rng, *self.paths, size) for rng in rngs[group]])
            vectors[group, :, done : done + size] = self.combine(amplitudes, *directions[group].T)
        return vectors

    def _path_ramps(
        self, azimuths: tuple[float, ...], elevations: tuple[float, ...], start: int, stop: int
    ) -> tuple[ComplexArray, ComplexArray]:
        """For E of the elevations: shapes (U, rows, E) and (U, E, columns, azimuths)."""
        down, across = _ramps(
            self._ris,
            np.array(azimuths)[:, None, None] + self._azimuths,
            np.array(elevations)[:, None, None] + self._elevations[start:stop, None],
        )
        return down[:, :, 0].swapaxes(1, 2), across.swapaxes(2, 3)


class Uncorrelated:
    """Scattering that is CN(0, I), from whatever direction."""

    length_wavelengths = 0.0
    """Its cost does not grow with the surface's length."""

    def __init__(self, ris: Ris) -> None:
        self._elements = ris.elements

    def work(self, count: int) -> int:
        return count * self._elements * _GAUSSIAN_WORK

    def draw(
        self, rngs: Sequence[np.random.Generator], directions: RealArray, count: int
    ) -> ComplexArray:
        return np.array([gaussian(rng, self._elements, count) for rng in rngs])


def _rule(spread: float, aperture_wavelengths: float) -> tuple[RealArray, RealArray]:
    """Angle offsets and the square roots of their weights, fine enough for the aperture."""
    bandwidth = spread * (2 * math.pi * aperture_wavelengths + 4) + 6
    half = math.ceil(_REACH * bandwidth / (2 * math.pi))
    deviations = np.linspace(-_REACH, _REACH, 2 * half + 1)
    weights = np.exp(-(deviations**2) / 2)
    return spread * deviations, np.sqrt(weights / weights.sum())


def _ramps(ris: Ris, azimuth: RealArray, elevation: RealArray) -> tuple[ComplexArray, ComplexArray]:
    down = ris.row_spacing_wavelengths * np.sin(elevation)
    across = ris.column_spacing_wavelengths * np.sin(azimuth) * np.cos(elevation)
    return _ramp(down, ris.rows), _ramp(across, ris.columns)


def _ramp(cycles: RealArray, length: int) -> ComplexArray:
    """exp(j2π·cycles·n) for n = 0 … length − 1, along a new last axis."""
    steps = np.empty((*np.shape(cycles), length), dtype=np.complex128)
    step = np.exp(2j * np.pi * cycles)
    steps[..., 0] = 1
    if length <= _SHORT_RAMP and step.size > length**2:  # cumprod is slow over many short rows
        for n in range(1, length):
            np.multiply(steps[..., n - 1], step, out=steps[..., n])
        return steps
    steps[..., 1:] = step[..., None]
    return steps.cumprod(axis=-1)
