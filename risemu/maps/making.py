"""A map's numbers and its picture, from a scenario or from a run."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError
from riscore.radio.signal import rate_at
from riscore.scenario import Scenario
from risemu.folder.saving import creating, is_ours, mark_ours, replacing
from risemu.maps.fields import Grid, Progress, beams, coverage
from risemu.maps.plan import Plan, beam_range, colour_range, draw_field, draw_things, plan_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from risemu.folder.run import Run

Format = Literal["png", "pdf", "svg"]
_MOST_DRAWN = 12
"""The UEs whose beams are drawn. The numbers hold all."""
_PANEL_INCHES = 3.6


@dataclass(frozen=True)
class SceneMap:
    """SNRs in dB on a grid, as (y, x). No path is −inf."""

    plan: Plan
    grid: Grid
    frame: int
    snr_db_without: RealArray
    snr_db_with: RealArray
    """With the surfaces designed for one UE at each point."""
    beam_db: RealArray | None = None
    """Of a run: each UE's layer over N0, as (UE, y, x)."""

    def arrays(self) -> dict[str, Any]:
        """What map.npz holds."""
        grid = self.grid
        held = {"x_m": grid.x_m, "y_m": grid.y_m, "height_m": grid.height_m} | vars(self)
        return {k: v for k, v in held.items() if v is not None and k not in ("plan", "grid")}

    def figure(self) -> "Figure":
        """A run's beams, or else the SNR without and with the surfaces, and the rate gained."""
        from risemu.plotting import new_figure, styled

        shown = [self.snr_db_without, self.snr_db_with]
        titles = ["Direct link alone", "With the surface" + "s" * (len(self.plan["surfaces"]) > 1)]
        if self.beam_db is None:
            limits = colour_range(np.array(shown))
        else:
            limits = beam_range(self.beam_db, self.grid, self.plan)
            shown = list(self.beam_db[:_MOST_DRAWN])
            titles = [f"UE {user}'s beam in frame {self.frame}" for user in range(len(shown))]
        count = len(shown) + (self.beam_db is None)
        x0, y0, x1, y1 = self.grid.extent_m
        aspect, across = min(max((y1 - y0) / (x1 - x0), 0.3), 1.6), min(count, 3)
        down, width = math.ceil(count / across), _PANEL_INCHES * (1.5 if count == 1 else 1)
        size = across * width, down * ((width - 0.45) * aspect + 0.7) + 1.0
        figure, panels = new_figure(down, across, size, sharey=True)
        with styled():
            images = [
                draw_field(a, self.grid, v, limits) for a, v in zip(panels, shown, strict=False)
            ]
            bar = partial(figure.colorbar, location="bottom", shrink=0.9)
            label = f"SNR at a height of {self.grid.height_m:.3g} m (dB)"
            label += "; grey has no path" * bool(np.isneginf(shown).any())
            sharing = min(len(shown), across)
            bar(images[0], ax=panels[: len(shown)], label=label, extend="both", aspect=25 * sharing)
            if self.beam_db is None:
                titles.append("Rate gained")
                gained = self.rate_gained()
                top = float(np.percentile(gained, 99.9)) or 1.0
                image = draw_field(panels[2], self.grid, gained, (0, top), "cividis")
                bar(image, ax=panels[2], label="bit/s/Hz", aspect=25)
            for place, (axes, title) in enumerate(zip(panels, titles, strict=False)):
                draw_things(axes, self.plan)
                axes.set(title=title, ylabel="" if place % across else "y (m)")
            for axes in panels[count:]:
                axes.set_axis_off()
        return figure

    def rate_gained(self) -> RealArray:
        """What the surfaces add to log2(1 + SNR), in bit/s/Hz."""
        return rate_at(10 ** (self.snr_db_with / 10)) - rate_at(10 ** (self.snr_db_without / 10))


def make_map(
    scenario: Scenario,
    *,
    frame: int = 0,
    points: int = 200,
    extent_m: Sequence[float] | None = None,
    height_m: float | None = None,
    applied: tuple[ComplexArray, ComplexArray] | None = None,
    progress: Progress = lambda _: None,
) -> SceneMap:
    """Map a scene as it is in a frame, on `points` × `points`, at the UEs' mean height.

    `extent_m` is [x0, y0, x1, y1], and otherwise holds everything. With `applied`, a precoder and
    a surface, their beams are mapped too.

    >>> made = make_map(Scenario().with_overrides({"channel.model": "scene"}), points=10)
    >>> made.snr_db_with.shape, bool((made.rate_gained() >= 0).all())
    ((10, 10), True)
    """
    if scenario.channel.source != "scene":
        raise InputError(
            'a map needs positions, which only channel.model = "scene" has: add '
            "--set channel.model=scene, or try --preset corner"
        )
    plan, now = plan_data(scenario, frame, extent=extent_m), scenario.at(frame)
    height_m = plan["height_m"] if height_m is None else height_m
    grid = Grid(tuple(plan["extent_m"]), height_m, points, points)
    without, with_ris = coverage(now, grid, progress)
    beam_db = applied and beams(scenario, frame, grid, *applied, progress)
    return SceneMap(plan, grid, frame, without, with_ris, beam_db)


def applied_in(run: "Run", frame: int | None) -> tuple[int, tuple[ComplexArray, ComplexArray]]:
    """A frame, by default the last in which the AAS sent, and its precoder and surface."""
    arrays = run.arrays
    sending = arrays["frame"][[W.any() for W in arrays["W"]]].tolist() if arrays else []
    if sending and (frame is None or frame in sending):
        row = arrays["frame"].tolist().index(frame := sending[-1] if frame is None else frame)
        return frame, (arrays["W"][row], arrays["theta"][row])
    if sending:
        raise InputError(
            f"{run.folder} has no beams in frame {frame}: give --frame one in which the AAS sent, "
            f"from {sending[0]} to {sending[-1]}"
        )
    last = run.snapshot
    if last.W is None or not last.W.any():
        raise InputError(f"{run.folder} holds no precoder that was sent: map its scenario.toml")
    if frame not in (None, last.frame):
        raise InputError(f"with run.arrays = false, only frame {last.frame} was kept: omit --frame")
    return last.frame, (last.W, last.theta)


def map_files(folder: Path, kind: Format, *, overwrite: bool) -> tuple[Path, Path]:
    """Where the numbers and the picture go. Only an earlier map is replaced unasked."""
    files = folder / "map.npz", folder / f"map.{kind}"
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file: give --out a folder")
    for file in files:
        if os.path.lexists(file) and not (overwrite or is_ours(file)):
            raise InputError(f"{file} is not a map of ours: choose another --out, or --overwrite")
    return files


def save_map(made: SceneMap, files: tuple[Path, Path], kind: Format) -> None:
    from risemu.plotting import render

    numbers, picture = files
    with creating(f"in {numbers.parent}", "choose another --out"):
        numbers.parent.mkdir(parents=True, exist_ok=True)
        with replacing(numbers) as stream, replacing(picture) as drawing:
            np.savez(stream, **made.arrays())
            drawing.write(render(made.figure(), kind))
        mark_ours(*files)
