"""The baselines without alphabets: the linear precoders, and weighted MMSE.

Weighted MMSE takes turns over the receiver gains β, the weights ω = weight / MSE, the precoder,
and each element's phase. No turn lowers the weighted sum rate.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.problem import Problem
from bbu.solvers.result import Design, DesignLog
from bbu.solvers.steps.precoder import regularised_inverse
from bbu.solvers.steps.ris import free_phases
from riscore.arrays import ComplexArray, RealArray, squared_norms
from riscore.radio.alphabets import POWER_MARGIN
from riscore.radio.signal import Downlink
from riscore.scenario.settings.carrier import Carrier

_STAGE_TURNS, _MOST_STAGES = 25, 8
_PATIENCE = 30
"""The descent stops when so many iterations together gain no more than the tolerance."""


def linear_precoder(problem: Problem, effective: ComplexArray, kind: str) -> ComplexArray:
    """W, (bands, M, K), at the power P, for the middle block of each band.

    With the weights on the diagonal of Ω, and A the effective channel, W is a multiple of
    Aᴴ·√Ω for "mrt", of A⁺·√Ω for "zf", and of (AᴴΩA + K·N0/P·I)⁻¹AᴴΩ for "mmse".
    """
    roots = np.sqrt(problem.weights)
    carrier = Carrier(resource_blocks=problem.blocks, blocks_per_precoder=problem.width)
    B = roots[:, None] * effective[carrier.middle_blocks]
    if kind == "mrt":
        W = B.conj().mT
    elif kind == "zf":
        W = np.linalg.pinv(B) * problem.weights
    else:
        W = regularised_inverse(B, problem.users * problem.noise_w / problem.power_w) * roots
    return _at_power(W, problem.power_w)


def best_precoder(problem: Problem, effective: ComplexArray, allowance: Allowance) -> ComplexArray:
    """A local optimum of the problem's objective over W alone, from the MMSE precoder."""
    return _descend(problem, effective, None, None, DesignLog(), allowance).W


def on_a_random_surface(problem: Problem, rng: np.random.Generator, allowance: Allowance) -> Design:
    coefficients, record = _random_phases(problem, rng), DesignLog()
    found = _descend(problem, problem.effective(coefficients), None, None, record, allowance)
    return record.describe(found.link, found.W, coefficients[problem.surface.group_of])


def wmmse(
    problem: Problem,
    start: Design | None,
    rng: np.random.Generator,
    allowance: Allowance,
    quantize: bool,
) -> Design:
    """For the weighted sum rate, whatever the objective.

    To quantize, it rounds the surface, fits the precoder to that, and rounds the precoder.
    """
    problem, surface, record = replace(problem, objective="rate"), problem.surface, DesignLog()
    if start is None:
        coefficients, W = _first_phases(problem, rng, allowance.share(0.5)), None
    else:
        coefficients = surface.radii * np.exp(1j * np.angle(surface.means(start.theta)))
        W = _at_power(start.W, problem.power_w) if squared_norms(start.W).all() else None
    share = allowance.share(0.8) if quantize else allowance
    found = _descend(problem, problem.effective(coefficients), coefficients, W, record, share)
    assert found.coefficients is not None
    if not quantize:
        return record.describe(found.link, found.W, found.coefficients[surface.group_of])
    codes = surface.nearest_codes(found.coefficients)
    effective = problem.effective(surface.coefficients(codes))
    precoder = problem.rounded(best_precoder(problem, effective, allowance))
    return record.conclude(problem, problem.candidate(codes, precoder, effective))


class _Iterate(NamedTuple):
    coefficients: ComplexArray | None
    """What each group reflects. None if the surface is held still."""
    W: ComplexArray
    link: Downlink
    loss: float


def _descend(
    problem: Problem,
    effective: ComplexArray,
    coefficients: ComplexArray | None,
    W: ComplexArray | None,
    record: DesignLog,
    allowance: Allowance,
) -> _Iterate:
    """Plain turns creep at a high SNR, so each starts beyond the last result, as Nesterov's do.

    One that ends worse is dropped, and the momentum with it.
    """
    W = linear_precoder(problem, effective, "mmse") if W is None else W
    link = problem.link(effective, W)
    before = now = _Iterate(coefficients, W, link, problem.loss(link))
    losses, run = [now.loss], 0
    while len(losses) <= allowance.iterations and not allowance.expired:
        new = _turn(problem, _beyond(problem, before, now, run / (run + 3)), allowance)
        before, now, run = (now, new, run + 1) if new.loss <= now.loss else (now, now, 0)
        losses.append(now.loss)
        record.note(now.link.sinr)
        if len(losses) > _PATIENCE and losses[-_PATIENCE - 1] - now.loss <= allowance.tolerance:
            break
    return now


def _beyond(problem: Problem, before: _Iterate, now: _Iterate, momentum: float) -> _Iterate:
    W = _at_power(now.W + momentum * (now.W - before.W), problem.power_w)
    coefficients, effective = now.coefficients, now.link.effective
    if coefficients is not None and before.coefficients is not None:
        turned = np.angle(coefficients * before.coefficients.conj())
        coefficients = coefficients * np.exp(1j * momentum * turned)
        effective = problem.effective(coefficients)
    return _Iterate(coefficients, W, problem.link(effective, W), np.nan)


def _turn(problem: Problem, point: _Iterate, allowance: Allowance) -> _Iterate:
    """The precoder and the common scale of its receivers in closed form, and then the phases."""
    coefficients, effective = point.coefficients, point.link.effective
    gains, targets = problem.receivers(point.link)
    B = problem.by_band(gains[..., None] * effective)
    loading = squared_norms(problem.by_band(gains)) * (problem.noise_w / problem.power_w)
    inverse = regularised_inverse(B, loading[:, None] + 1e-300)
    W = _at_power(inverse @ problem.by_band(targets), problem.power_w)
    link = problem.link(effective, W)
    if coefficients is not None:
        columns, target = problem.ris_step(link.W, *problem.receivers(link))
        radii = problem.surface.radii
        coefficients = free_phases(columns, target, coefficients, radii, allowance, sweeps=1)
        link = problem.link(problem.effective(coefficients), W)
    return _Iterate(coefficients, W, link, problem.loss(link))


def _first_phases(problem: Problem, rng: np.random.Generator, allowance: Allowance) -> ComplexArray:
    """Random phases, improved for the MSE under noise that falls in stages towards the true one.

    A turn raises a UE's amplitude by about 1/SINR of itself, so at the true noise a large surface
    would take thousands of them to gather its power.
    """
    H, G = problem.channels.H, problem.channels.G
    reach = (abs(G) @ np.linalg.norm(H, axis=2, keepdims=True)).max() * problem.surface.radii.max()
    coefficients, noise_w = _random_phases(problem, rng), problem.power_w * reach**2
    allowance = replace(allowance, iterations=min(allowance.iterations, _STAGE_TURNS))
    for _ in range(_MOST_STAGES):
        if noise_w <= problem.noise_w:
            break
        stage = replace(problem, noise_w=noise_w, objective="mse")
        found = _descend(
            stage, stage.effective(coefficients), coefficients, None, DesignLog(), allowance
        )
        assert found.coefficients is not None
        coefficients, noise_w = found.coefficients, noise_w / 10
    return coefficients


def _random_phases(problem: Problem, rng: np.random.Generator) -> ComplexArray:
    phases: ComplexArray = np.exp(2j * np.pi * rng.random(problem.groups))
    return problem.surface.radii * phases


def _at_power(W: ComplexArray, power_w: float) -> ComplexArray:
    """A band that reaches nobody stays silent."""
    norms: RealArray = np.sqrt(squared_norms(W) / (POWER_MARGIN * power_w))[:, None, None]
    return W / np.where(norms > 0, norms, 1)
