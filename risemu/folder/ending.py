"""A run that did not end by itself: whether it still goes on, and saving its arrays."""

from riscore.scenario import Scenario
from risemu.folder.lock import is_locked
from risemu.folder.run import Run
from risemu.folder.summary import Summary


def is_going_on(summary: Summary) -> bool:
    return is_locked(summary.folder)


def rescue_arrays(scenario: Scenario, summary: Summary) -> None:
    Run(summary.folder).rescue_arrays()
