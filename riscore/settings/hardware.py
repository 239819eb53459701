"""A real surface: how it reflects, and the board that sets it."""

from pydantic import Field

from riscore.settings.section import Section


class Surface(Section):
    """How the surface really reflects. By default it is ideal."""

    switching_s: float = Field(0.0, ge=0, le=3600)
    """Time from a configuration's arrival until the elements have changed."""


class Board(Section):
    """A board that the RIS controller drives."""
