"""How long the BBU is taken to need for a design. No design is made to find that out."""

from typing import Literal, NamedTuple

from riscore.scenario import Scenario

Basis = Literal["clock.compute_s", "optimizer.deadline_s", "estimate", "unknown"]

_HANDLING_S = 1e-3
_LEAST_S = 0.5e-3
"""What every built-in design takes, at the default size, to set up and to round its result."""
_DESCENT_S = 8e-3
_JOINT_S = 0.2
"""At an effort of 1."""
_JOINT_GROWTH = 10
"""Beyond so many times the default size, `joint` takes fewer rounds and no more time."""


class Compute(NamedTuple):
    time_s: float
    basis: Basis
    realtime: bool = False
    """Whether designs take the time that they take here, one after another."""

    @property
    def handling_s(self) -> float:
        """What a realtime BBU needs beyond the design, to take in its CSI and send it."""
        return _HANDLING_S if self.realtime else 0.0


def compute_time(scenario: Scenario) -> Compute:
    """The virtual clock states it. The realtime clock has a deadline, or else an estimate.

    Nothing is known of a user's own scheme but what `clock.compute_s` says of it.

    >>> from riscore import load_scenario
    >>> compute_time(load_scenario(overrides={"clock.mode": "realtime"}))
    Compute(time_s=0.0085, basis='estimate', realtime=True)
    """
    s, stated = scenario, Compute(scenario.clock.compute_s, "clock.compute_s")
    return _by_the_wall_clock(s, stated)._replace(realtime=True) if s.clock.realtime else stated


def _by_the_wall_clock(s: Scenario, stated: Compute) -> Compute:
    if s.optimizer.deadline_s is not None:
        if heeds_deadline(s) and shortest_s(s) > s.optimizer.deadline_s:
            return Compute(shortest_s(s), "estimate")
        return Compute(s.optimizer.deadline_s, "optimizer.deadline_s")
    if s.optimizer.is_own:
        return stated if stated.time_s else Compute(0.0, "unknown")
    return max(stated, Compute(_two_digits(_search_s(s) + shortest_s(s)), "estimate"))


def heeds_deadline(scenario: Scenario) -> bool:
    """Whether `optimizer.deadline_s` shortens the scheme's designs."""
    return not (scenario.optimizer.is_own or scenario.optimizer.scheme == "codebook")


def shortest_s(scenario: Scenario) -> float:
    """An estimate of the time below which no deadline brings a built-in design."""
    return _two_digits(_LEAST_S * max(1, _size(scenario) * scenario.carrier.blocks / 20))


def _search_s(scenario: Scenario) -> float:
    """Rough fits to designs on one core. Exact steps can take many times as long."""
    s, size = scenario, _size(scenario)
    if s.optimizer.scheme == "codebook":
        return 0.0
    if s.optimizer.scheme == "joint":
        growth = min(size * s.carrier.blocks**0.4, _JOINT_GROWTH)
        return float(_JOINT_S * s.optimizer.effort * growth)
    return float(_DESCENT_S * max(size, size**1.5) * s.carrier.blocks**0.7)


def _size(scenario: Scenario) -> float:
    """The entries of one block's cascaded channel, relative to the default scenario's."""
    return scenario.ris.groups * scenario.bs.antennas * scenario.ue.count / (64 * 4 * 3)


def _two_digits(seconds: float) -> float:
    return float(f"{seconds:.2g}")
