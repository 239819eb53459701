"""Whatever designs: a built-in scheme, the codebook, or the user's code. All are called alike."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bbu.codebook import Codebook
from bbu.observation import Observation
from bbu.rounding import Rounder
from bbu.solvers import schemes
from bbu.solvers.inputs import complex_array
from bbu.solvers.result import Design
from riscore.errors import InputError, RunError
from riscore.radio import signal
from riscore.radio.payloads import precoders, public
from riscore.radio.signal import Channels
from riscore.radio.surface import design_states, group_of_element
from riscore.scenario import Scenario
from riscore.scenario.calling import OwnCode
from riscore.scenario.references import short_reference
from riscore.seeding import generator

Method = Callable[[Observation], Any]
"""Returns (W, theta), or a Design."""

_designing_by: ContextVar[str | None] = ContextVar("designing_by", default=None)


def make_method(scenario: Scenario) -> Method:
    """The scenario's method, ready for its first call. This imports the user's code."""
    if scenario.optimizer.scheme == "codebook":
        return Codebook(scenario)
    return _Own(scenario) if scenario.optimizer.is_own else _BuiltIn(scenario)


def returned(scenario: Scenario) -> str:
    """How a message about a wrong answer begins."""
    return f"optimizer.scheme = {short_reference(scenario.optimizer.scheme)} returned"


class _BuiltIn:
    def __init__(self, scenario: Scenario) -> None:
        self._previous: Design | None = None
        schemes.warm_up(scenario)

    def __call__(self, seen: Observation) -> Design:
        s, csi = seen.scenario, seen.blocks
        assert csi is not None, "no design is due without CSI"
        H, G, D = (public(s, matrix) for matrix in (csi.H, csi.G, csi.D))
        start = self._previous if s.optimizer.warm_start else None
        self._previous = schemes.design(H, G, s, D, seen.rng, start=start)
        return self._previous


class _Own:
    def __init__(self, scenario: Scenario) -> None:
        self._code = OwnCode(scenario, "optimizer.scheme")

    def __call__(self, seen: Observation) -> Any:
        outside = _designing_by.set(seen.scenario.optimizer.scheme)
        try:
            return self._code(seen)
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
) -> Design:
    """Choose the precoder and the surface's codes by `scenario.optimizer`.

    H is (N, M), G is (K, N) and the direct link D is (K, M), as linear amplitude gains, with a
    leading axis of resource blocks on a carrier. The sizes come from the arrays; for your own
    scheme they are the scenario's too. `start` is an earlier design to begin from. Without a
    deadline, the same `rng` gives the same design; by default it is that of the run's `frame`.

    >>> from riscore import load_scenario
    >>> scenario = load_scenario(overrides={"optimizer.scheme": "joint"})
    >>> made = design([[1e-3], [-1e-3]], [[1e-3, 1e-3]], scenario)
    >>> made.W.shape, (made.theta[0] * made.theta[1]).real.item()
    ((1, 1), -1.0)
    """
    if not isinstance(scenario, Scenario):
        raise InputError("the third argument must be a scenario, as load_scenario returns")
    if scenario.optimizer.scheme == "codebook":
        raise InputError(
            'optimizer.scheme = "codebook" learns from the UEs\' reports, frame by frame: use it '
            "in a run, a Stepper, or a sweep with --emulate"
        )
    if rng is None:
        rng = generator(scenario.run.seed, "design", frame)
    if not scenario.optimizer.is_own:
        return schemes.design(H, G, scenario, D, rng, start=start)
    if _designing_by.get() == scenario.optimizer.scheme:
        raise InputError(
            "design would call your scheme from within itself: give it a built-in one, as in "
            'seen.scenario.with_overrides({"optimizer.scheme": "joint"})'
        )
    seen = Observation(scenario, frame, _as_blocks(scenario, H, G, D))
    vars(seen)["rng"] = rng
    return _rounded(seen, _Own(scenario)(seen))


def warm_up(scenario: Scenario) -> None:
    """Compile or load what the scenario's scheme needs, so that its first design is on time.

    >>> from riscore import load_scenario
    >>> warm_up(load_scenario(overrides={"optimizer.scheme": "joint"}))
    """
    make_method(scenario)


def _as_blocks(scenario: Scenario, H: ArrayLike, G: ArrayLike, D: ArrayLike | None) -> Channels:
    s = scenario
    N, M, K = s.ris.elements, s.bs.antennas, s.ue.count
    lead = () if s.carrier.flat else (s.carrier.blocks,)
    given = {
        "H": (H, N, M),
        "G": (G, K, N),
        "D": (np.zeros((*lead, K, M)) if D is None else D, K, M),
    }
    return Channels(
        *(
            complex_array(name, values, *lead, rows, columns).reshape(-1, rows, columns)
            for name, (values, rows, columns) in given.items()
        )
    )


def _rounded(seen: Observation, answer: Any) -> Design:
    """The answer of a user's scheme on its own, where there is no older design to keep."""
    s, csi = seen.scenario, seen.blocks
    assert csi is not None
    quantized, codes = Rounder(s)(answer, seen.frame, returned(s))
    if quantized is None:
        raise RunError(
            f"{returned(s)} None for W, which keeps the old precoder. An offline "
            "design has none: return one, or sweep with --emulate"
        )
    codes = np.zeros(s.ris.groups, np.int64) if codes is None else codes
    theta = design_states(s)[codes[group_of_element(s.ris)]]
    W = precoders(s, quantized.indices, quantized.steps)
    Y = csi.effective(theta) @ W[s.carrier.band_of_block]
    sum_mse, sum_rate = (
        float(f(Y, s.ue.noise_w).sum()) / len(Y) for f in (signal.mse, signal.rate)
    )
    return Design(
        W=public(s, W),
        theta=theta,
        beta=public(s, signal.receiver_gains(Y, s.ue.noise_w)),
        sum_mse=sum_mse,
        sum_rate=sum_rate,
        history=np.array([sum_mse]),
        rate_history=np.array([sum_rate]),
        proved=False,
        steps=answer.steps if isinstance(answer, Design) else 0,
        unproved=answer.unproved if isinstance(answer, Design) else 0,
        indices=public(s, quantized.indices),
        step=float(quantized.steps[0]) if s.carrier.flat else quantized.steps,
        codes=codes,
        scaled_down=quantized.scaled_down,
    )
