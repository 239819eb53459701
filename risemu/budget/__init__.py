"""The bit budget: what each link carries, and whether it keeps up. It needs no run."""

from risemu.budget.figures import bit_budget, budget
from risemu.budget.links import LinkBudget
from risemu.budget.loads import Load, PacketBits
from risemu.budget.warning import lateness

__all__ = ["LinkBudget", "Load", "PacketBits", "bit_budget", "budget", "lateness"]
