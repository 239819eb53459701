"""A real surface: how it reflects, and the board that sets it."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from riscore.scenario.settings.radio import Ris
from riscore.scenario.settings.section import UNSET, Section
from riscore.scenario.traits import IN_RUNS, LIVE, LOCAL, OF_ALPHABETS

State = tuple[Annotated[float, Field(ge=-200, le=40)], Annotated[float, Field(ge=-360, le=360)]]
"""A reflection coefficient: its gain in dB and its phase in degrees."""
Index = Annotated[int, Field(ge=0)]

Preset = Literal[
    "opensourceris_5.15ghz",
    "opensourceris_5.3ghz",
    "opensourceris_5.53ghz",
    "opensourceris_5.7ghz",
    "opensourceris_5.875ghz",
]
PRESETS: dict[Preset, tuple[State, ...]] = {
    "opensourceris_5.15ghz": ((-1.75, 0.0), (-4.78, 105.0)),
    "opensourceris_5.3ghz": ((-2.37, 0.0), (-2.70, 109.0)),
    "opensourceris_5.53ghz": ((-5.11, 0.0), (-1.82, 179.0)),
    "opensourceris_5.7ghz": ((-3.92, 0.0), (-2.07, -117.0)),
    "opensourceris_5.875ghz": ((-1.89, 0.0), (-3.19, -92.0)),
}
"""OFF, then ON, with phases counted from OFF. Read from the plots in M. Heinrichs, A. Sezgin and
R. Kronberger, "Open Source Reconfigurable Intelligent Surface for the Frequency Range of 5 GHz
WiFi", ISAP 2023, doi:10.1109/ISAP57493.2023.10389095."""


@dataclass(frozen=True)
class BoardFacts:
    """What every node must know of a board, without loading its driver."""

    rows: int
    columns: int
    bits: int
    write_s: float
    """Wire time of a pattern and its acknowledgement."""
    read_s: float
    """Wire time of reading the pattern back."""


DriverName = Literal["opensourceris"]
BOARDS: dict[DriverName, BoardFacts] = {
    # 68 + 4 bytes and 9 + 68 bytes, at ten bits each and 115200 baud
    "opensourceris": BoardFacts(16, 16, 1, write_s=720 / 115200, read_s=770 / 115200),
}
EMULATED = "emulated"


class Surface(Section):
    """How the surface really reflects. By default it is ideal."""

    preset: Preset | None = None
    """The measured states of a published one-bit surface. Path loss and spacing stay as set."""
    states: tuple[State, ...] | None = Field(
        None,
        title="a list of [gain_db, phase_deg], with gains from -200 to 40 and phases from -360 to "
        "360, such as [[-1, 0], [-3, 160]]",
    )
    """Your own measured reflection coefficient for each code, in place of a preset."""
    switching_s: Annotated[float, IN_RUNS] = Field(0.0, ge=0, le=3600)
    """Time that the elements need to change, once they have their codes."""
    phase_error_deg: Annotated[float, OF_ALPHABETS] = Field(0.0, ge=0, le=180)
    """Standard deviation of a Gaussian phase error, drawn once for each element and state."""
    stuck_fraction: Annotated[float, LIVE, OF_ALPHABETS] = Field(0.0, ge=0, le=1)
    """Share of the elements, drawn once, that each stay at one random code."""
    stuck_elements: Annotated[tuple[tuple[Index, Index], ...], LIVE, OF_ALPHABETS] = Field(
        (), title="a list of [element, code], both counted from 0, such as [[17, 1]]"
    )
    """Elements that are known to stay at one code."""

    @property
    def measured(self) -> tuple[State, ...] | None:
        return PRESETS[self.preset] if self.preset else self.states

    def check_fit(self, ris: Ris, *, sized: bool) -> None:
        """`sized` is False while a channel file may yet change the number of elements."""
        codes = 2**ris.bits
        if self.measured is not None and len(self.measured) != codes:
            key = f"surface.preset = {self.preset}" if self.preset else "surface.states"
            raise ValueError(
                f"{key} has {len(self.measured)} states, but ris.bits = {ris.bits} needs {codes}"
            )
        for element, code in self.stuck_elements:
            if code >= codes or (sized and element >= ris.elements):
                raise ValueError(
                    f"surface.stuck_elements has [{element}, {code}], but elements go from 0 to "
                    f"{ris.elements - 1} (ris.rows × ris.columns) and codes from 0 to {codes - 1} "
                    "(ris.bits)"
                )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.preset is not None and self.states is not None:
            raise ValueError(
                f'surface.preset and surface.states both give the states: set one to "{UNSET}"'
            )
        if len(dict(self.stuck_elements)) < len(self.stuck_elements):
            raise ValueError("surface.stuck_elements names an element twice")
        return self


class Board(Section):
    """A board that the RIS controller drives over a serial port."""

    traits = (IN_RUNS,)

    driver: DriverName | None = None
    """The board's protocol. Unset, there is no board."""
    port: Annotated[str, LOCAL] = Field(
        EMULATED,
        pattern=r"^[^\x00-\x1f]{1,1000}$",
        title=f'"{EMULATED}", or a serial port such as "/dev/ttyUSB0"',
    )
    """Where the board is. Each host may have its own value."""
    read_back: bool = False
    """Read each pattern back after its acknowledgement, and apply what was read."""
    timeout_s: float = Field(0.25, ge=0.02, le=10)
    """How long the driver waits for a reply."""
    retries: int = Field(8, ge=0, le=1000)
    """Further tries, each of up to board.timeout_s for a reply, before the run fails."""

    @property
    def wire_s(self) -> float:
        """Nominal time from sending a pattern until the board has confirmed it."""
        if self.driver is None:
            return 0.0
        facts = BOARDS[self.driver]
        return facts.write_s + facts.read_s * self.read_back

    def check_fit(self, ris: Ris, *, sized: bool) -> None:
        """`sized` is False while a channel file may yet change the surface's shape."""
        if self.driver is None:
            return
        facts = BOARDS[self.driver]
        misfits = [
            f"ris.{key} = {getattr(facts, key)}, not {getattr(ris, key)}"
            for key in (("rows", "columns", "bits") if sized else ("bits",))
            if getattr(ris, key) != getattr(facts, key)
        ]
        if misfits:
            raise ValueError(
                f"the surface does not fit the board: board.driver = {self.driver} needs "
                + " and ".join(misfits)
            )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.driver is None and self.port != EMULATED:
            raise ValueError(f"board.port = {self.port} needs board.driver: {', '.join(BOARDS)}")
        return self
