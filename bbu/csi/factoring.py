"""From the gains that a sounding measures to the H, G and D that a design takes."""

import numpy as np

from riscore.arrays import ComplexArray, RealArray, squared_norms
from riscore.radio.signal import Channels
from riscore.radio.surface import GroupedSurface

_SQUARINGS = 3


def factored(gains: ComplexArray, surface: GroupedSurface) -> Channels:
    """With a block axis, from gains of shape (unknowns, R, K, M).

    An element's cascade G[:,n]·H[n,:] has rank one, and a group's at most the group's size. So each
    element of a group takes one term of the group's singular value decomposition, which is the
    nearest that H and G can come. They are not the true hops: only their product is known.
    """
    (_, blocks, users, antennas), first = gains.shape, 0
    H = np.zeros((blocks, len(surface.group_of), antennas), np.complex128)
    G = np.zeros((blocks, len(surface.group_of), users), np.complex128)
    for members in surface.members:
        cascade = gains[first : first + len(members)].swapaxes(0, 1)
        rank, first = min(members.shape[1], users, antennas), first + len(members)
        terms = _leading_term(cascade) if rank == 1 else np.linalg.svd(cascade, False)
        left, values, right = terms
        amplitudes = np.sqrt(values[..., :rank, None])
        H[:, members[:, :rank]] = amplitudes * right[..., :rank, :]
        G[:, members[:, :rank]] = amplitudes * left[..., :rank].swapaxes(-1, -2)
    D = gains[first].copy() if len(gains) > first else np.zeros_like(gains[0])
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
