"""The base station, the UEs and the surface's geometry."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from riscore.scenario.settings.section import Section

MAX_ANTENNAS = 256
MAX_USERS = 64
MAX_ELEMENTS = 16384

Distance = Annotated[float, Field(ge=1, le=1e5)]
Angle = Annotated[float, Field(ge=-180, le=180)]
_ANGLES = "[least, greatest], each from -180 to 180"


def dbm_to_watts(dbm: float) -> float:
    """A power in watts.

    >>> dbm_to_watts(40)
    10.0
    """
    return float(10 ** ((dbm - 30) / 10))


class BaseStation(Section):
    """The base station: a uniform linear array."""

    antennas: int = Field(4, ge=1, le=MAX_ANTENNAS)
    """M, the number of antennas."""
    power_dbm: float = Field(30.0, ge=-100, le=150)
    """P, the limit on total transmit power."""
    spacing_wavelengths: float = Field(0.5, ge=0.01, le=10)
    """Distance between antennas."""
    departure_deg: float = Field(30.0, ge=-180, le=180)
    """Angle of departure towards the surface."""
    distance_m: float = Field(20.0, ge=1, le=1e5)
    """Distance to the surface."""

    @property
    def power_w(self) -> float:
        return dbm_to_watts(self.power_dbm)


class Users(Section):
    """The single-antenna UEs, placed uniformly within these ranges as seen from the surface."""

    count: int = Field(3, ge=1, le=MAX_USERS)
    """K, the number of UEs."""
    noise_dbm: float = Field(-100.0, ge=-200, le=100)
    """N0, the noise power at each UE."""
    power_dbm: float = Field(23.0, ge=-100, le=150)
    """Each UE's pilot power in a sounding. The AAS receives it with noise of ue.noise_dbm."""
    distance_m: tuple[Distance, Distance] = Field(
        (20.0, 40.0), title="[least, greatest], each from 1 to 100000"
    )
    """Distance from the surface."""
    azimuth_deg: tuple[Angle, Angle] = Field((0.0, 60.0), title=_ANGLES)
    """Azimuth of departure from the surface."""
    elevation_deg: tuple[Angle, Angle] = Field((-15.0, 0.0), title=_ANGLES)
    """Elevation of departure from the surface."""
    gain: Literal["known", "pilots"] = "known"
    """Whether a UE takes its receiver gain from the true effective channel or from pilots."""
    pilots: int = Field(12, ge=1, le=4096)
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
        if 0 < self.pilot_symbols < self.count:
            raise ValueError(f"ue.pilots = {self.pilots} must be at least ue.count = {self.count}")
        return self


class Ris(Section):
    """The surface: a uniform planar array whose elements are numbered row by row."""

    rows: int = Field(8, ge=1, le=MAX_ELEMENTS)
    """Elements from top to bottom."""
    columns: int = Field(8, ge=1, le=MAX_ELEMENTS)
    """Elements from left to right."""
    bits: int = Field(1, ge=1, le=4)
    """b, the bits of phase for each element."""
    group_rows: int = Field(1, ge=1, le=MAX_ELEMENTS)
    """Height of a group of elements that share one code; it divides ris.rows."""
    group_columns: int = Field(1, ge=1, le=MAX_ELEMENTS)
    """Width of a group; it divides ris.columns."""
    row_spacing_wavelengths: float = Field(0.25, ge=0.01, le=2)
    """Vertical distance between elements."""
    column_spacing_wavelengths: float = Field(0.25, ge=0.01, le=2)
    """Horizontal distance between elements."""
    azimuth_deg: float = Field(-60.0, ge=-180, le=180)
    """Azimuth of arrival from the base station."""
    elevation_deg: float = Field(30.0, ge=-180, le=180)
    """Elevation of arrival from the base station."""

    @property
    def elements(self) -> int:
        return self.rows * self.columns

    @property
    def groups(self) -> int:
        """The number of codes in a configuration."""
        return self.elements // (self.group_rows * self.group_columns)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.elements > MAX_ELEMENTS:
            raise ValueError(
                f"ris.rows × ris.columns is {self.elements} elements; the limit is {MAX_ELEMENTS}"
            )
        for axis in ("rows", "columns"):
            size, group = getattr(self, axis), getattr(self, f"group_{axis}")
            if size % group:
                raise ValueError(f"ris.group_{axis} = {group} must divide ris.{axis} = {size}")
        return self
