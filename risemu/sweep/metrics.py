"""The user's own columns: ``--metric mine.py:f`` calls ``f(truth, W, theta)`` for each row."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError, RunError
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.calling import OwnCode
from riscore.scenario.code import Code
from riscore.scenario.references import choice_or_reference, split_reference
from risemu.sweep.grid import held_code
from risemu.sweep.store.columns import is_reserved
from risemu.sweep.store.manifest import METRIC

Metric = str | Callable[..., Any]
"""A function, or a reference to one as "FILE.py:NAME"."""
Metrics = dict[str, Code]
"""By the name of the column."""

MAX_METRICS = 100


def held_metrics(given: Iterable[Metric] | Mapping[str, Metric]) -> Metrics:
    """A column is named for its function, unless a mapping names it. None of the code is run."""
    metrics = [given] if isinstance(given, str) or callable(given) else given
    functions = list(metrics.values() if isinstance(metrics, Mapping) else metrics)
    if len(functions) > MAX_METRICS:
        raise InputError(f"there are {len(functions)} of {METRIC}; the limit is {MAX_METRICS}")
    codes = held_code(METRIC, map(_checked, functions))
    own_names = [split_reference(code.reference)[1].rpartition(".")[2] for code in codes]
    held: Metrics = {}
    for name, code in zip(
        metrics if isinstance(metrics, Mapping) else own_names, codes, strict=True
    ):
        _check_name(name, held)
        held[name] = code
    return held


class Measurer:
    """Calls the metrics for one scenario. A class is made once, from that scenario."""

    def __init__(self, metrics: Metrics, scenario: Scenario) -> None:
        self._scenario = scenario
        self._calls = {name: OwnCode(scenario, METRIC, code) for name, code in metrics.items()}

    def columns(
        self,
        draw: int,
        true: Channels,
        W: ComplexArray,
        theta: ComplexArray,
        positions_m: RealArray | None,
    ) -> dict[str, float]:
        """`true` has the axis of blocks, and W that of bands. Each call gets copies of its own."""
        from bbu import Observation

        s, columns = self._scenario.at(draw), {}
        for name, call in self._calls.items():
            truth = Observation(s, draw, true.map(np.copy), positions_m=positions_m)
            answer = call(truth, s.shapes.public(W).copy(), theta.copy(), at=draw)
            columns[name] = _number(name, answer)
        return columns


def _checked(metric: Any) -> Metric:
    try:
        return metric if callable(metric) else choice_or_reference(metric, ())
    except (ValueError, AttributeError):
        raise InputError(
            f"{METRIC} {metric!r:.80} is not a function of yours: name one as FILE.py:NAME"
        ) from None


def _check_name(name: Any, earlier: Collection[str]) -> None:
    """Whatever reads a table may ignore the case of its header."""
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"{METRIC} {name!r:.80}: a column's name has only letters, digits and _")
    if is_reserved(name.lower()) or name.lower() in map(str.lower, earlier):
        raise InputError(f"{METRIC} {name}: there is such a column already, so rename the function")


def _number(name: str, answer: Any) -> float:
    try:
        found = np.asarray(answer)
        if found.size == 1 and found.dtype.kind in "biuf" and math.isfinite(found.item()):
            return float(found.item())
        what = f"an array of shape {found.shape}" if found.size != 1 else f"{answer!s:.80}"
    except (ValueError, TypeError, RuntimeError):
        what = f"a {type(answer).__name__}"
    raise RunError(f"{METRIC} {name} returned {what}, where one finite real number was expected")
