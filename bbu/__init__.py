"""The baseband unit: it designs the precoder and the surface's configuration."""

from bbu.result import Design
from bbu.ris import solve_ris
from bbu.schemes import design, warm_up

__all__ = ["Design", "design", "solve_ris", "warm_up"]
