"""Square matrices of ±1 whose columns are orthogonal, or nearly so, in every size."""

import math
from itertools import count

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Signs = NDArray[np.int8]
_DOUBLING = np.array([[1, 1], [1, -1]], np.int8)


def random_signs(rng: np.random.Generator, *shape: int) -> Signs:
    return 1 - 2 * rng.integers(2, size=shape, dtype=np.int8)


def signs_of_product(left: Signs, right: Signs) -> Signs:
    """The signs of left·right, with +1 for 0. The sums are exact, so all hosts agree on them."""
    product = left.astype(np.float32) @ right.astype(np.float32)
    return np.where(product < 0, -1, 1).astype(np.int8)


def nearly_orthogonal(order: int, rng: np.random.Generator) -> Signs:
    """The largest Hadamard matrix H that fits, with a border if it leaves room.

    The border's columns U are random, and its rows are the signs of UᵀH. That makes the Schur
    complement about as large as H's singular values, so each line of border adds only about
    3 / order to the noise of least squares. Cutting down a larger H would double the noise.
    """
    core = next(H for size in count(order, -1) if (H := hadamard(size)) is not None)
    border = order - len(core)
    columns = random_signs(rng, len(core), border)
    rows = signs_of_product(columns.T, core)
    return np.block([[core, columns], [rows, random_signs(rng, border, border)]])


def hadamard(order: int) -> Signs | None:
    """H with HᵀH = order·I, if Sylvester's and Paley's constructions give one."""
    if order == 1:
        return np.ones((1, 1), np.int8)
    if order % 2 == 0 and (half := hadamard(order // 2)) is not None:
        return np.kron(_DOUBLING, half).astype(np.int8)
    if order % 4 == 0 and _is_prime(order - 1):
        return _conference(order - 1) + np.eye(order, dtype=np.int8)
    if order % 8 == 4 and _is_prime(order // 2 - 1):
        C, one = _conference(order // 2 - 1), np.eye(order // 2, dtype=np.int8)
        return np.block([[C + one, C - one], [C - one, -C - one]])
    return None


def _conference(prime: int) -> Signs:
    """Paley's matrix of order prime + 1, with a zero diagonal and orthogonal columns."""
    character = np.full(prime, -1, np.int8)
    character[np.arange(prime) ** 2 % prime] = 1
    character[0] = 0
    C = np.zeros((prime + 1, prime + 1), np.int8)
    C[0, 1:], C[1:, 0] = 1, character[-1]
    C[1:, 1:] = sliding_window_view(np.tile(character, 2), prime)[:0:-1]
    return C


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % d for d in range(2, math.isqrt(number) + 1))
