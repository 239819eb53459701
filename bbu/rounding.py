"""Putting any method's answer on the alphabets, as the rounding benchmarks do."""

import logging
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bbu.solvers.result import Design
from bbu.solvers.steps.precoder import quantize, squared_norms
from bbu.solvers.steps.ris import nearest_codes
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.errors import RunError
from riscore.radio.alphabets import labels, nominal_step, wire_step
from riscore.radio.surface import design_states, group_of_element
from riscore.scenario import Scenario

_LARGEST = 1e30
_SPARE_BITS = 2**20 - 1
"""A float32 step times a label leaves these bits of a float64 at 0."""


@dataclass(frozen=True)
class Quantized:
    """Each band's precoder as the fronthaul carries it."""

    indices: IntArray
    """(bands, M, K, 2)."""
    steps: RealArray
    scaled_down: bool


class Rounder:
    def __init__(self, scenario: Scenario) -> None:
        s = self._scenario = scenario
        self._states, self._is_first = design_states(s), True
        self._step = nominal_step(s.fronthaul.levels, s.bs.power_w, s.bs.antennas, s.ue.count)
        self._members = np.argsort(group_of_element(s.ris), kind="stable").reshape(s.ris.groups, -1)

    def __call__(
        self, answer: Any, frame: int, source: str
    ) -> tuple[Quantized | None, IntArray | None]:
        """The precoders and the codes. Raises RunError, blaming `source`, for what is no design."""
        blame = f"{source}, for frame {frame},"
        if isinstance(answer, Design):
            answer = answer.W, answer.theta
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            what = f"{len(answer)} values" if isinstance(answer, tuple | list) else _kind(answer)
            raise RunError(f"{blame} {what}: expected (W, theta), or a bbu.Design")
        s, (W, theta) = self._scenario, answer
        sizes = {"M": s.bs.antennas, "K": s.ue.count}
        if W is not None:
            sizes = sizes if s.carrier.flat else {"bands": s.carrier.bands} | sizes
            W = _checked(f"{blame} a W", W, sizes)
            if self._is_first:
                self._doubt_precoder(W, source)
            W = self._precoders(W)
        if theta is not None:
            theta = _checked(f"{blame} a theta", theta, {"N": s.ris.elements})
            if self._is_first:
                self._doubt_surface(theta, source)
            theta = nearest_codes(
                theta[self._members].sum(axis=1) / len(self._members[0]), self._states
            )
        self._is_first = False
        return W, theta

    def _doubt_precoder(self, W: ComplexArray, source: str) -> None:
        s = self._scenario
        share = float(np.vdot(W, W).real) / (s.carrier.bands * s.bs.power_w)
        if 0 < share < 0.01 and not s.optimizer.free_step:
            _warn_once(
                f"{source} a W with under a hundredth of the power, so rounding keeps little "
                "but its signs. Scale it to ‖W‖² = seen.power_w, or set optimizer.free_step"
            )

    def _doubt_surface(self, theta: ComplexArray, source: str) -> None:
        low, high = theta.real.min(), theta.real.max()
        if not theta.imag.any() and (0 <= low < high or high > 2):
            _warn_once(
                f"{source} a theta that looks like angles or codes. It is taken as reflection "
                "coefficients: return np.exp(1j * angles), or seen.states[codes]"
            )

    def _precoders(self, W: ComplexArray) -> Quantized:
        s, levels = self._scenario, self._scenario.fronthaul.levels
        W, power_w = W.reshape(-1, s.bs.antennas, s.ue.count), s.bs.power_w
        own_steps = np.array([_step_of(band, levels) or 0.0 for band in W])
        if not s.optimizer.free_step or own_steps.all():
            rounded = quantize(W, np.where(own_steps > 0, own_steps, self._step), levels)
            sent = rounded.within(power_w)
            return Quantized(sent.indices, sent.steps, bool((sent.steps < rounded.steps).any()))
        shares, free = squared_norms(W) / power_w, own_steps == 0
        fitted = np.where(shares > 0, self._step * np.sqrt(shares), self._step)
        rounded = quantize(W, np.where(free, fitted, own_steps), levels)
        sent = rounded.within(power_w).replaced(free, rounded.at_power(power_w))
        return Quantized(sent.indices, sent.steps, bool(shares.max() > 1 + 1e-9))


def as_it_is(made: Design) -> tuple[Quantized | None, IntArray | None]:
    """The precoders and the codes of a design that was made on the scenario's alphabets."""
    assert made.indices is not None
    indices = made.indices.reshape(-1, *made.indices.shape[-3:])
    return Quantized(indices, np.atleast_1d(made.step), made.scaled_down), made.codes


_warn_once = lru_cache(maxsize=8)(logging.getLogger(__name__).warning)


def _step_of(W: ComplexArray, levels: int) -> float | None:
    """A Δ with which the fronthaul can carry W exactly, if there is one."""
    parts = W.view(np.float64)
    if (parts.view(np.int64) & _SPARE_BITS).any() or not (largest := float(abs(parts).max())):
        return None
    alphabet = labels(levels)
    for top in alphabet[alphabet > 0][::-1].tolist():
        step = wire_step(largest / top)
        if step * top == largest and np.isin(parts / step, alphabet).all():
            return step
    return None


def _checked(blame: str, values: Any, sizes: dict[str, int]) -> ComplexArray:
    shape = tuple(sizes.values())
    expected = f"expected finite numbers of shape ({', '.join(sizes)}) = {shape}"
    try:
        array = np.ascontiguousarray(values, np.complex128)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise RunError(f"{blame} that NumPy cannot read ({error!s:.200}): {expected}") from None
    if array.shape != shape:
        raise RunError(f"{blame} of shape {array.shape}: {expected}")
    if not abs(array).max() < _LARGEST:
        fault = "NaN" if np.isnan(array).any() else f"infinity, or a value above {_LARGEST:g}"
        raise RunError(f"{blame} that holds {fault}: {expected}")
    return array


def _kind(answer: Any) -> str:
    return "None" if answer is None else f"one {type(answer).__name__}"
