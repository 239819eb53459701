"""An emulator for a reconfigurable intelligent surface behind a limited fronthaul."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Emulation", "run"]

if TYPE_CHECKING:
    from risemu.launch.launcher import Emulation, run
else:

    def __getattr__(name: str) -> object:
        """Import on first use, so that the command can take Ctrl-C before anything slow loads."""
        if name not in __all__:
            raise AttributeError(f"module 'risemu' has no attribute {name!r}")
        return getattr(import_module("risemu.launch.launcher"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
