"""What lies between the base station, the surfaces and the UEs of a scene."""

import math
from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from riscore.scenario.settings.radio import Coordinate
from riscore.scenario.settings.section import Section
from riscore.scenario.traits import ADDED, LIVE, OF_A_SCENE

MAX_WALLS = 1000
ONE_PLACE_M = 1e-6
"""Two things that are closer than this are in one place."""
Wall = tuple[Coordinate, Coordinate, Coordinate, Coordinate, Annotated[float, Field(ge=0, le=1000)]]


class Scene(Section):
    """Walls and propagation, for channel.model = "scene"."""

    traits = ADDED, OF_A_SCENE

    walls: Annotated[tuple[Wall, ...], LIVE] = Field(
        (),
        max_length=MAX_WALLS,
        title=f"a list of up to {MAX_WALLS} [x0, y0, x1, y1, loss_db], with losses from 0 to "
        "1000, such as [[0, 5, 9, 5, 30]]",
    )
    """Upright walls of any height. Each takes its loss from every hop that crosses it."""
    bs_ris_exponent: float | None = Field(None, ge=0, le=10)
    """Path loss exponent from the base station to a surface. Unset, channel.path_loss_exponent."""
    ris_ue_exponent: float | None = Field(None, ge=0, le=10)
    """The same from a surface to a UE."""
    bs_ue_exponent: float | None = Field(None, ge=0, le=10)
    """The same for the direct link."""
    bs_ris_rician_factor: float | None = Field(None, ge=0, le=1e30)
    """Rician factor from the base station to a surface. Unset, channel.rician_factor."""
    ris_ue_rician_factor: float | None = Field(None, ge=0, le=1e30)
    """The same from a surface to a UE."""
    bs_ue_rician_factor: float | None = Field(None, ge=0, le=1e30)
    """The same for the direct link."""
    loss_at_1m_db: float | None = Field(None, ge=-100, le=200)
    """Each hop's loss at 1 m, as papers give it. Unset, the aperture and the wavelength set it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for number, wall in enumerate(self.walls):
            if wall[:2] == wall[2:4]:
                raise ValueError(f"scene.walls.{number} has no length: give it two different ends")
        return self


def check_places(scenario: Any) -> None:
    """Raise ValueError if two things of a scene are in one place."""
    if scenario.channel.source != "scene":
        return
    places = {"bs.position_m": scenario.bs.position_m}
    places |= {panel.key("ris.position_m"): panel.ris.position_m for panel in scenario.surfaces}
    places |= {f"ue.positions_m.{n}": at for n, at in enumerate(scenario.ue.positions_m or ())}
    for one, other in combinations(places, 2):
        if math.dist(places[one], places[other]) < ONE_PLACE_M:
            raise ValueError(f"{one} and {other} are both {list(places[one])}: move one of them")
