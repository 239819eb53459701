"""The baseband unit: it designs the precoder and the surface's configuration."""

from bbu.solvers.result import Design
from bbu.solvers.schemes import design, warm_up
from bbu.solvers.steps.ris import solve_ris

__all__ = ["Design", "design", "solve_ris", "warm_up"]
