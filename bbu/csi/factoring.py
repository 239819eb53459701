"""From the gains that a sounding measures to the H, G and D that a design takes."""

import numpy as np

from bbu.solvers.steps.precoder import squared_norms
from riscore import Scenario
from riscore.arrays import ComplexArray, RealArray
from riscore.radio.signal import Channels
from riscore.radio.surface import group_of_element

_SQUARINGS = 3


class Factoring:
    """An element's cascade G[:,n]·H[n,:] has rank one, and a group's at most the group's size.

    So each element of a group takes one term of the group's singular value decomposition, which
    is the nearest that H and G can come. They are not the true hops: only their product is known.
    """

    def __init__(self, scenario: Scenario) -> None:
        ris = scenario.ris
        members = np.argsort(group_of_element(ris), kind="stable").reshape(ris.groups, -1)
        self._members = members[:, : min(scenario.ue.count, scenario.bs.antennas)]
        self._elements = ris.elements

    def channels(self, gains: ComplexArray) -> Channels:
        """With a block axis, from gains of shape (unknowns, R, K, M)."""
        (groups, rank), (_, blocks, users, antennas) = self._members.shape, gains.shape
        cascade = gains[:groups].swapaxes(0, 1)
        left, values, right = _leading_term(cascade) if rank == 1 else np.linalg.svd(cascade, False)
        amplitudes = np.sqrt(values[..., :rank, None])
        H = np.zeros((blocks, self._elements, antennas), np.complex128)
        G = np.zeros((blocks, self._elements, users), np.complex128)
        H[:, self._members] = amplitudes * right[..., :rank, :]
        G[:, self._members] = amplitudes * left[..., :rank].swapaxes(-1, -2)
        D = gains[groups].copy() if len(gains) > groups else np.zeros_like(gains[0])
        return Channels(H, G.swapaxes(1, 2).copy(), D)


def _leading_term(matrices: ComplexArray) -> tuple[ComplexArray, RealArray, ComplexArray]:
    """The first term of each one's SVD by power iteration, several times as fast for small ones.

    Where it has not converged, the first singular values are alike, and any mix is as near.
    """
    *lead, rows, columns = matrices.shape
    stack = matrices.reshape(-1, rows, columns)
    scaled = stack / (_lengths(stack)[:, None] + 1e-150)
    gram = scaled @ scaled.conj().mT
    for _ in range(_SQUARINGS):
        gram = gram @ gram
    left = gram[np.arange(len(gram)), :, gram.diagonal(axis1=1, axis2=2).real.argmax(axis=1)]
    left /= _lengths(left) + 1e-150
    right = (left.conj()[:, None] @ stack)[:, 0]
    values = _lengths(right)
    right /= values + 1e-150
    return left.reshape(*lead, rows, 1), values.reshape(*lead, 1), right.reshape(*lead, 1, columns)


def _lengths(stack: ComplexArray) -> RealArray:
    """The norm of each vector or matrix, as a column."""
    return np.sqrt(squared_norms(stack))[:, None]
