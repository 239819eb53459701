"""What an agent may set, and the design that an action stands for."""

import math
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from bbu.observation import Observation
from bbu.solvers.steps.precoder import regularised_inverse
from riscore.arrays import ComplexArray, IntArray
from riscore.errors import InputError
from riscore.radio.alphabets import labels, nominal_step
from riscore.radio.surface import design_surface
from riscore.scenario import Scenario


class Actions:
    """An entry for each group, and then, if the agent sets W, for each of its real numbers.

    Discrete entries are the codes and the quantizer's indices that go on the links. Continuous
    ones lie in [−1, 1]: a phase over π, and a part of W over the quantizer's range.
    """

    def __init__(self, scenario: Scenario, *, with_precoder: bool, continuous: bool) -> None:
        s = self._scenario = scenario
        self._continuous = continuous
        self._surface = design_surface(s)
        self._shape = s.shapes.W
        parts = 2 * math.prod(self._shape) if with_precoder else 0
        self._choices = np.array([2**s.ris.bits] * s.ris.groups + [s.fronthaul.levels] * parts)
        self.space: Space[Any] = (
            spaces.Box(-1.0, 1.0, self._choices.shape, np.float32)
            if continuous
            else spaces.MultiDiscrete(self._choices)
        )

    def design(self, action: Any, seen: Observation) -> tuple[ComplexArray, IntArray]:
        """W, (bands, M, K), and each group's code."""
        surface, entries = self._surface, self._checked(np.asarray(action))
        codes, precoder = entries[: surface.groups], entries[surface.groups :]
        if self._continuous:
            codes = surface.nearest_codes(np.exp(1j * np.pi * codes))
        if not len(precoder):
            return _regularised_zero_forcing(seen, surface.theta(codes)).reshape(self._shape), codes
        levels = self._scenario.fronthaul.levels
        parts = precoder * (levels / 2) if self._continuous else labels(levels)[precoder]
        step = nominal_step(levels, seen.power_w, *self._shape[1:])
        return (parts * step).view(np.complex128).reshape(self._shape), codes

    def _checked(self, action: Any) -> Any:
        if action.shape == self._choices.shape and action.dtype.kind in "biuf":
            if self._continuous and np.isfinite(action).all():
                return action.astype(np.float64)
            if (action == action // 1 % self._choices).all():
                return action.astype(np.intp)
        wanted = "finite numbers" if self._continuous else "whole numbers below action_space.nvec"
        raise InputError(
            f"an action must be {len(self._choices)} {wanted}, not {action!r:.80} of shape "
            f"{action.shape}"
        )


def _regularised_zero_forcing(seen: Observation, theta: ComplexArray) -> ComplexArray:
    """For each band, at full power, from the BBU's CSI."""
    effective = seen.effective(theta)
    W = regularised_inverse(effective, effective.shape[-2] * seen.noise_w / seen.power_w)
    energy = (W * W.conj()).real.sum(axis=(-2, -1), keepdims=True)
    scaled: ComplexArray = np.multiply(W, np.sqrt(seen.power_w / (energy + 1e-200)), order="C")
    return scaled
