"""Arrays: their types, their shapes in a run, and their norms."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ComplexArray = NDArray[np.complex128]
RealArray = NDArray[np.float64]
IntArray = NDArray[np.integer[Any]]


Shape = tuple[int, int, int]


class Shapes(NamedTuple):
    """Of the matrices inside a run. Each begins with its axis of blocks, or for W of bands."""

    H: Shape
    G: Shape
    D: Shape
    """Also that of the effective channel."""
    W: Shape
    flat: bool

    @property
    def gains(self) -> int:
        """The entries of H, G and D together."""
        return math.prod(self.H) + math.prod(self.G) + math.prod(self.D)

    def public(self, array: NDArray[Any]) -> NDArray[Any]:
        """As users and files see it: a flat channel has no first axis."""
        return array[0] if self.flat else array

    def shown(self, shape: Shape) -> tuple[int, ...]:
        """The shape that `public` leaves of this one."""
        return shape[self.flat :]


def energy(array: NDArray[Any]) -> float:
    """Σ|entry|²."""
    return float(np.vdot(array, array).real)


def decibels(ratio: Any, floor_db: float = -math.inf) -> Any:
    """Of a ratio of powers, or of an array of them. 0 gives the floor."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.maximum(ratio, 10 ** (floor_db / 10)))


def squared_norms(matrices: ComplexArray) -> RealArray:
    """‖·‖² of each matrix along the leading axis."""
    rows = matrices.reshape(len(matrices), -1)
    norms: RealArray = np.vecdot(rows, rows).real
    return norms
