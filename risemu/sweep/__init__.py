"""Sweeps: a grid of scenarios, each on the same channel draws."""

from risemu.sweep.runner import run_sweep
from risemu.sweep.store.folder import Sweep, open_sweep

__all__ = ["Sweep", "open_sweep", "run_sweep"]
