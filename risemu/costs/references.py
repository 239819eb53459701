"""The designs that a run is measured against. Only built-in schemes make them."""

import time
from typing import Any

import numpy as np

from riscore.arrays import ComplexArray
from riscore.radio.payloads import public
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.model import from_keys
from riscore.seeding import generator

Setting = tuple[ComplexArray, ComplexArray]
"""W of shape (bands, M, K), and θ of shape (N,)."""

_SECTIONS = ("bs.", "ue.", "ris.", "carrier.", "surface.", "optimizer.", "fronthaul.levels")
"""All that a solver reads."""
_SEARCH = {
    "optimizer.effort": 1.0,
    "optimizer.warm_start": False,
    **{
        key: Scenario().to_keys()[key]
        for key in ("optimizer.node_budget", "optimizer.max_iterations", "optimizer.tolerance")
    },
}
_UNLIMITED = {
    "optimizer.scheme": "continuous",
    "optimizer.states": "ideal",
    "optimizer.free_step": False,
    "ris.group_rows": 1,
    "ris.group_columns": 1,
}


class References:
    """Channels have a block axis. `frame` picks the random numbers, as it does in a run."""

    def __init__(self, scenario: Scenario, deadline_s: float | None) -> None:
        self.cut_short = False
        """Whether `deadline_s` has stopped a search."""
        self._scenario, self._deadline_s = scenario, deadline_s
        self._keys = {k: v for k, v in scenario.to_keys().items() if k.startswith(_SECTIONS)}

    def ideal(self, channels: Channels, frame: int) -> Setting:
        """Free phases, an ideal surface and an unquantized precoder: a local optimum."""
        objective = self._scenario.optimizer.objective
        fairest = {"optimizer.objective": "mse"} if objective == "min_rate" else {}
        return self._design(channels, frame, _SEARCH | _UNLIMITED | fairest)

    def best(self, channels: Channels, frame: int, states: str) -> Setting:
        """What `joint` finds on the run's alphabets."""
        changes = {"optimizer.scheme": "joint", "optimizer.states": states}
        return self._design(channels, frame, _SEARCH | changes)

    def as_run(self, channels: Channels, frame: int, states: str) -> Setting:
        """What the run's own scheme finds. It must be a built-in one."""
        deadlines = filter(None, (self._scenario.optimizer.deadline_s, self._deadline_s))
        changes = {"optimizer.states": states, "optimizer.deadline_s": min(deadlines, default=None)}
        return self._design(channels, frame, changes)

    def _design(self, channels: Channels, frame: int, changes: dict[str, Any]) -> Setting:
        from bbu.solvers import schemes  # slow to import

        s = from_keys(self._keys | {"optimizer.deadline_s": self._deadline_s} | changes)
        assert not s.optimizer.is_own, "reading a folder never runs the user's code"
        if s.optimizer.deadline_s is not None:
            schemes.warm_up(s)  # or compiling would take the search's time
        H, G, D = (public(s, matrix) for matrix in (channels.H, channels.G, channels.D))
        rng, began = generator(self._scenario.run.seed, "design", frame), time.monotonic()
        made = schemes.design(H, G, s, D, rng)
        self.cut_short |= time.monotonic() - began > 0.6 * (self._deadline_s or np.inf)
        return made.W.reshape(-1, *made.W.shape[-2:]), made.theta
