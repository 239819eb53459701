"""Array responses, and scattering around a nominal direction."""

import math

import numpy as np

from riscore.arrays import ComplexArray, RealArray
from riscore.scenario.settings.radio import BaseStation, Ris

_REACH = 5.0
"""Standard deviations of angle that the quadrature covers; 6e-7 of the power lies beyond."""
_BATCH_ENTRIES = 2**20


def gaussian(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Independent CN(0, 1) entries."""
    return (rng.standard_normal((*shape, 2)) * math.sqrt(0.5)).view(np.complex128)[..., 0]


def bs_response(bs: BaseStation) -> ComplexArray:
    """The base station's response towards the surface, shape (M,)."""
    cycles = bs.spacing_wavelengths * math.sin(math.radians(bs.departure_deg))
    return _ramp(np.array(cycles), bs.antennas)


def ris_response(ris: Ris, azimuth: float, elevation: float) -> ComplexArray:
    """The surface's response, shape (N,), to a plane wave. Angles are in radians."""
    down, across = _ramps(ris, np.array(azimuth), np.array(elevation))
    return np.outer(down, across).ravel()


class Scattering:
    """Gaussian local scattering: vectors CN(0, C) with C = E[r(az + η₁, el + η₂)·r(…)ᴴ].

    The expectation is a trapezoid rule, whose error falls exponentially for such an integrand.
    Giving each node of the rule an independent Gaussian amplitude draws from exactly that C
    without forming or factoring it, so large surfaces stay cheap.
    """

    def __init__(self, ris: Ris, spread: float) -> None:
        self._ris = ris
        width = (ris.columns - 1) * ris.column_spacing_wavelengths
        height = (ris.rows - 1) * ris.row_spacing_wavelengths
        self._azimuths, by_azimuth = _rule(spread, width)
        self._elevations, by_elevation = _rule(spread, math.hypot(width, height))
        self._weights = np.outer(by_elevation, by_azimuth)[..., None]

    @property
    def paths(self) -> tuple[int, int]:
        return len(self._elevations), len(self._azimuths)

    def combine(self, amplitudes: ComplexArray, azimuth: float, elevation: float) -> ComplexArray:
        """Sum the paths. `amplitudes` is (*paths, count) and the result is (N, count)."""
        ris, count = self._ris, amplitudes.shape[-1]
        total = np.zeros((ris.rows, ris.columns * count), dtype=np.complex128)
        batch = max(1, _BATCH_ENTRIES // (ris.columns * max(count, len(self._azimuths))))
        for start in range(0, len(self._elevations), batch):
            part = slice(start, start + batch)
            elevations = elevation + self._elevations[part, None]
            down, across = _ramps(ris, azimuth + self._azimuths, elevations)
            rows = across.swapaxes(1, 2) @ (self._weights[part] * amplitudes[part])
            total += down[:, 0].T @ rows.reshape(len(rows), -1)
        return total.reshape(ris.elements, count)

    def draw(
        self, rng: np.random.Generator, azimuth: float, elevation: float, count: int
    ) -> ComplexArray:
        """Independent vectors, shape (N, count)."""
        batch = max(1, _BATCH_ENTRIES // math.prod(self.paths))
        parts = [
            self.combine(gaussian(rng, *self.paths, min(batch, count - done)), azimuth, elevation)
            for done in range(0, count, batch)
        ]
        return np.hstack(parts)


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
    steps[...] = np.exp(2j * np.pi * cycles)[..., None]
    steps[..., 0] = 1
    return steps.cumprod(axis=-1)
