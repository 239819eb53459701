"""What every node shares: the scenario, the signal model, messages, links and transport."""

from riscore.errors import InputError, RunError
from riscore.scenario import Scenario
from riscore.scenario.loading import load_scenario
from riscore.seeding import generator

__all__ = ["InputError", "RunError", "Scenario", "generator", "load_scenario"]
