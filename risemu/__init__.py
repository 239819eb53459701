"""An emulator for a reconfigurable intelligent surface behind a limited fronthaul."""

from importlib import import_module
from typing import TYPE_CHECKING

_HOMES = {
    "Emulation": "risemu.launch.launcher",
    "Observation": "bbu.observation",
    "Stepper": "risemu.stepper",
    "bit_budget": "risemu.budget",
    "open_run": "risemu.folder",
    "run": "risemu.launch.launcher",
}

__all__ = ["Emulation", "Observation", "Stepper", "bit_budget", "open_run", "run"]

if TYPE_CHECKING:
    from bbu.observation import Observation
    from risemu.budget import bit_budget
    from risemu.folder import open_run
    from risemu.launch.launcher import Emulation, run
    from risemu.stepper import Stepper
else:

    def __getattr__(name: str) -> object:
        """Import on first use, so that the command can take Ctrl-C before anything slow loads."""
        if name not in _HOMES:
            raise AttributeError(f"module 'risemu' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
