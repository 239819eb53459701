"""Whatever designs: a built-in scheme, the codebook, or the user's code. All are called alike."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bbu.codebook import Codebook
from bbu.observation import Observation
from bbu.rounding import read_answer, round_precoders, within_limits
from bbu.solvers import warming
from bbu.solvers.inputs import checked_channels, complex_array
from bbu.solvers.problem import Problem
from bbu.solvers.result import Design, DesignLog, without_bands
from bbu.solvers.schemes import solve
from riscore.compiling.clock import now_ns
from riscore.errors import InputError, RunError
from riscore.radio.signal import Channels
from riscore.radio.surface import design_surface
from riscore.scenario import Scenario
from riscore.scenario.calling import OwnCode
from riscore.scenario.references import short_reference
from riscore.seeding import generator

Method = Callable[[Observation], Any]
"""Returns (W, theta), or a Design. Only a built-in scheme's always has its axis of bands."""

_designing_by: ContextVar[str | None] = ContextVar("designing_by", default=None)


def make_method(scenario: Scenario) -> Method:
    """The scenario's method, ready for its first call. This imports the user's code."""
    if scenario.optimizer.scheme == "codebook":
        return Codebook(scenario)
    if scenario.optimizer.is_own:
        return _Own(scenario)
    warming.warm_up(scenario.optimizer, design_surface(scenario).states)
    return BuiltIn()


def returned(scenario: Scenario) -> str:
    """How a message about a wrong answer begins."""
    return f"optimizer.scheme = {short_reference(scenario.optimizer.scheme)} returned"


class BuiltIn:
    """Whichever solver is in force. A warm start carries over from one to the next."""

    def __init__(self) -> None:
        self._previous: Design | None = None
        self._power_w = 0.0

    def __call__(self, seen: Observation) -> Design:
        began_ns, s, csi = now_ns(), seen.scenario, seen.blocks
        assert csi is not None, "no design is due without CSI"
        problem = Problem.of(checked_channels(*csi)[0], s)
        start = self._previous if s.optimizer.warm_start else None
        if start and seen.power_w != self._power_w:
            gain = (seen.power_w / self._power_w) ** 0.5
            start = replace(start, W=gain * start.W, step=gain * start.step)
        self._previous = solve(problem, s.optimizer, seen.rng, start, began_ns)
        self._power_w = seen.power_w
        return self._previous


class _Own:
    def __init__(self, scenario: Scenario) -> None:
        self._code = OwnCode(scenario, "optimizer.scheme")

    def __call__(self, seen: Observation) -> Any:
        outside = _designing_by.set(seen.scenario.optimizer.scheme)
        try:
            return self._code(seen, at=seen.frame)
        finally:
            _designing_by.reset(outside)


def design(
    H: ArrayLike,
    G: ArrayLike,
    scenario: Scenario,
    D: ArrayLike | None = None,
    rng: np.random.Generator | None = None,
    *,
    start: Design | None = None,
    frame: int = 0,
    positions_m: ArrayLike | None = None,
) -> Design:
    """Choose the precoder and the surface's codes by `scenario.optimizer`.

    H is (N, M), G is (K, N) and the direct link D is (K, M), as linear amplitude gains, with a
    leading axis of resource blocks on a carrier. The sizes come from the arrays; for your own
    scheme they are the scenario's too. `start` is an earlier design to begin from. Without a
    deadline, the same `rng` gives the same design; by default it is that of the run's `frame`.
    Your own scheme sees `positions_m`, (K, 3).

    >>> from riscore import load_scenario
    >>> scenario = load_scenario(overrides={"optimizer.scheme": "joint"})
    >>> made = design([[1e-3], [-1e-3]], [[1e-3, 1e-3]], scenario)
    >>> made.W.shape, (made.theta[0] * made.theta[1]).real.item()
    ((1, 1), -1.0)
    """
    began_ns = now_ns()
    if not isinstance(scenario, Scenario):
        raise InputError("the third argument must be a scenario, as load_scenario returns")
    s = scenario.at(frame)
    if s.optimizer.scheme == "codebook":
        raise InputError(
            'optimizer.scheme = "codebook" learns from the UEs\' reports, frame by frame: use it '
            "in a run, a Stepper, or a sweep with --emulate"
        )
    if rng is None:
        rng = generator(s.run.seed, "design", frame)
    if not isinstance(rng, np.random.Generator):
        raise InputError("rng must be a NumPy Generator, such as numpy.random.default_rng(1)")
    channels, flat = checked_channels(H, G, D)
    if s.optimizer.is_own:
        if positions_m is not None:
            positions_m = complex_array("positions_m", positions_m, s.ue.count, 3).real
        seen = Observation(s, frame, _fitting(channels, s), positions_m=positions_m)
        vars(seen)["rng"] = rng
        made = _by_own_scheme(seen)
    else:
        problem = Problem.of(channels, s)
        start = None if start is None else _with_bands(start, problem, flat)
        made = solve(problem, s.optimizer, rng, start, began_ns)
    return without_bands(made) if flat else made


def warm_up(scenario: Scenario) -> None:
    """Compile or load what the scenario's scheme needs, so that its first design is on time.

    >>> from riscore import load_scenario
    >>> warm_up(load_scenario(overrides={"optimizer.scheme": "joint"}))
    """
    make_method(scenario)


def _with_bands(start: Design, problem: Problem, flat: bool) -> Design:
    if not isinstance(start, Design):
        raise InputError("start must be a design, as design returns")
    shape = problem.bands, problem.antennas, problem.users
    W = complex_array("start.W", start.W, *shape[flat:]).reshape(shape)
    theta = complex_array("start.theta", start.theta, len(problem.surface.group_of))
    return replace(start, W=W, theta=theta)


def _fitting(channels: Channels, scenario: Scenario) -> Channels:
    """The user's scheme reads the sizes from the scenario."""
    s, (blocks, users, elements) = scenario, channels.G.shape
    for key, size, wanted in (
        ("carrier.resource_blocks", blocks, s.carrier.blocks),
        ("ris.rows × ris.columns", elements, s.ris.elements),
        ("bs.antennas", channels.H.shape[2], s.bs.antennas),
        ("ue.count", users, s.ue.count),
    ):
        if size != wanted:
            raise InputError(f"the shapes of H and G need {key} = {size}, but it is {wanted}")
    return channels


def _by_own_scheme(seen: Observation) -> Design:
    """On its own, where there is no older design to keep."""
    s, csi = seen.scenario, seen.blocks
    assert csi is not None
    if _designing_by.get() == s.optimizer.scheme:
        raise InputError(
            "design would call your scheme from within itself: give it a built-in one, as in "
            'seen.scenario.with_overrides({"optimizer.scheme": "joint"})'
        )
    answer, problem, record = _Own(s)(seen), Problem.of(csi, s), DesignLog()
    if isinstance(answer, Design):
        record.steps, record.unproved = answer.steps, answer.unproved
    W, theta = read_answer(answer, seen, returned(s))
    if W is None:
        raise RunError(
            f"{returned(s)} None for W, which keeps the old precoder. An offline "
            "design has none: return one, or sweep with --emulate"
        )
    surface, precoder, codes = problem.surface, None, None
    theta = surface.theta(np.zeros(surface.groups, np.int64)) if theta is None else theta
    if s.optimizer.quantize:
        precoder, scaled_down = round_precoders(
            W, s.fronthaul.levels, seen.power_w, problem.free_step
        )
        codes = surface.codes_for(theta)
        W, theta = precoder.W, surface.theta(codes)
    else:
        W, theta, scaled_down = within_limits(W, theta, seen.power_w)
    link = problem.link(csi.effective(theta), W)
    return record.describe(link, W, theta, precoder, codes, scaled_down=scaled_down)
