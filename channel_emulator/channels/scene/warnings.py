"""Placings that are allowed, but are unlikely to be meant."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from channel_emulator.channels.scene.layout import IN_PLANE_M, Layout
from riscore.arrays import RealArray
from riscore.scenario import Scenario

_HIDDEN_DB = 10
"""Walls that take this much from the first hop are warned of."""


def placing_warnings(
    scenario: Scenario, layout: Layout, places_m: RealArray | None
) -> Iterator[str]:
    """A surface that is not lit, has UEs behind it, or overlaps another.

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
