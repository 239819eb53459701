"""The diagonal shift α that makes a hard search small.

With S = gram + diag(α), the cost is (x − x̂)ᵀS(x − x̂) + bound(α), so the decoder searches an
ellipsoid of squared radius cost − bound(α). Its work goes with that ellipsoid's volume, which is
least where α maximises bound(α) + μ·ln det S with μ = (cost − bound(α)) / n. That is a point on the
central path of the semidefinite relaxation's dual, and Newton's method finds it in a few steps.
"""

import numpy as np

from bbu.solvers.allowance import Allowance
from riscore.arrays import RealArray

_MAX_STEPS = 30
_NEAR = 1.0
"""A Newton decrement under this ends the iteration."""


def centre_shift(
    gram: RealArray,
    linear: RealArray,
    cost: float,
    shift: RealArray,
    width: int,
    allowance: Allowance,
) -> RealArray:
    """Improve `shift` for xᵀ·gram·x − 2·linearᵀx, whose best known value is `cost`.

    S must be positive definite at the start, and stays so. Each run of `width` variables has
    unit length and shares one α.
    """
    count = len(gram) // width

    def measure(shift: RealArray) -> tuple[float, float]:
        """bound(α) and ln det S, from one factor of S bordered by `linear`."""
        bordered[np.diag_indices(len(gram))] = gram.diagonal() + shift
        try:
            factor = np.linalg.cholesky(bordered)
        except np.linalg.LinAlgError:
            return -np.inf, 0.0
        projection = factor[-1, :-1]
        bound = -shift[::width].sum() - projection @ projection
        return bound, 2 * np.log(factor.diagonal()[:-1]).sum()

    bordered = np.block([[gram, linear[:, None]], [linear, 1e100]])
    bound, log_det = measure(shift)
    for _ in range(_MAX_STEPS):
        mu = (cost - bound) / len(gram)
        if not 0 < mu < np.inf or allowance.expired:
            break
        try:
            inverse = np.linalg.inv(gram + np.diag(shift))
            x = inverse @ linear
            slope = (x * x + mu * inverse.diagonal()).reshape(count, width).sum(axis=1) - 1
            curvature = (2 * np.outer(x, x) + mu * inverse) * inverse
            if width > 1:
                curvature = curvature.reshape(count, width, count, width).sum(axis=(1, 3))
            step = np.linalg.solve(curvature, slope)
        except np.linalg.LinAlgError:
            break
        promise = step @ slope
        for length in 0.5 ** np.arange(12):
            trial = shift + length * step.repeat(width)
            new_bound, new_log_det = measure(trial)
            if new_bound - bound + mu * (new_log_det - log_det) > 0.1 * length * promise:
                shift, bound, log_det = trial, new_bound, new_log_det
                break
            if allowance.expired:
                return shift
        else:
            break
        if promise < _NEAR**2 * mu:
            break
    return shift
