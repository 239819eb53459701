"""What a user should know of the scheme that they chose, and what to use instead."""

from riscore import Scenario

_JOINT = "--set optimizer.scheme=joint"


def advice(scenario: Scenario, steps: int = 0, unproved: int = 0) -> list[str]:
    """Warnings, each with its remedy.

    Before a run, give no steps: the warnings are then those that the scenario alone calls for.
    After it, give the exact steps that were begun and those that were not proved.

    >>> from riscore import load_scenario
    >>> advice(load_scenario()), len(advice(load_scenario(), steps=28, unproved=3))
    ([], 1)
    """
    settings = scenario.optimizer
    if steps == 0:
        if settings.scheme == "sesd" and scenario.ue.count == 1:
            return [f"With one UE, sesd often stalls behind plain rounding. Use {_JOINT}."]
        return []
    if unproved == 0 or settings.scheme == "joint" or settings.is_own:
        return []
    return [f"{unproved} of {steps} exact steps were not proved optimal. Use {_JOINT}."]
