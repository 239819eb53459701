"""The base station, the UEs and the surface's geometry."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from riscore.scenario.settings.section import Section
from riscore.scenario.traits import (
    ADDED,
    COMMON,
    IN_RUNS,
    LIVE,
    OF_A_MODEL,
    OF_A_SCENE,
    OF_A_SOUNDING,
    OF_RICIAN,
    Displaces,
    Needs,
)

MAX_ANTENNAS = 256
MAX_USERS = 64
MAX_ELEMENTS = 16384

Distance = Annotated[float, Field(ge=1, le=1e5)]
Angle = Annotated[float, Field(ge=-180, le=180)]
Coordinate = Annotated[float, Field(ge=-1e6, le=1e6)]
Vector = tuple[Coordinate, Coordinate, Coordinate]
Velocity = Annotated[float, Field(ge=-1e4, le=1e4)]
_VECTOR = "[x, y, z], each from -1e6 to 1e6"
_OF_UE_PILOTS = Needs(lambda s: s.ue.gain == "pilots", 'ue.gain is not "pilots"')
_OF_AN_UPLINK = Needs(
    lambda s: OF_A_SOUNDING.is_met(s) or bool(s.radio.uplink_inputs), OF_A_SOUNDING.otherwise
)
_OF_AN_AREA = Needs(
    lambda s: s.ue.positions_m is None or s.channel.own, "ue.positions_m places the UEs", True
)
_ANGLES = "[least, greatest], each from -180 to 180"


def dbm_to_watts(dbm: float) -> float:
    """A power in watts.

    >>> dbm_to_watts(40)
    10.0
    """
    return float(10 ** ((dbm - 30) / 10))


def _check_facing(section: str, facing: Vector | None) -> None:
    if facing is not None and max(map(abs, facing)) < 1e-12:
        raise ValueError(f"{section}.facing has no length: give a direction, such as [0, 1, 0]")


class BaseStation(Section):
    """The base station: a uniform linear array."""

    antennas: Annotated[int, COMMON] = Field(4, ge=1, le=MAX_ANTENNAS)
    """M, the number of antennas."""
    power_dbm: Annotated[float, LIVE, COMMON] = Field(30.0, ge=-100, le=150)
    """P, the limit on transmit power: over all antennas, and over all of a carrier's width."""
    spacing_wavelengths: Annotated[float, OF_A_MODEL] = Field(0.5, ge=0.01, le=10)
    """Distance between antennas."""
    departure_deg: Annotated[float, OF_RICIAN] = Field(30.0, ge=-180, le=180)
    """Angle of departure towards the surface."""
    distance_m: Annotated[float, OF_RICIAN] = Field(20.0, ge=1, le=1e5)
    """Distance to the surface."""
    position_m: Annotated[Vector, ADDED, OF_A_SCENE] = Field((-15.0, 15.0, 6.0), title=_VECTOR)
    """In a scene, the array's centre. z is up."""
    facing: Annotated[Vector | None, ADDED, OF_A_SCENE] = Field(None, title=_VECTOR)
    """In a scene, the array's normal. Unset, it faces the middle of the surfaces."""

    @property
    def power_w(self) -> float:
        return dbm_to_watts(self.power_dbm)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_facing("bs", self.facing)
        return self


class Users(Section):
    """The single-antenna UEs: placed within ranges as seen from the surface, or in a scene."""

    count: Annotated[int, COMMON] = Field(3, ge=1, le=MAX_USERS)
    """K, the number of UEs."""
    noise_dbm: Annotated[float, LIVE, Displaces("ue.noise_figure_db")] = Field(
        -100.0, ge=-200, le=100
    )
    """N0, the noise power at each UE. On a carrier, it is the total over the width."""
    noise_figure_db: Annotated[float | None, ADDED, LIVE, Displaces("ue.noise_dbm")] = Field(
        None, ge=0, le=100
    )
    """Gives N0 in place of ue.noise_dbm: −174 dBm/Hz over the bandwidth, plus this figure."""
    power_dbm: Annotated[float, ADDED, LIVE, IN_RUNS, _OF_AN_UPLINK] = Field(23.0, ge=-100, le=150)
    """Each UE's pilot power in a sounding. The AAS receives it with noise of ue.noise_dbm."""
    distance_m: Annotated[tuple[Distance, Distance], OF_RICIAN] = Field(
        (20.0, 40.0), title="[least, greatest], each from 1 to 100000"
    )
    """Distance from the surface."""
    azimuth_deg: Annotated[tuple[Angle, Angle], OF_RICIAN] = Field((0.0, 60.0), title=_ANGLES)
    """Azimuth of departure from the surface."""
    elevation_deg: Annotated[tuple[Angle, Angle], OF_RICIAN] = Field((-15.0, 0.0), title=_ANGLES)
    """Elevation of departure from the surface."""
    positions_m: Annotated[
        tuple[Vector, ...] | None,
        ADDED,
        LIVE,
        OF_A_SCENE,
        Displaces("ue.count"),
        Displaces("ue.area_m"),
        Displaces("ue.height_m"),
    ] = Field(
        None, min_length=1, max_length=MAX_USERS, title=f"a list of up to {MAX_USERS} [x, y, z]"
    )
    """In a scene, where each UE starts, which also gives ue.count. Unset, anywhere in ue.area_m."""
    velocities_mps: Annotated[
        tuple[tuple[Velocity, Velocity, Velocity], ...] | None, ADDED, LIVE, OF_A_SCENE
    ] = Field(None, title="a list of one [x, y, z] for each UE, each from -1e4 to 1e4")
    """In a scene, how each UE moves. Unset, they stand still."""
    area_m: Annotated[
        tuple[tuple[Coordinate, Coordinate], tuple[Coordinate, Coordinate]],
        ADDED,
        OF_A_SCENE,
        _OF_AN_AREA,
        Displaces("ue.positions_m"),
    ] = Field(((5.0, 10.0), (25.0, 30.0)), title="[[x0, y0], [x1, y1]]")
    """In a scene, two corners of the rectangle in which UEs are placed at random."""
    height_m: Annotated[float, ADDED, OF_A_SCENE, _OF_AN_AREA] = Field(1.5, ge=-1e6, le=1e6)
    """The z of those UEs."""
    gain: Annotated[Literal["known", "pilots"], IN_RUNS] = "known"
    """Whether a UE takes its receiver gain from the true effective channel or from pilots."""
    pilots: Annotated[int, IN_RUNS, _OF_UE_PILOTS] = Field(12, ge=1, le=4096)
    """Symbols of each data slot that carry pilots when ue.gain is "pilots"; at least ue.count."""

    @property
    def noise_w(self) -> float:
        return dbm_to_watts(self.noise_dbm)

    @property
    def power_w(self) -> float:
        return dbm_to_watts(self.power_dbm)

    @property
    def pilot_symbols(self) -> int:
        return self.pilots if self.gain == "pilots" else 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("distance_m", "azimuth_deg", "elevation_deg"):
            least, greatest = getattr(self, key)
            if least > greatest:
                raise ValueError(f"ue.{key} is [least, greatest], but {least:g} > {greatest:g}")
        if self.positions_m and "count" not in self.model_fields_set:
            vars(self)["count"] = len(self.positions_m)  # not marked as set, so that it follows
        for key in ("positions_m", "velocities_mps"):
            if (listed := getattr(self, key)) is not None and len(listed) != self.count:
                raise ValueError(
                    f"ue.{key} has {len(listed)} entries, but ue.count = {self.count}: give one "
                    f"for each UE, change ue.count, or unset ue.{key}"
                )
        if 0 < self.pilot_symbols < self.count:
            raise ValueError(f"ue.pilots = {self.pilots} must be at least ue.count = {self.count}")
        return self


class Ris(Section):
    """The surface: a uniform planar array whose elements are numbered row by row."""

    rows: Annotated[int, COMMON] = Field(8, ge=1, le=MAX_ELEMENTS)
    """Elements from top to bottom."""
    columns: Annotated[int, COMMON] = Field(8, ge=1, le=MAX_ELEMENTS)
    """Elements from left to right."""
    bits: Annotated[int, COMMON] = Field(1, ge=1, le=4)
    """b, the bits of phase for each element."""
    group_rows: int = Field(1, ge=1, le=MAX_ELEMENTS)
    """Height of a group of elements that share one code; it divides ris.rows."""
    group_columns: int = Field(1, ge=1, le=MAX_ELEMENTS)
    """Width of a group; it divides ris.columns."""
    row_spacing_wavelengths: Annotated[float, OF_A_MODEL] = Field(0.25, ge=0.01, le=2)
    """Vertical distance between elements."""
    column_spacing_wavelengths: Annotated[float, OF_A_MODEL] = Field(0.25, ge=0.01, le=2)
    """Horizontal distance between elements."""
    azimuth_deg: Annotated[float, OF_RICIAN] = Field(-60.0, ge=-180, le=180)
    """Azimuth of arrival from the base station."""
    elevation_deg: Annotated[float, OF_RICIAN] = Field(30.0, ge=-180, le=180)
    """Elevation of arrival from the base station."""
    position_m: Annotated[Vector, ADDED, OF_A_SCENE] = Field((0.0, 0.0, 3.0), title=_VECTOR)
    """In a scene, the surface's centre."""
    facing: Annotated[Vector, ADDED, OF_A_SCENE] = Field((0.0, 1.0, 0.0), title=_VECTOR)
    """In a scene, the surface's normal. Its rows are horizontal."""

    @property
    def parts(self) -> tuple["Ris", ...]:
        """Each panel's own geometry. `elements` and `groups` are their totals."""
        return (self,)

    @property
    def elements(self) -> int:
        return self.rows * self.columns

    @property
    def groups(self) -> int:
        """The number of codes in a configuration."""
        return self.elements // (self.group_rows * self.group_columns)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_facing("ris", self.facing)
        if self.elements > MAX_ELEMENTS:
            raise ValueError(
                f"ris.rows × ris.columns is {self.elements} elements; the limit is {MAX_ELEMENTS}"
            )
        for axis in ("rows", "columns"):
            size, group = getattr(self, axis), getattr(self, f"group_{axis}")
            if size % group:
                raise ValueError(f"ris.group_{axis} = {group} must divide ris.{axis} = {size}")
        return self
