"""The signal model: UE k receives Σ_i Y[k,i]·s_i plus noise, with Y = (G·diag(θ)·H + D)·W.

Every function takes leading axes, such as slots or draws. Powers are in watts.
"""

from dataclasses import dataclass

import numpy as np

from riscore.arrays import ComplexArray, RealArray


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


def wanted_and_disturbance(Y: ComplexArray, noise_w: float) -> tuple[ComplexArray, RealArray]:
    """Y[k,k] and Σ_{i≠k} |Y[k,i]|² + N0, each (..., K), from Y of shape (..., K, K)."""
    others = 1 - np.eye(Y.shape[-1])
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
    return np.log2(1 + sinr(Y, noise_w))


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
        return 1 / (1 + sinr(Y, noise_w))
    wanted, disturbance = wanted_and_disturbance(Y, noise_w)
    return abs(1 - beta * wanted) ** 2 + abs(beta) ** 2 * disturbance
