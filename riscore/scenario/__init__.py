"""Settings: their keys, and how a scenario is read, checked and written."""

from riscore.scenario.changes import Change
from riscore.scenario.model import Scenario
from riscore.scenario.panels import Panel
from riscore.scenario.settings.timing import FOREVER

__all__ = ["FOREVER", "Change", "Panel", "Scenario"]
