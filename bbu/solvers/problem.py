"""One design problem: the channels, the alphabets and the objective."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bbu.solvers.inputs import complex_array
from bbu.solvers.steps.precoder import Precoder
from riscore import InputError, Scenario
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio import signal
from riscore.radio.alphabets import nominal_step
from riscore.radio.surface import design_states, group_of_element
from riscore.scenario.model import MAX_CHANNEL_ENTRIES
from riscore.scenario.settings.radio import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS


@dataclass(frozen=True)
class Point:
    """A configuration and a precoder within P, with what they achieve."""

    codes: IntArray
    precoder: Precoder
    effective: ComplexArray
    """G·diag(θ)·H + D, shape (K, M)."""
    sinr: RealArray
    loss: float
    """What `Problem.loss` makes of the SINRs."""


class Problem:
    """Checked input. Its variables are one code for each group, and the precoder."""

    def __init__(self, H: ArrayLike, G: ArrayLike, D: ArrayLike | None, scenario: Scenario) -> None:
        H = complex_array("H", H, "N", "M")
        G = complex_array("G", G, "K", len(H))
        (elements, antennas), users = H.shape, len(G)
        _check_size(elements, antennas, users)
        D = complex_array("D", np.zeros((users, antennas)) if D is None else D, users, antennas)
        self.channels = signal.Channels(H, G, D)
        self.antennas: int = antennas
        self.users: int = users

        ris = scenario.ris
        if ris.groups == ris.elements:
            self.groups: int = elements
            self.group_of: IntArray = np.arange(elements)
        elif elements == ris.elements:
            self.groups, self.group_of = ris.groups, group_of_element(ris)
        else:
            raise InputError(
                f"H has {elements} rows, but the groups are laid out on "
                f"ris.rows × ris.columns = {ris.elements} elements"
            )
        self.members = np.argsort(self.group_of, kind="stable").reshape(self.groups, -1)
        """The elements of each group, shape (groups, size)."""
        self.states = np.array(design_states(scenario), np.complex128)

        self.settings = scenario.optimizer
        self.settings.check_size(self.groups, users)
        weights = np.array(self.settings.weights or [1.0] * users)
        if len(weights) != users:
            raise InputError(f"optimizer.weights has {len(weights)} entries, but G has {users} UEs")
        self.weights: RealArray = weights / weights.mean()
        self.for_rate = self.settings.objective == "rate"
        self.power_w, self.noise_w = scenario.bs.power_w, scenario.ue.noise_w
        self.levels = scenario.fronthaul.levels
        self.step = nominal_step(self.levels, self.power_w, antennas, users)

    def effective(self, codes: IntArray) -> ComplexArray:
        return self.channels.effective(self.states[codes[self.group_of]])

    def loss(self, sinr: RealArray) -> float:
        """The weighted sum MSE, or the weighted sum rate with a minus sign."""
        terms = -np.log1p(sinr) / np.log(2) if self.for_rate else 1 / (1 + sinr)
        return float(self.weights @ terms)

    def point(
        self, codes: IntArray, precoder: Precoder, effective: ComplexArray | None = None
    ) -> Point:
        """Evaluate a design. Give its effective channel if that is known."""
        effective = self.effective(codes) if effective is None else effective
        sinr = signal.sinr(effective @ precoder.W, self.noise_w)
        return Point(codes, precoder, effective, sinr, self.loss(sinr))

    def ris_step(
        self, W: ComplexArray, gains: ComplexArray, targets: RealArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Tᵀ, (groups, K²), and t, with ‖T·θ − t‖² = ‖diag(gains)·Y − diag(targets)‖²."""
        H, G, D = self.channels.H, self.channels.G, self.channels.D
        columns = (G.T * gains)[self.members].transpose(0, 2, 1) @ (H @ W)[self.members]
        target = np.diag(targets) - gains[:, None] * (D @ W)
        return columns.reshape(self.groups, -1), target.ravel()


def _check_size(elements: int, antennas: int, users: int) -> None:
    for count, limit, what in (
        (elements, MAX_ELEMENTS, "elements (rows of H)"),
        (antennas, MAX_ANTENNAS, "antennas (columns of H)"),
        (users, MAX_USERS, "UEs (rows of G)"),
        (elements * antennas * users, MAX_CHANNEL_ENTRIES, "entries in the cascade, N·M·K"),
    ):
        if count > limit:
            raise InputError(f"there are {count} {what}; the limit is {limit}")
