"""What the limits cost: the sum rate that a run lost to each of five causes, and what to change."""

from risemu.costs.advice import Advice, advise, silence, slow_host, sounding_cost
from risemu.costs.remedies import Remedy, remedy
from risemu.costs.result import CAUSES, Costs, Estimate
from risemu.costs.sampling import QUICK, weigh_costs

__all__ = [
    "CAUSES",
    "QUICK",
    "Advice",
    "Costs",
    "Estimate",
    "Remedy",
    "advise",
    "remedy",
    "silence",
    "slow_host",
    "sounding_cost",
    "weigh_costs",
]
