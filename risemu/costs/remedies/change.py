"""A change of settings, and how several are joined."""

import math
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Any

from riscore.errors import InputError
from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario

Keys = dict[str, Any]
Totals = Mapping[str, Any]
"""A run's summary."""


@dataclass(frozen=True)
class Remedy:
    """A change of settings.

    >>> Remedy("use a better link", {"ris_link.rate_bps": 2e5, "ris_link.outages": []}).flags
    "--set ris_link.rate_bps=200e3 --set 'ris_link.outages=[]'"
    """

    advice: str
    """In words, as a clause such as "send each configuration more than once"."""
    keys: Keys

    @property
    def flags(self) -> str:
        """As it is typed after `risemu run`."""
        return " ".join(f"--set {shlex.quote(f'{k}={_typed(v)}')}" for k, v in self.keys.items())


Adviser = Callable[[Scenario, Totals], Remedy | None]


def in_turn(advisers: Iterable[Adviser], scenario: Scenario, summary: Totals) -> Remedy | None:
    """Each sees the scenario as those before it leave it. What a run would refuse is left out."""
    clauses, keys = [], Keys()
    for adviser in advisers:
        if (found := adviser(scenario, summary)) and found.keys:
            try:
                changed = scenario.with_overrides(found.keys)
                Schedule(changed).check()
            except InputError:
                continue
            scenario, keys = changed, keys | found.keys
            clauses.append(found.advice)
    return Remedy(", and ".join(clauses), keys) if keys else None


def on_the_virtual_clock(advice: str, s: Scenario) -> Remedy:
    keys = {"clock.mode": "virtual"} if s.clock.realtime else {}
    unhurried = {"optimizer.deadline_s": None} if s.optimizer.deadline_s else {}
    return Remedy(advice, keys | unhurried)


def rounded_up(value: float) -> float:
    return float(Context(2, ROUND_CEILING).create_decimal(repr(value)))


def _typed(value: Any) -> str:
    if isinstance(value, float):
        exponent = int(math.log10(value)) // 3 * 3 if value >= 1e4 else 0
        return f"{value / 10**exponent:g}" + f"e{exponent}" * (exponent > 0)
    return "none" if value is None else str(value)
