"""Settings: their keys, and how a scenario is read, checked and written."""

from riscore.scenario.model import Scenario

__all__ = ["Scenario"]
