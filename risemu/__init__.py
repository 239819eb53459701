"""An emulator for a reconfigurable intelligent surface behind a limited fronthaul."""

from risemu.launcher import Emulation, run

__all__ = ["Emulation", "run"]
