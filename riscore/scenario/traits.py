"""What a key says of itself, as metadata on its field: ``Annotated[float, LIVE, IN_RUNS]``.

A section's `traits` hold for each of its keys. `riscore.scenario.keys.describe` reads them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any


class Trait(Enum):
    LOCAL = auto()
    """It may differ from host to host. The nodes must agree on every other key."""
    ADDED = auto()
    """It is newer than wire 1, so a hello states it only when it is off its default."""
    LIVE = auto()
    """It may change during a run."""
    COMMON = auto()
    """Most people need it, so it is shown first."""
    PORTS = auto()
    """It lists endpoints and files, and a relative path is taken from the scenario's folder."""


class Scope(Enum):
    """Which results a key can change."""

    EVERYWHERE = auto()
    IN_RUNS = auto()
    """Offline designs have no frames and no links, and ignore it."""
    RUNS_ONLY = auto()
    """It turns on a feature that would not happen at all offline, so it is refused there."""
    NO_RESULT = auto()


LOCAL, ADDED, LIVE, COMMON, PORTS = Trait
EVERYWHERE, IN_RUNS, RUNS_ONLY, NO_RESULT = Scope


@dataclass(frozen=True)
class Needs:
    """What a scenario must have for a key to have any effect."""

    is_met: Callable[[Any], bool]
    """Takes the scenario."""
    otherwise: str
    """Why the key has none."""
    warns: bool = False
    """Whether a run names the key if it was set in vain."""


@dataclass(frozen=True)
class Displaces:
    """Setting this key unsets another, if that was set earlier, as by a preset or a file."""

    key: str


def _of_model(model: str) -> Needs:
    """The user's code is given the scenario, so it may heed the keys of what it stands in for."""
    otherwise = f'only channel.model = "{model}" heeds it'
    return Needs(lambda s: s.channel.source in ("own", model), otherwise, warns=True)


OF_A_MODEL = Needs(
    lambda s: s.channel.file is None, "channel.file takes the channel model's place", warns=True
)
OF_RICIAN = _of_model("rician")
OF_A_SCENE = _of_model("scene")
OF_A_FILE = Needs(lambda s: s.channel.file is not None, "there is no channel.file")
OF_A_CARRIER = Needs(lambda s: not s.carrier.flat, "carrier.resource_blocks is not set")
OF_A_SOUNDING = Needs(lambda s: s.csi.measured, 'csi.source is not "pilots"')
OF_ALPHABETS = Needs(
    lambda s: s.optimizer.scheme != "continuous",
    'the scheme is "continuous", which has neither levels nor codes',
)
