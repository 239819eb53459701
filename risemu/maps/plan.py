"""A scene seen from above, with its walls, arrays, UEs and beams: as plain data, or drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from channel_emulator.channels.scene.layout import Layout
from channel_emulator.channels.scene.timeline import SceneSource
from riscore.arrays import ComplexArray, RealArray
from riscore.scenario import Scenario
from risemu.maps.fields import Grid, beams

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

Plan = dict[str, Any]
_RANGE_DB = 30
_MARGIN = 0.12
_NARROWEST = 0.4
"""The shorter side of a plan, as a share of the longer."""
_DRAWN_POINTS = 120
_BS, _SURFACE, _UE = "#D55E00", "#CC79A7", "white"


def plan_data(
    scenario: Scenario,
    frame: int = 0,
    W: ComplexArray | None = None,
    theta: ComplexArray | None = None,
    *,
    positions_m: ArrayLike | None = None,
    extent: Sequence[float] | None = None,
    points: int = 48,
) -> Plan:
    """The scene in a frame, in types that JSON can hold.

    With a precoder and a surface, `beams` has each UE's layer over N0 in dB, as [UE][y][x], on
    `points` along the longer side. `positions_m` stand in for the UEs' places, and `extent` is
    [x0, y0, x1, y1].

    >>> plan = plan_data(Scenario().with_overrides({"channel.model": "scene"}))
    >>> plan["surfaces"][0]["position_m"], len(plan["ues"]), plan["beams"]
    ([0.0, 0.0, 3.0], 3, None)
    """
    now = scenario.at(frame)
    layout = Layout(now)
    visited = []
    if positions_m is None:
        source = SceneSource(scenario)
        positions_m = source.positions(frame)
        ends = () if source.draws_anew or scenario.run.endless else (0, scenario.run.frames)
        visited = [source.positions(end)[:, :2] for end in ends]
    places_m = np.array(positions_m, np.float64)
    area_m = None if now.ue.positions_m else [list(corner) for corner in now.ue.area_m]
    shown = layout.centres_m[:, :2], layout.walls[:, :4], places_m[:, :2], area_m or [], visited
    *panels, bs = (
        {"position_m": centre.tolist(), "facing": axes[0].tolist()}
        for centre, axes in zip(layout.centres_m, layout.axes, strict=True)
    )
    velocities = now.ue.velocities_mps or [(0.0, 0.0, 0.0)] * len(places_m)
    for placed, panel in zip(panels, now.surfaces, strict=True):
        width = panel.ris.columns * panel.ris.column_spacing_wavelengths
        placed |= {"name": panel.name, "width_m": width * layout.wavelength_m}
    plan: Plan = {
        "extent_m": list(extent or _around(*shown)),
        "height_m": float(places_m[:, 2].mean()),
        "walls": layout.walls.tolist(),
        "bs": bs,
        "surfaces": panels,
        "ues": [
            {"position_m": place, "velocity_mps": list(velocity)}
            for place, velocity in zip(places_m.tolist(), velocities, strict=True)
        ],
        "area_m": area_m,
        "beams": None,
    }
    if W is not None and theta is not None:
        grid = _even_grid(plan, points)
        snr_db = beams(scenario, frame, grid, W, theta).round(1)
        plan["beams"] = {
            "x_m": grid.x_m.tolist(),
            "y_m": grid.y_m.tolist(),
            "snr_db": np.ma.masked_invalid(snr_db).tolist(),
        }
    return plan


def draw_plan(
    axes: "Axes", scenario: Scenario, frame: int, W: ComplexArray | None, theta: ComplexArray | None
) -> "AxesImage | None":
    """Draw the scene in a frame, over the strongest beam at each point.

    It returns the beams' image, for a colour bar, if a precoder and a surface are given.
    """
    plan, image = plan_data(scenario, frame), None
    if W is not None and theta is not None:
        grid = _even_grid(plan, _DRAWN_POINTS)
        snr_db = beams(scenario, frame, grid, W, theta)
        image = draw_field(axes, grid, snr_db.max(axis=0), beam_range(snr_db, grid, plan))
    draw_things(axes, plan)
    return image


def colour_range(snr_db: RealArray) -> tuple[float, float]:
    """From the weakest points that are of any use. The few beside an array are left above it."""
    finite = snr_db[np.isfinite(snr_db)]
    low, top = np.percentile(finite, [1, 99]) if len(finite) else (0.0, 0.0)
    return float(max(low, min(0, top - _RANGE_DB))), float(max(top, low + 1))


def beam_range(beam_db: RealArray, grid: Grid, plan: Plan) -> tuple[float, float]:
    """Around what the UEs get, or else the direct link would outshine every reflected beam."""
    x_m, y_m, _ = np.array([ue["position_m"] for ue in plan["ues"]]).T[..., None]
    rows, columns = abs(grid.y_m - y_m).argmin(axis=1), abs(grid.x_m - x_m).argmin(axis=1)
    best_db = float(beam_db[np.arange(len(beam_db)), rows, columns].max())
    return (best_db - _RANGE_DB + 5, best_db + 10) if best_db > -np.inf else colour_range(beam_db)


def draw_field(
    axes: "Axes",
    grid: Grid,
    values: RealArray,
    limits: tuple[float, float],
    colours: str = "viridis",
) -> "AxesImage":
    """Points without a path are grey."""
    x0, y0, x1, y1 = grid.extent_m
    dx, dy = (x1 - x0) / (grid.columns - 1) / 2, (y1 - y0) / (grid.rows - 1) / 2
    axes.set_facecolor("#D9D9D9")
    axes.grid(visible=False)
    return axes.imshow(
        values,
        origin="lower",
        extent=(x0 - dx, x1 + dx, y0 - dy, y1 + dy),
        interpolation="nearest",
        cmap=colours,
        vmin=limits[0],
        vmax=limits[1],
    )


def draw_things(axes: "Axes", plan: Plan) -> None:
    """The walls, the arrays with their normals, and the UEs with their directions."""
    from matplotlib.collections import LineCollection
    from matplotlib.patches import Rectangle
    from matplotlib.patheffects import withStroke

    x0, y0, x1, y1 = plan["extent_m"]
    step = 0.06 * max(x1 - x0, y1 - y0)
    halo = [withStroke(linewidth=2.2, foreground="white")]

    def mark(label: str, thing: dict[str, list[float]], heading: str, **style: Any) -> None:
        """The label goes on the side that the arrow leaves free."""
        at, towards = np.array(thing["position_m"][:2]), np.array(thing[heading][:2])
        axes.plot(*at, linestyle="", markeredgecolor="black", markeredgewidth=0.7, **style)
        away = np.array([0.0, 1.0])
        if (length := np.hypot(*towards)) > 1e-9:
            away = -towards / length
            arrow = {"arrowstyle": "->", "path_effects": halo, "shrinkA": 4, "shrinkB": 0}
            axes.annotate("", tuple(at - step * away), tuple(at), arrowprops=arrow)
        text: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8, "path_effects": halo}
        offset = (0, 10 if away[1] > -0.3 else -10)
        axes.annotate(label, tuple(at), offset, textcoords="offset points", **text)

    walls = np.reshape(plan["walls"], (-1, 5))[:, :4].reshape(-1, 2, 2)
    edge = [withStroke(linewidth=3.6, foreground="white")]
    axes.add_collection(LineCollection(list(walls), colors="black", lw=2, path_effects=edge))
    if area := plan["area_m"]:
        width, height = np.subtract(area[1], area[0])
        axes.add_patch(Rectangle(area[0], width, height, fill=False, ls="--", lw=0.8, ec="black"))
    mark("BS", plan["bs"], "facing", marker="^", markersize=9, color=_BS)
    for surface in plan["surfaces"]:
        mark(surface["name"] or "RIS", surface, "facing", marker="s", markersize=7, color=_SURFACE)
    for number, ue in enumerate(plan["ues"]):
        mark(f"UE {number}", ue, "velocity_mps", marker="o", markersize=5, color=_UE)
    axes.set(xlim=(x0, x1), ylim=(y0, y1), aspect="equal", xlabel="x (m)", ylabel="y (m)")


def _around(*groups_m: ArrayLike) -> list[float]:
    """A rectangle with a margin, which is not too narrow to look at."""
    points_m = np.vstack([np.reshape(group, (-1, 2)) for group in groups_m])
    low, high = points_m.min(axis=0), points_m.max(axis=0)
    longer = max((high - low).max(), 1.0)
    half = np.maximum(high - low, _NARROWEST * longer) / 2 + _MARGIN * longer
    return [*((low + high) / 2 - half).tolist(), *((low + high) / 2 + half).tolist()]


def _even_grid(plan: Plan, points: int) -> Grid:
    """About as fine along x as along y."""
    x0, y0, x1, y1 = plan["extent_m"]
    sides = x1 - x0, y1 - y0
    columns, rows = (max(2, round(points * side / max(sides))) for side in sides)
    return Grid((x0, y0, x1, y1), round(plan["height_m"], 6), columns, rows)
