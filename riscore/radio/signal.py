"""The signal model: UE k receives Σ_i Y[k,i]·s_i plus noise, with Y = (G·diag(θ)·H + D)·W.

`Downlink` is the model's one owner: whatever scores a design asks it. The functions below it are
its formulas, for any Y. Everything takes leading axes, such as slots or draws. Powers are in watts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, RealArray, energy

SINR_FLOOR_DB = -60.0
SINR_CEILING_DB = 150.0


@dataclass(frozen=True)
class Channels:
    """Linear amplitude gains, path loss included.

    >>> H, G, D = np.ones((2, 1), complex), np.array([[1, 1j]]), np.zeros((1, 1), complex)
    >>> Channels(H, G, D).effective(np.array([1, -1j]))
    array([[2.+0.j]])
    """

    H: ComplexArray
    """Base station to RIS, (..., N, M)."""
    G: ComplexArray
    """RIS to UEs, (..., K, N). Row k is g_kᵀ, not conjugated."""
    D: ComplexArray
    """Base station to UEs, (..., K, M). Zero without a direct link."""

    def effective(self, theta: ComplexArray) -> ComplexArray:
        """G·diag(θ)·H + D, shape (..., K, M), for θ of shape (..., N)."""
        return (self.G * theta[..., None, :]) @ self.H + self.D

    def __iter__(self) -> Iterator[ComplexArray]:
        return iter((self.H, self.G, self.D))

    def map(self, change: Callable[[ComplexArray], ComplexArray]) -> "Channels":
        """With the same done to each of the three."""
        return Channels(change(self.H), change(self.G), change(self.D))

    def on_blocks(self, blocks: int) -> "Channels":
        """A matrix that has one block stands for all of them."""
        if blocks == 1:
            return self
        return self.map(lambda m: m if len(m) >= blocks else m.repeat(blocks, axis=0))


class Downlink:
    """A channel, a surface and a precoder together, and what the UEs get from them.

    It always has the axis of R resource blocks, and a flat channel is one block. Each band of
    `band_blocks` neighbouring blocks has one precoder. A figure is computed when first asked for.

    >>> H, G, D = np.ones((1, 2, 1)), np.array([[[1, 1j]]]), np.zeros((1, 1, 1))
    >>> link = Downlink.through(Channels(H, G, D), np.array([1, -1j]), np.ones((1, 1, 1)), 4.0)
    >>> link.Y, link.sinr, link.sum_mse, link.sum_rate
    (array([[[2.+0.j]]]), array([[1.]]), 0.5, 1.0)
    """

    def __init__(
        self, effective: ComplexArray, W: ComplexArray, noise_w: float, band_blocks: int = 1
    ) -> None:
        """From an effective channel that is known, and W of shape (..., bands, M, K)."""
        self.effective = effective
        """G·diag(θ)·H + D, (..., R, K, M)."""
        self.W = by_block(W, band_blocks, effective.shape[-3])
        """Each block's precoder, (..., R, M, K)."""
        self.Y: ComplexArray = effective @ self.W
        """The gain from stream i to UE k, (..., R, K, K)."""
        self.noise_w = noise_w

    @classmethod
    def through(
        cls,
        channels: Channels,
        theta: ComplexArray,
        W: ComplexArray,
        noise_w: float,
        band_blocks: int = 1,
    ) -> Self:
        """From channels with a block axis, and a surface that reflects θ, (N,)."""
        return cls(channels.effective(theta), W, noise_w, band_blocks)

    @cached_property
    def sinr(self) -> RealArray:
        """Linear, (..., R, K)."""
        return sinr(self.Y, self.noise_w)

    @cached_property
    def mse(self) -> RealArray:
        """With the best receiver gains, (..., R, K)."""
        return mse_at(self.sinr)

    @cached_property
    def rate(self) -> RealArray:
        """In bit/s/Hz, (..., R, K)."""
        return rate_at(self.sinr)

    @cached_property
    def receiver_gains(self) -> ComplexArray:
        """Those of least MSE, (..., R, K)."""
        return receiver_gains(self.Y, self.noise_w)

    @property
    def sum_mse(self) -> float:
        """Summed over the UEs, as a mean over all other axes."""
        return float(self.mse.sum()) / self.mse[..., 0].size

    @property
    def sum_rate(self) -> float:
        """Summed over the UEs, as a mean over all other axes."""
        return float(self.rate.sum()) / self.rate[..., 0].size

    @property
    def power_w(self) -> float:
        """‖W‖², as a mean over the blocks."""
        return energy(self.W) / self.W[..., 0, 0].size


def by_block(W: NDArray[Any], band_blocks: int, blocks: int) -> NDArray[Any]:
    """Each block's matrix, (..., R, M, K), from each band's. The last band may be narrower."""
    if W.shape[-3] == blocks:
        return W
    return W.repeat(min(band_blocks, blocks), axis=-3)[..., :blocks, :, :]


def mse_at(sinr: RealArray) -> RealArray:
    """1 / (1 + SINR): the MSE of unit-power symbols with the best receiver gain."""
    return 1 / (1 + sinr)


def rate_at(sinr: RealArray) -> RealArray:
    """log2(1 + SINR), in bit/s/Hz."""
    return np.log2(1 + sinr)


def mse_at_db(sinr_db: Any) -> Any:
    """SINRs are averaged in this form, over slots, blocks and frames alike."""
    return mse_at(10 ** (sinr_db / 10))


def sinr_db_at(mse: Any) -> Any:
    """The SINR of a steady channel that has this mean MSE, within the floor and the ceiling."""
    sinr = 1 / np.maximum(mse, 10 ** (-SINR_CEILING_DB / 10)) - 1
    return 10 * np.log10(np.maximum(sinr, 10 ** (SINR_FLOOR_DB / 10)))


def wanted_and_disturbance(Y: ComplexArray, noise_w: float) -> tuple[ComplexArray, RealArray]:
    """Y[k,k] and Σ_{i≠k} |Y[k,i]|² + N0, each (..., K), from Y of shape (..., K, K)."""
    others = _off_diagonal(Y.shape[-1])
    return Y.diagonal(axis1=-2, axis2=-1), (abs(Y) ** 2 * others).sum(axis=-1) + noise_w


def sinr(Y: ComplexArray, noise_w: float) -> RealArray:
    """SINR_k = |Y[k,k]|² / (Σ_{i≠k} |Y[k,i]|² + N0), linear.

    >>> Y = np.array([[3, 1], [0, 2j]])
    >>> sinr(Y, noise_w=1.0)
    array([4.5, 4. ])
    """
    wanted, disturbance = wanted_and_disturbance(Y, noise_w)
    return abs(wanted) ** 2 / disturbance


def rate(Y: ComplexArray, noise_w: float) -> RealArray:
    """log2(1 + SINR_k), in bit/s/Hz.

    >>> Y = np.array([[3, 1], [0, 2j]])
    >>> rate(Y, noise_w=2.0).round(2)
    array([2.  , 1.58])
    """
    return rate_at(sinr(Y, noise_w))


def receiver_gains(Y: ComplexArray, noise_w: float) -> ComplexArray:
    """The gains of least MSE: β_k = Y[k,k]* / (Σ_i |Y[k,i]|² + N0).

    >>> Y = np.array([[3, 1], [0, 2j]])
    >>> abs(receiver_gains(Y, noise_w=2.0)).round(2)
    array([0.25, 0.33])
    """
    wanted, disturbance = wanted_and_disturbance(Y, noise_w)
    return wanted.conj() / (abs(wanted) ** 2 + disturbance)


def mse(Y: ComplexArray, noise_w: float, beta: ComplexArray | None = None) -> RealArray:
    """E|s_k − β_k·y_k|² for unit-power symbols; 1 / (1 + SINR_k) with the best gains.

    >>> Y = np.array([[3, 1], [0, 2j]])
    >>> mse(Y, noise_w=2.0).round(2)
    array([0.25, 0.33])
    """
    if beta is None:
        return mse_at(sinr(Y, noise_w))
    wanted, disturbance = wanted_and_disturbance(Y, noise_w)
    return abs(1 - beta * wanted) ** 2 + abs(beta) ** 2 * disturbance


@cache
def _off_diagonal(size: int) -> RealArray:
    return 1 - np.eye(size)
