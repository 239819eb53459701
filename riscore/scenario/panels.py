"""A scenario's surfaces. Without a [panels] table there is one, which has no name."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import Field, ValidationError

from riscore.scenario.keys import PANEL_SECTIONS, Sections, flatten
from riscore.scenario.settings.hardware import EMULATED, Board, Surface
from riscore.scenario.settings.links import RisLink
from riscore.scenario.settings.radio import MAX_ELEMENTS, Ris
from riscore.scenario.settings.section import explain

MAX_PANELS = 32
Overrides = dict[str, dict[str, dict[str, Any]]]
"""By panel, section and key."""


@dataclass(frozen=True)
class Panel:
    """One surface, with its own controller, link, states and board."""

    name: str
    ris: Ris
    surface: Surface
    ris_link: RisLink
    board: Board
    first_element: int = 0
    first_group: int = 0

    @property
    def node(self) -> str:
        """Its controller's name."""
        return self._named("ris_controller")

    @property
    def link(self) -> str:
        return self._named("ris_link")

    @property
    def elements(self) -> slice:
        """Its share of H, G and θ."""
        return slice(self.first_element, self.first_element + self.ris.elements)

    @property
    def groups(self) -> slice:
        """Its share of a design's codes."""
        return slice(self.first_group, self.first_group + self.ris.groups)

    def key(self, key: str) -> str:
        """How a user sets a key, such as "ris_link.loss", for this panel alone."""
        return f"panels.{self.name}.{key}" if self.name else key

    def _named(self, kind: str) -> str:
        return f"{kind}.{self.name}" if self.name else kind


class JoinedRis(Ris):
    """The [ris] table beside [panels]: what they start from, and their totals."""

    panels: tuple[Ris, ...] = Field(exclude=True)

    @property
    def parts(self) -> tuple[Ris, ...]:
        return self.panels

    @property
    def elements(self) -> int:
        return sum(part.elements for part in self.panels)

    @property
    def groups(self) -> int:
        return sum(part.groups for part in self.panels)


def make_panels(base: Sections, overrides: Overrides) -> Iterator[Panel]:
    """In alphabetical order. Raises ValueError, naming the panel, for what does not fit."""
    if len(overrides) > MAX_PANELS:
        raise ValueError(f"there are {len(overrides)} panels; the limit is {MAX_PANELS}")
    element = group = 0
    for name in sorted(overrides, key=lambda name: (name.lower(), name)) or [""]:
        own = overrides.get(name, {})
        try:
            tables = {table: _section(base, table, own.get(table)) for table in PANEL_SECTIONS}
            panel = Panel(name, **tables, first_element=element, first_group=group)
            sized = base.channel.file is None or {"rows", "columns"} <= panel.ris.model_fields_set
            panel.board.check_fit(panel.ris, sized=sized or bool(name))
            panel.surface.check_fit(panel.ris, sized=sized or bool(name))
        except ValueError as error:
            raise ValueError(f"in panels.{name}: {error}" if name else str(error)) from None
        element, group = panel.elements.stop, panel.groups.stop
        yield panel


def joined(base: Ris, panels: Sequence[Panel]) -> JoinedRis:
    first, ports = panels[0], dict[str, Panel]()
    for panel in panels:
        if panel.ris.bits != first.ris.bits:
            raise ValueError(
                f"{first.key('ris.bits')} is {first.ris.bits}, and {panel.key('ris.bits')} is "
                f"{panel.ris.bits}. The panels are designed together: set ris.bits once, for all"
            )
        other = ports.setdefault(panel.board.port, panel)
        if other is not panel and panel.board.port != EMULATED:
            raise ValueError(
                f"{other.key('board.port')} and {panel.key('board.port')} are both "
                f"{panel.board.port}: give each board its own port, or its own name for it"
            )
    if (elements := panels[-1].elements.stop) > MAX_ELEMENTS:
        raise ValueError(f"the panels have {elements} elements; the limit is {MAX_ELEMENTS} in all")
    values: dict[str, Any] = vars(base) | {
        "bits": first.ris.bits,
        "panels": tuple(p.ris for p in panels),
    }
    return JoinedRis.model_construct(base.model_fields_set, **values)


def _section(base: Sections, table: str, own: Mapping[str, Any] | None) -> Any:
    section = getattr(base, table)
    if not own:
        return section
    try:
        return type(section).model_validate(section.model_dump(exclude_unset=True) | dict(own))
    except ValidationError as error:
        raise ValueError(explain(error, type(section), flatten(own), f"{table}.")) from None
