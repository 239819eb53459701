"""One design problem: the channels, the alphabets and the objective."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from riscore import InputError, Scenario
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.alphabets import QuantizedPrecoder, nominal_step, quantize
from riscore.radio.signal import Channels, Downlink
from riscore.radio.surface import GroupedSurface, design_surface

_CHUNK_ENTRIES = 2**13
"""A RIS step's rows are folded in parts of about this size, which stay in the cache."""


@dataclass(frozen=True)
class Candidate:
    """A configuration and each band's precoder within P, with what they achieve.

    Where a scheme rounds only at its end, `coefficients` or `W` lies off the alphabet until then,
    and `codes` or `precoder` is what rounding would make of it.
    """

    codes: IntArray
    precoder: QuantizedPrecoder
    coefficients: ComplexArray
    """What each group reflects."""
    W: ComplexArray
    link: Downlink
    loss: float
    unquantized: Downlink | None = None
    """Only in a random start: `link` before rounding, which gives a descent its first gains."""


@dataclass
class Problem:
    """Checked input. Its variables are one code for each group, and a precoder for each band."""

    channels: Channels
    """With a leading axis of R blocks. A flat channel is one block, and one band."""
    surface: GroupedSurface
    weights: RealArray
    """Each UE's, with a mean of 1."""
    power_w: float
    noise_w: float
    levels: int
    width: int = 1
    """The blocks of a band. The last band may have fewer."""
    objective: str = "mse"
    free_step: bool = False

    def __post_init__(self) -> None:
        self.blocks: int = len(self.channels.H)
        self.users: int = self.channels.G.shape[1]
        self.antennas: int = self.channels.H.shape[2]
        self.bands, self.groups = -(-self.blocks // self.width), self.surface.groups
        sizes = {part.shape[1] for part in self.surface.members}
        self.paths: int = min(max(sizes), self.users) if len(sizes) == 1 else self.users
        """The products G[:,n]·H[n,:] in which any group's cascade can be written."""
        self.step = nominal_step(self.levels, self.power_w, self.antennas, self.users)
        self.steps = np.array([self.step] * self.bands)

    @classmethod
    def of(cls, channels: Channels, scenario: Scenario) -> Self:
        """The sizes come from the channels, and all else from the scenario."""
        (blocks, users, elements), settings = channels.G.shape, scenario.optimizer
        weights = settings.weights or [1.0] * users
        if len(weights) != users:
            raise InputError(f"optimizer.weights has {len(weights)} entries, but G has {users} UEs")
        carrier = scenario.carrier
        return cls(
            channels,
            _resized(design_surface(scenario), elements),
            np.array(weights) / (sum(weights) / users),
            scenario.bs.power_w,
            scenario.ue.noise_w,
            scenario.fronthaul.levels,
            1 if blocks == carrier.bands else min(carrier.blocks_per_precoder, blocks),
            settings.objective,
            settings.free_step,
        )

    def with_fixed_step(self) -> Self:
        return replace(self, free_step=False)

    def by_band(self, rows: NDArray[Any]) -> NDArray[Any]:
        """(R, K, ...) as (bands, width·K, ...), with rows of 0 to fill a narrower last band."""
        if self.width == 1:
            return rows
        if missing := self.bands * self.width - self.blocks:
            rows = np.concatenate([rows, np.zeros_like(rows[:missing])])
        return rows.reshape(self.bands, -1, *rows.shape[2:])

    def effective(self, coefficients: ComplexArray) -> ComplexArray:
        """G·diag(θ)·H + D, (R, K, M), from what each group reflects."""
        return self.channels.effective(coefficients[self.surface.group_of])

    def link(self, effective: ComplexArray, W: ComplexArray) -> Downlink:
        return Downlink(effective, W, self.noise_w, self.width)

    def user_losses(self, link: Downlink) -> RealArray:
        """Each UE's weighted MSE, or its weighted rate with a minus sign, in each block."""
        return self.weights * (link.mse if self.objective == "mse" else -link.rate)

    def loss(self, link: Downlink) -> float:
        """The objective, negated if it is a rate. Each UE counts by its mean over the blocks."""
        if self.objective == "min_rate":
            counted = self.weights > 0
            return -float((link.rate.mean(axis=0)[counted] / self.weights[counted]).min())
        return float(self.user_losses(link).sum()) / self.blocks

    def receivers(self, link: Downlink, plain: bool = False) -> tuple[ComplexArray, RealArray]:
        """√ω·β, (R, K), and diag(√ω), (R, K, K), for the weights ω of the MSEs.

        For a rate, unless `plain`, those are weight / MSE: the weighted MMSE method.
        """
        plain = plain or self.objective == "mse"
        roots = np.sqrt(self.weights * (np.ones(link.Y.shape[:2]) if plain else 1 + link.sinr))
        return roots * link.receiver_gains, roots[..., None] * np.eye(self.users)

    def rounded(self, W: ComplexArray) -> QuantizedPrecoder:
        """The nearest labels for the nominal Δ."""
        return self.fitted(quantize(W, self.step, self.levels))

    def fitted(self, precoder: QuantizedPrecoder) -> QuantizedPrecoder:
        """The same labels within P, or at P if Δ is free."""
        return precoder.at_power(self.power_w) if self.free_step else precoder.within(self.power_w)

    def candidate(
        self, codes: IntArray, precoder: QuantizedPrecoder, effective: ComplexArray | None = None
    ) -> Candidate:
        """Score a design on the alphabets. Give its effective channel if that is known."""
        return self.scored(codes, precoder, self.surface.coefficients(codes), precoder.W, effective)

    def scored(
        self,
        codes: IntArray,
        precoder: QuantizedPrecoder,
        coefficients: ComplexArray,
        W: ComplexArray,
        effective: ComplexArray | None = None,
    ) -> Candidate:
        link = self.link(self.effective(coefficients) if effective is None else effective, W)
        return Candidate(codes, precoder, coefficients, W, link, self.loss(link))

    def at_full_power(self, point: Candidate) -> Candidate:
        """The same indices with the largest Δ, which raises every SINR."""
        precoder = point.precoder.at_power(self.power_w)
        return self.candidate(point.codes, precoder, point.link.effective)

    def ris_step(
        self, W: ComplexArray, gains: ComplexArray, targets: RealArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Tᵀ and t, with ‖T·θ − t‖² = Σ_r ‖diag(gains_r)·Y_r − targets_r‖².

        W is by block, and each block gives K² rows. Many more rows than groups are folded into a
        square, which has the same cost for every θ.
        """
        per_block = self.users**2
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
        if self.groups == H.shape[1]:
            np.multiply(outgoing[:, :, None], incident[:, None], out=rows[..., :-1])
        else:
            rows[..., :-1] = self.surface.cascade(outgoing, incident.mT).transpose(0, 2, 3, 1)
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
def _resized(surface: GroupedSurface, elements: int) -> GroupedSurface:
    """A surface without groups, whose elements are all alike, can take any size."""
    if elements == (size := len(surface.group_of)):
        return surface
    if surface.groups < size or (surface.states != surface.states[0]).any():
        raise InputError(
            f"H has {elements} rows, but the groups and states are laid out on "
            f"ris.rows × ris.columns = {size} elements"
        )
    return GroupedSurface((np.arange(elements)[:, None],), surface.states[:1].repeat(elements, 0))
