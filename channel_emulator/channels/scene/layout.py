"""Where a scene's elements, antennas and walls are, and the line of sight to any place.

Over d metres, with the link's exponent α, it has the phase −2πd/λ and the amplitude

    √(A·cos ψ / 4π) · d^(−α/2)    between an antenna and an element, and 0 from behind,
    λ/4π · d^(−α/2)               between two antennas,

for an element of area A, ψ off its normal. `scene.loss_at_1m_db` replaces the first factors.

`placing_warnings` names the placings that are unlikely to be meant.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from riscore.arrays import RealArray
from riscore.scenario import Scenario

LIGHT_MPS = 299_792_458.0
ON_WALL_M = 1e-3
"""What stands this close to a wall hangs on it, and is not hidden by it."""
IN_PLANE_M = 1e-9
_HIDDEN_DB = 10
"""Walls that take this much from the first hop are warned of."""


@dataclass(frozen=True)
class Hops:
    """Lines of sight from some places, (…), to each element and then to each antenna."""

    amplitudes: RealArray
    """Shape (…, N + M), with the walls' losses."""
    distances_m: RealArray
    """Shape (…, N + M)."""
    to_centres_m: RealArray
    """The distance to each array's centre, shape (…, panels + 1)."""


class Layout:
    """A scene's fixed parts. The arrays are the panels in their order, then the base station.

    >>> layout = Layout(Scenario().with_overrides({"channel.model": "scene"}))
    >>> layout.to_ues(np.array([[10.0, 20.0, 1.5]])).amplitudes.shape
    (1, 68)
    """

    def __init__(self, scenario: Scenario) -> None:
        s, bs, parts = scenario, scenario.bs, scenario.ris.parts
        self.wavelength_m = wavelength_m = LIGHT_MPS / s.carrier.frequency_hz
        self.centres_m = np.array([*(ris.position_m for ris in parts), bs.position_m])
        to_panels = self.centres_m[:-1].mean(axis=0) - self.centres_m[-1]
        self.axes = np.array([*(_axes(ris.facing) for ris in parts), _axes(bs.facing or to_panels)])
        """Each array's normal, and its right and up as seen from the front: (arrays, 3, 3)."""
        grids = [
            _grid(r.rows, r.columns, r.row_spacing_wavelengths, r.column_spacing_wavelengths)
            for r in parts
        ] + [_grid(1, bs.antennas, 0.0, bs.spacing_wavelengths)]
        self.array_of = np.repeat(np.arange(len(grids)), list(map(len, grids)))
        """For each element and each antenna."""
        self.offsets_m = wavelength_m * np.concatenate(
            [grid @ axes[1:] for grid, axes in zip(grids, self.axes, strict=True)]
        )
        """Of each element and each antenna from its array's centre."""
        self.radius_m = math.sqrt((self.offsets_m**2).sum(axis=1).max())
        """Of the largest array."""
        self.walls = np.array(s.scene.walls).reshape(-1, 5)
        self._elements = s.ris.elements

        areas = [ris.row_spacing_wavelengths * ris.column_spacing_wavelengths for ris in parts]
        self._scales = wavelength_m * np.sqrt(np.array([*areas, 1 / (4 * np.pi)]) / (4 * np.pi))
        self._cosine_powers = np.array([0.5] * len(parts) + [0.0])
        if s.scene.loss_at_1m_db is not None:
            self._scales[:], self._cosine_powers[:] = 10 ** (-s.scene.loss_at_1m_db / 20), 0
        self._scales[-1] *= s.may_have_direct_link
        own = s.scene.bs_ris_exponent, s.scene.ris_ue_exponent, s.scene.bs_ue_exponent
        first, second, direct = (s.channel.path_loss_exponent if e is None else e for e in own)
        self._first_powers = -(first / 2 + self._cosine_powers)[self.array_of]
        self._ue_powers = -(self.by_array(second, direct) / 2 + self._cosine_powers)[self.array_of]

        # Squares are taken from the first panel, so that large coordinates cost no precision.
        points = (self.centres_m - self.centres_m[0])[self.array_of] + self.offsets_m
        self._points, self._squares = np.ascontiguousarray(-2 * points.T), (points**2).sum(axis=1)
        self._normals = self.axes[:, 0] * self.by_array(1.0, 0.0)[:, None]

    def by_array(self, of_panels: float, of_bs: float) -> RealArray:
        return np.array([of_panels] * (len(self.centres_m) - 1) + [of_bs])

    def to_ues(self, places_m: RealArray) -> Hops:
        """For places of shape (…, 3)."""
        return self._hops(places_m, places_m, self._ue_powers)

    def to_bs(self) -> Hops:
        """From each of the M antennas. Only the first N of each row mean anything."""
        centre = self.centres_m[-1]
        return self._hops(centre + self.offsets_m[self._elements :], centre, self._first_powers)

    def depths_m(self, places_m: RealArray) -> RealArray:
        """How far each place is in front of each array, (…, arrays); 0 for the base station."""
        depths: RealArray = ((places_m[..., None, :] - self.centres_m) * self._normals).sum(axis=-1)
        return depths

    def directions(self, places_m: RealArray) -> RealArray:
        """Azimuth and elevation from each array, (…, arrays, 2), as `ris_response` takes them.

        Its rows count upwards and a scene's downwards, so the elevation is negated.
        """
        seen = (self.axes @ (places_m[..., None, :] - self.centres_m)[..., None])[..., 0]
        front, right, up = np.moveaxis(seen, -1, 0)
        return np.stack([np.arctan2(right, front), -np.arctan2(up, np.hypot(front, right))], -1)

    def wall_losses_db(self, places_m: RealArray) -> RealArray:
        """On the way from each place to each array's centre, shape (…, arrays).

        A hop through the very joint of two walls in a row crosses one of them.
        """
        starts, ends, losses_db = self.walls[:, :2], self.walls[:, 2:4], self.walls[:, 4]
        along = (ends - starts) / np.hypot(*(ends - starts).T)[:, None]
        places, centres = places_m[..., None, None, :2], self.centres_m[:, None, :2]
        here, there = _cross(along, places - starts), _cross(along, centres - starts)
        apart = (here * there < 0) & (abs(here) > ON_WALL_M) & (abs(there) > ON_WALL_M)
        hop = places - centres
        between = (_cross(hop, starts - centres) > 0) != (_cross(hop, ends - centres) > 0)
        crossed: RealArray = (apart & between) @ losses_db
        return crossed

    def _hops(self, places_m: RealArray, centres_m: RealArray, powers: RealArray) -> Hops:
        """Walls and sides are judged from `centres_m`. cos ψ is depth / d; `powers` have that d."""
        offsets = centres_m[..., None, :] - self.centres_m
        depths = self.depths_m(places_m)
        gains = self._scales * np.maximum(depths, 0) ** self._cosine_powers
        gains *= (depths if centres_m is places_m else self.depths_m(centres_m)) > -IN_PLANE_M
        if len(self.walls):
            gains *= 10 ** (self.wall_losses_db(centres_m) / -20)
        places = places_m - self.centres_m[0]
        squares = places @ self._points
        squares += self._squares
        squares += (places**2).sum(axis=-1, keepdims=True)
        nearest = self.wavelength_m / (4 * math.pi)  # where free space has a gain of 1
        distances = np.sqrt(np.maximum(squares, nearest**2, out=squares), out=squares)
        amplitudes = distances**powers
        amplitudes *= gains.take(self.array_of, axis=-1)
        return Hops(amplitudes, distances, np.sqrt((offsets**2).sum(axis=-1)))


def _axes(facing: ArrayLike) -> RealArray:
    """An array that faces straight up or down has its rows along x. No direction means +y."""
    x, y, z = np.asarray(facing, np.float64).tolist()
    if not (length := math.hypot(x, y, z)):
        return _axes((0, 1, 0))
    level = math.hypot(x, y)
    a, b = (-y / level, x / level) if level > 1e-9 * length else (-1.0, 0.0)
    x, y, z = x / length, y / length, z / length
    return np.array([[x, y, z], [a, b, 0], [-z * b, z * a, x * b - y * a]])


def _grid(rows: int, columns: int, down: float, across: float) -> RealArray:
    """Right and up from the centre, row by row from the top left: (rows·columns, 2)."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    return np.column_stack([(column - (columns - 1) / 2) * across, ((rows - 1) / 2 - row) * down])


def _cross(one: RealArray, other: RealArray) -> RealArray:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]


def placing_warnings(
    scenario: Scenario, layout: Layout, places_m: RealArray | None
) -> Iterator[str]:
    """Allowed, but hardly meant: a surface that is not lit, has UEs behind it, or overlaps another.

    `places_m` are the UEs', or None if they may be anywhere in their area.
    """
    s, bs_m = scenario, layout.centres_m[-1]
    names = [f"the surface {panel.name}".rstrip() for panel in s.surfaces]
    blind_m = IN_PLANE_M if s.scene.loss_at_1m_db is None else -IN_PLANE_M  # edge-on, no aperture
    if places_m is None:
        (x0, y0), (x1, y1) = s.ue.area_m
        corners_m = np.array([[x, y, s.ue.height_m] for x in (x0, x1) for y in (y0, y1)])
        behind = layout.depths_m(corners_m).min(axis=0)[None] < -IN_PLANE_M
        ues = ["a UE in some or all of ue.area_m"]
    else:
        behind = layout.depths_m(places_m) < blind_m
        key = "in ue.area_m" if s.ue.positions_m is None else "ue.positions_m.{}"
        ues = [f"UE {user} ({key.format(user)})" for user in range(s.ue.count)]
    for number, (panel, name) in enumerate(zip(s.surfaces, names, strict=True)):
        remedy = f"change {panel.key('ris.facing')} or {panel.key('ris.position_m')}"
        if layout.depths_m(bs_m)[number] < blind_m:
            yield (
                f"the base station (bs.position_m) is behind {name} or edge-on to it, so that "
                f"surface reflects nothing: {remedy}"
            )
        elif (loss_db := layout.wall_losses_db(bs_m)[number]) >= _HIDDEN_DB:
            yield (
                f"the base station (bs.position_m) cannot see {name}, as scene.walls take "
                f"{loss_db:g} dB from that hop: change {panel.key('ris.position_m')}"
            )
        for user in np.flatnonzero(behind[:, number]):
            yield f"{ues[user]} is behind {name} or edge-on, and gets nothing from it: {remedy}"
    for one, other in combinations(range(len(names)), 2):
        if _overlap(layout, one, other):
            keys = " or ".join(s.surfaces[n].key("ris.position_m") for n in (one, other))
            yield f"{names[one]} overlaps {names[other]}: change {keys}"


def _overlap(layout: Layout, one: int, other: int) -> bool:
    """Whether two panels face the same way in one plane, with elements among each other's."""
    axes = layout.axes[one]
    front, *across = abs(axes @ (layout.centres_m[other] - layout.centres_m[one]))
    if front > layout.wavelength_m / 4 or not np.allclose(axes, layout.axes[other]):
        return False
    offsets_m = (layout.offsets_m[layout.array_of == n] @ axes[1:].T for n in (one, other))
    return bool((across <= sum(each.max(axis=0) for each in offsets_m) + IN_PLANE_M).all())
