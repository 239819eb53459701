"""The designs that a run is measured against. Only built-in schemes make them."""

import time
import zlib
from contextvars import copy_context

import numpy as np

from riscore.arrays import ComplexArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.keys import KEYS
from riscore.seeding import generator
from risemu.budget.remedies import Keys

Setting = tuple[ComplexArray, ComplexArray]
"""W of shape (bands, M, K), and θ of shape (N,)."""

_SEARCH: Keys = {
    key: KEYS[key].field.default
    for key in (
        "optimizer.effort",
        "optimizer.warm_start",
        "optimizer.node_budget",
        "optimizer.max_iterations",
        "optimizer.tolerance",
        "optimizer.rounding",
    )
}
"""The references search in the default way, however the run did."""


class References:
    """Channels have a block axis. `frame` picks the settings and the random numbers, as in a run.

    Each design is kept, so one that was made while the run went on need not be made again.
    """

    def __init__(self, scenario: Scenario, deadline_s: float | None, effort: float = 1.0) -> None:
        self.scenario = scenario
        self.cut_short = False
        """Whether `deadline_s` has stopped a search."""
        self._deadline_s = deadline_s
        self._search = _SEARCH | {"optimizer.effort": min(effort, _SEARCH["optimizer.effort"])}
        self._warmed: set[str] = set()
        self._made: dict[tuple[object, ...], Setting] = {}

    def ideal(self, channels: Channels, frame: int) -> Setting:
        """Free phases, an ideal surface and an unquantized precoder: a local optimum."""
        s = self.scenario.at(frame)
        keys: Keys = {"optimizer.scheme": "continuous", "optimizer.free_step": False}
        keys |= {p.key(f"ris.group_{axis}"): 1 for p in s.surfaces for axis in ("rows", "columns")}
        keys |= {"optimizer.objective": "mse"} if s.optimizer.objective == "min_rate" else {}
        return self._design(channels, frame, "ideal", self._search | keys)

    def best(self, channels: Channels, frame: int, states: str) -> Setting:
        """What `joint` finds on the run's alphabets."""
        return self._design(channels, frame, states, self._search | {"optimizer.scheme": "joint"})

    def as_run(self, channels: Channels, frame: int, states: str) -> Setting:
        """What the run's own scheme finds. It must be a built-in one."""
        deadlines = filter(None, (self.scenario.at(frame).optimizer.deadline_s, self._deadline_s))
        keys = {"optimizer.deadline_s": min(deadlines, default=None)}
        return self._design(channels, frame, states, keys)

    def _design(self, channels: Channels, frame: int, states: str, keys: Keys) -> Setting:
        keys = {"optimizer.deadline_s": self._deadline_s, "optimizer.states": states} | keys
        name = frame, *keys.items(), *(zlib.crc32(m.tobytes()) for m in channels)
        if name not in self._made:
            s = self.scenario.at(frame).with_overrides(keys)
            self._made[name] = self._search_with(s, channels, frame)
        return self._made[name]

    def _search_with(self, s: Scenario, channels: Channels, frame: int) -> Setting:
        from bbu import design, warm_up  # slow to import
        from bbu.solvers.result import first_report_s

        assert not s.optimizer.is_own, "reading a folder never runs the user's code"
        if s.optimizer.scheme not in self._warmed:  # or compiling would take a search's time
            warm_up(s)
            self._warmed.add(s.optimizer.scheme)
        rng, began = generator(s.run.seed, "design", frame), time.monotonic()
        quiet = copy_context()  # these designs' progress would be taken for the run's
        quiet.run(first_report_s.set, np.inf)
        made = quiet.run(design, channels.H, channels.G, s, channels.D, rng)
        self.cut_short |= time.monotonic() - began > 0.6 * (self._deadline_s or np.inf)
        return made.W, made.theta
