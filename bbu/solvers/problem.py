"""One design problem: the channels, the alphabets and the objective."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bbu.solvers.inputs import complex_array, rank
from bbu.solvers.steps.precoder import QuantizedPrecoder
from riscore import InputError, Scenario
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio import signal
from riscore.radio.alphabets import nominal_step, phase_states
from riscore.radio.signal import Channels
from riscore.radio.surface import design_states, group_of_element
from riscore.scenario.model import MAX_CHANNEL_ENTRIES
from riscore.scenario.settings.carrier import MAX_BLOCKS
from riscore.scenario.settings.radio import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS, Ris

MAX_CARRIER_ENTRIES = 2**26
"""The limit on R·N·M·K."""
_CHUNK_ENTRIES = 2**13
"""A RIS step's rows are folded in parts of about this size, which stay in the cache."""

_nominal_step = lru_cache(maxsize=8)(nominal_step)
_phase_states = lru_cache(maxsize=4)(phase_states)


@dataclass(frozen=True)
class Candidate:
    """A configuration and each band's precoder within P, with what they achieve."""

    codes: IntArray
    precoder: QuantizedPrecoder
    effective: ComplexArray
    """G·diag(θ)·H + D, shape (R, K, M)."""
    Y: ComplexArray
    """(R, K, K)."""
    sinr: RealArray
    """(R, K)."""
    loss: float
    """What `Problem.loss` makes of the SINRs."""


class Problem:
    """Checked input. Its variables are one code for each group, and a precoder for each band.

    Its channels have a leading axis of R blocks. A flat channel is one block, and one band.
    """

    def __init__(self, H: ArrayLike, G: ArrayLike, D: ArrayLike | None, scenario: Scenario) -> None:
        self.channels, self.flat = _checked_channels(H, G, D)
        blocks, elements, antennas = self.channels.H.shape
        users = self.channels.G.shape[1]
        self.blocks: int = blocks
        self.antennas: int = antennas
        self.users: int = users
        carrier = scenario.carrier
        self.width = 1 if blocks == carrier.bands else min(carrier.blocks_per_precoder, blocks)
        """The blocks of a band. The last band may have fewer."""
        self.bands = -(-blocks // self.width)

        self.group_of, self.members = _grouping(scenario.ris, elements)
        self.groups = len(self.members)
        ideal = scenario.optimizer.states == "ideal"
        self.states = _phase_states(scenario.ris.bits) if ideal else design_states(scenario)

        self.settings = scenario.optimizer
        self.settings.check_size(self.groups, users, blocks)
        weights = self.settings.weights or [1.0] * users
        if len(weights) != users:
            raise InputError(f"optimizer.weights has {len(weights)} entries, but G has {users} UEs")
        self.weights: RealArray = np.array(weights) / (sum(weights) / users)
        self.objective, self.free_step = self.settings.objective, self.settings.free_step
        self.power_w, self.noise_w = scenario.bs.power_w, scenario.ue.noise_w
        self.levels = scenario.fronthaul.levels
        self.step = _nominal_step(self.levels, self.power_w, antennas, users)
        self.steps = np.array([self.step] * self.bands)

    def with_fixed_step(self) -> "Problem":
        fixed = copy.copy(self)
        fixed.free_step = False
        return fixed

    def by_block(self, W: ComplexArray) -> ComplexArray:
        """Each block's precoder, from each band's."""
        return W if self.width == 1 else W.repeat(self.width, axis=0)[: self.blocks]

    def by_band(self, rows: NDArray[Any]) -> NDArray[Any]:
        """(R, K, ...) as (bands, width·K, ...), with rows of 0 to fill a narrower last band."""
        if self.width == 1:
            return rows
        if missing := self.bands * self.width - self.blocks:
            rows = np.concatenate([rows, np.zeros_like(rows[:missing])])
        return rows.reshape(self.bands, -1, *rows.shape[2:])

    def effective(self, codes: IntArray) -> ComplexArray:
        return self.channels.effective(self.states[codes[self.group_of]])

    def user_losses(self, sinr: RealArray) -> RealArray:
        """Each UE's weighted MSE, or its weighted rate with a minus sign, in each block."""
        terms = 1 / (1 + sinr) if self.objective == "mse" else -np.log1p(sinr) / np.log(2)
        return self.weights * terms

    def loss(self, sinr: RealArray) -> float:
        """The objective, negated if it is a rate. Each UE counts by its mean over the blocks."""
        if self.objective == "min_rate":
            counted = self.weights > 0
            return -float((np.log2(1 + sinr).mean(axis=0)[counted] / self.weights[counted]).min())
        return float(self.user_losses(sinr).sum()) / self.blocks

    def at_full_power(self, point: Candidate) -> Candidate:
        """The same indices with the largest Δ, which raises every SINR."""
        return self.point(point.codes, point.precoder.at_power(self.power_w), point.effective)

    def point(
        self, codes: IntArray, precoder: QuantizedPrecoder, effective: ComplexArray | None = None
    ) -> Candidate:
        """Evaluate a design. Give its effective channel if that is known."""
        effective = self.effective(codes) if effective is None else effective
        Y = effective @ self.by_block(precoder.W)
        sinr = signal.sinr(Y, self.noise_w)
        return Candidate(codes, precoder, effective, Y, sinr, self.loss(sinr))

    def ris_step(
        self, W: ComplexArray, gains: ComplexArray, targets: RealArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Tᵀ and t, with ‖T·θ − t‖² = Σ_r ‖diag(gains_r)·Y_r − targets_r‖².

        Each block gives K² rows. Many more rows than groups are folded into a square, which has
        the same cost for every θ.
        """
        W, per_block = self.by_block(W), self.users**2
        if self.blocks == 1 or self.blocks * per_block <= 2 * (self.groups + 1):
            rows = self._ris_rows(slice(None), W, gains, targets)
        else:
            chunk = max(_CHUNK_ENTRIES // (self.groups * per_block), self.groups // per_block, 1)
            parts = (slice(first, first + chunk) for first in range(0, self.blocks, chunk))
            rows = _folded(self._ris_rows(r, W, gains, targets) for r in parts)
        return rows[:, :-1].T.copy(), rows[:, -1].copy()

    def _ris_rows(
        self, r: slice, W: ComplexArray, gains: ComplexArray, targets: RealArray
    ) -> ComplexArray:
        """[T t] for these blocks."""
        H, G, D = self.channels.H[r], self.channels.G[r], self.channels.D[r]
        outgoing, incident = G * gains[r, :, None], W[r].mT @ H.mT  # each (blocks, K, N)
        rows = np.empty((len(H), self.users, self.users, self.groups + 1), np.complex128)
        if self.members.shape[1] == 1:
            np.multiply(outgoing[:, :, None], incident[:, None], out=rows[..., :-1])
        else:
            outgoing, incident = (a[..., self.members].swapaxes(1, 2) for a in (outgoing, incident))
            rows[..., :-1] = (outgoing @ incident.mT).transpose(0, 2, 3, 1)
        rows[..., -1] = targets[r] - gains[r, :, None] * (D @ W[r])
        return rows.reshape(-1, self.groups + 1)


def _folded(parts: Iterable[ComplexArray]) -> ComplexArray:
    """A square U with UᴴU = AᴴA, where A stacks the parts."""
    real = sum(x.T @ x for x in (part.view(np.float64) for part in parts))
    assert isinstance(real, np.ndarray)
    gram = real[::2, ::2] + real[1::2, 1::2] + 1j * (real[::2, 1::2] - real[1::2, ::2])
    try:
        lower = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:  # this is slower, but takes any rank
        values, vectors = np.linalg.eigh(gram)
        lower = vectors * np.sqrt(values.clip(0))
    return np.asarray(lower.conj().T, np.complex128)


@lru_cache(maxsize=8)
def _grouping(ris: Ris, elements: int) -> tuple[IntArray, IntArray]:
    """Each element's group, and each group's elements: (N,) and (groups, size)."""
    if ris.groups == ris.elements:
        return np.arange(elements), np.arange(elements)[:, None]
    if elements != ris.elements:
        raise InputError(
            f"H has {elements} rows, but the groups are laid out on "
            f"ris.rows × ris.columns = {ris.elements} elements"
        )
    group_of = group_of_element(ris)
    return group_of, group_of.argsort(kind="stable").reshape(ris.groups, -1)


def _checked_channels(H: ArrayLike, G: ArrayLike, D: ArrayLike | None) -> tuple[Channels, bool]:
    """The channels with a block axis, and whether they came without one."""
    flat = rank(H) < 3
    H = complex_array("H", H, *() if flat else ("R",), "N", "M")
    *lead, elements, antennas = H.shape
    G = complex_array("G", G, *lead, "K", elements)
    users, blocks = G.shape[-2], 1 if flat else len(H)
    for count, limit, what in (
        (blocks, MAX_BLOCKS, "resource blocks (the first axis of H)"),
        (elements, MAX_ELEMENTS, "elements (rows of H)"),
        (antennas, MAX_ANTENNAS, "antennas (columns of H)"),
        (users, MAX_USERS, "UEs (rows of G)"),
        (elements * antennas * users, MAX_CHANNEL_ENTRIES, "entries in the cascade, N·M·K"),
        (H.size * users, MAX_CARRIER_ENTRIES, "entries in the blocks' cascades, R·N·M·K"),
    ):
        if count > limit:
            raise InputError(f"there are {count} {what}; the limit is {limit}")
    shape = *lead, users, antennas
    D = np.zeros(shape, np.complex128) if D is None else complex_array("D", D, *shape)
    return Channels(H[None], G[None], D[None]) if flat else Channels(H, G, D), flat
