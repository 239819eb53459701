"""The baseband unit: it designs the precoder and the surface's configuration."""

from bbu.methods import design, warm_up
from bbu.observation import Observation
from bbu.solvers.result import Design
from bbu.solvers.steps.ris import solve_ris

__all__ = ["Design", "Observation", "design", "solve_ris", "warm_up"]
