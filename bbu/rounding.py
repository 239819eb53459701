"""Reading the user's answer, and putting it on the alphabets as the rounding benchmarks do."""

from typing import Any

import numpy as np

from bbu.observation import Observation
from bbu.solvers.result import Design
from riscore.arrays import ComplexArray, squared_norms
from riscore.errors import RunError, warn_once
from riscore.radio.alphabets import (
    POWER_MARGIN,
    QuantizedPrecoder,
    labels,
    nominal_step,
    quantize,
    wire_step,
)

_LARGEST = 1e30
_SPARE_BITS = 2**20 - 1
"""A float32 step times a label leaves these bits of a float64 at 0."""
_NEARLY_ONE = 1.001


def read_answer(
    answer: Any, seen: Observation, source: str, warn: bool = True
) -> tuple[ComplexArray | None, ComplexArray | None]:
    """W, (bands, M, K), and θ, (N,). Raises RunError, blaming `source`, for what is no design."""
    s, blame = seen.scenario, f"{source}, for frame {seen.frame},"
    if isinstance(answer, Design):
        answer = answer.W, answer.theta
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        what = f"{len(answer)} values" if isinstance(answer, tuple | list) else _kind(answer)
        raise RunError(f"{blame} {what}: expected (W, theta), or a bbu.Design")
    (W, theta), (_, M, K), N = answer, s.shapes.W, s.ris.elements
    swapped = getattr(W, "shape", ()) == (N,) and getattr(theta, "shape", ())[-2:] == (M, K)
    if swapped and M * K != N:
        raise RunError(f"{blame} theta and then W, by their shapes: return W, theta")
    if W is not None:
        shape = s.shapes.shown(s.shapes.W)
        axes = ("bands", "M", "K")[-len(shape) :]
        W = _checked(f"{blame} a W", W, axes, shape).reshape(-1, M, K)
    if theta is not None:
        theta = _checked(f"{blame} a theta", theta, ("N",), (N,))
    if warn:
        for mistake in _precoder_mistake(W, seen), _surface_mistake(theta, seen):
            if mistake:
                warn_once(f"{source} {mistake}")
    return W, theta


def round_precoders(
    W: ComplexArray, levels: int, power_w: float, free_step: bool
) -> tuple[QuantizedPrecoder, bool]:
    """Each band's as the fronthaul carries it, and whether any had to be scaled down to P."""
    step = nominal_step(levels, power_w, *W.shape[1:])
    own_steps = np.array([_step_of(band, levels) or 0.0 for band in W])
    if not free_step or own_steps.all():
        rounded = quantize(W, np.where(own_steps > 0, own_steps, step), levels)
        sent = rounded.within(power_w)
        return sent, bool((sent.steps < rounded.steps).any())
    shares, free = squared_norms(W) / power_w, own_steps == 0
    fitted = np.where(shares > 0, step * np.sqrt(shares), step)
    rounded = quantize(W, np.where(free, fitted, own_steps), levels)
    sent = rounded.within(power_w).replaced(free, rounded.at_power(power_w))
    return sent, bool(shares.max() > 1 + 1e-9)


def within_limits(
    W: ComplexArray, theta: ComplexArray, power_w: float
) -> tuple[ComplexArray, ComplexArray, bool]:
    """Unrounded, but with ‖W‖² ≤ P in each band and |θ_n| ≤ 1, and whether W was scaled down."""
    shares = squared_norms(W) / power_w
    excess = np.sqrt(np.where(shares > 1, shares / POWER_MARGIN, 1))[:, None, None]
    return W / excess, theta / np.maximum(abs(theta), 1), bool(shares.max() > 1 + 1e-9)


def _precoder_mistake(W: ComplexArray | None, seen: Observation) -> str | None:
    settings = seen.scenario.optimizer
    if W is not None and squared_norms(W).max() > 4 * seen.power_w:
        return (
            "a W with over four times the power limit, so it is cut down to that limit. Scale "
            "it to ‖W‖² = seen.power_w"
        )
    if W is None or settings.free_step or not settings.quantize:
        return None
    if not 0 < squared_norms(W).mean() < 0.01 * seen.power_w:
        return None
    return (
        "a W with under a hundredth of the power, so rounding keeps little but its signs. "
        "Scale it to ‖W‖² = seen.power_w, or set optimizer.free_step"
    )


def _surface_mistake(theta: ComplexArray | None, seen: Observation) -> str | None:
    """Real values may be meant as they are: signs, or the relaxation of one bit."""
    if theta is None or np.isin(theta, seen.states).all():
        return None
    amplifies = abs(theta).max() > _NEARLY_ONE * max(abs(seen.states).max(), 1)
    real_and_varied = not theta.imag.any() and np.ptp(abs(theta)) > 0
    if real_and_varied and (theta.real.min() >= 0 or amplifies or seen.scenario.ris.bits > 1):
        return (
            "a theta that looks like angles or codes. It is taken as reflection coefficients: "
            "return np.exp(1j * angles), or seen.states[codes]"
        )
    if amplifies:
        return (
            "a theta with magnitudes above 1. The surface is passive and cannot amplify, so only "
            "their phases count: return coefficients with |theta| ≤ 1"
        )
    return None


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


def _checked(
    blame: str, values: Any, axes: tuple[str, ...], shape: tuple[int, ...]
) -> ComplexArray:
    expected = f"expected finite numbers of shape ({', '.join(axes)}) = {shape}"
    try:
        array = np.ascontiguousarray(values, np.complex128)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise RunError(f"{blame} that NumPy cannot read ({error!s:.200}): {expected}") from None
    if len(shape) == 1 and array.shape == 2 * shape:  # diag(θ), as papers write it
        if np.count_nonzero(array) > np.count_nonzero(array.diagonal()):
            raise RunError(f"{blame} with entries off its diagonal, which no surface here has")
        array = array.diagonal().copy()
    if array.ndim != len(shape) and array.squeeze().shape == tuple(n for n in shape if n > 1):
        array = array.reshape(shape)
    if array.shape != shape:
        raise RunError(f"{blame} of shape {array.shape}: {expected}")
    if not abs(array).max() < _LARGEST:
        fault = "NaN" if np.isnan(array).any() else f"infinity, or a value above {_LARGEST:g}"
        raise RunError(f"{blame} that holds {fault}: {expected}")
    return array


def _kind(answer: Any) -> str:
    return "None" if answer is None else f"one {type(answer).__name__}"
