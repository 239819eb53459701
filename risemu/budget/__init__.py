"""The bit budget: what each link carries, and whether it keeps up. It needs no run."""

from risemu.budget.links import budget

bit_budget = budget

__all__ = ["bit_budget", "budget"]
