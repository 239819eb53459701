"""The `continuous` reference: free phases and an unquantized precoder, run to convergence.

It finds a local optimum, so it is not a bound. Block descent needs thousands of iterations to
get there at high SNR, so the receiver gains are eliminated and L-BFGS moves everything at once.
"""

import math

import numpy as np
from scipy.optimize import minimize

from bbu.solvers.allowance import Allowance
from bbu.solvers.blas import one_blas_thread
from bbu.solvers.problem import Problem
from bbu.solvers.result import Design, DesignLog
from riscore.arrays import ComplexArray, RealArray, squared_norms
from riscore.radio import signal
from riscore.radio.alphabets import POWER_MARGIN

_MAX_ITERATIONS = 5000
_TOLERANCE = 1e-9

one_blas_thread.find_libraries()  # SciPy brings one of its own


class _Landscape:
    """The objective over x = (each group's phase, the parts of each band's W at any scale)."""

    def __init__(self, problem: Problem, for_rate: bool) -> None:
        self._problem, self._for_rate = problem, for_rate
        self._weights = np.tile(problem.weights, (problem.blocks, 1))
        self.sinr = np.zeros((problem.blocks, problem.users))
        """At the point last evaluated."""

    def unpack(self, x: RealArray) -> tuple[ComplexArray, ComplexArray, RealArray]:
        """What each group reflects, each W at full power, and the factors that brought W there."""
        problem = self._problem
        phases, parts = x[: problem.groups], x[problem.groups :].reshape(problem.bands, -1)
        factors = np.sqrt(POWER_MARGIN * problem.power_w / np.vecdot(parts, parts))[:, None]
        W = (parts * factors).view(np.complex128).reshape(-1, problem.antennas, problem.users)
        return problem.surface.radii * np.exp(1j * phases), W, factors

    def __call__(self, x: RealArray) -> tuple[float, RealArray]:
        """A rising function of the loss that has the same scale at any SNR, and its gradient."""
        problem, channels = self._problem, self._problem.channels
        coefficients, W, factors = self.unpack(x)
        link = problem.link(problem.effective(coefficients), W)
        theta, Y = coefficients[problem.surface.group_of], link.Y
        wanted, disturbance = signal.wanted_and_disturbance(Y, problem.noise_w)
        self.sinr = sinr = abs(wanted) ** 2 / disturbance
        mse, weights = signal.mse_at(sinr), self._weights
        gain = float(np.vdot(weights, np.log1p(sinr) if self._for_rate else sinr * mse))
        if gain < 1e-200:
            return 1e3, np.zeros_like(x)
        if self._for_rate:
            value, by_sinr = -math.log(gain), -weights * mse / gain
        else:
            rest = float(np.vdot(weights, mse))
            value, by_sinr = math.log(rest / gain), -weights * mse**2 * (1 / rest + 1 / gain)
        by_y = -2 * (by_sinr * sinr / disturbance)[..., None] * Y
        by_y.reshape(len(Y), -1)[:, :: problem.users + 1] = 2 * by_sinr * wanted / disturbance
        by_theta = ((link.W @ by_y.conj().mT).mT @ channels.H.mT * channels.G).sum(axis=(0, 1))
        by_phase = -problem.surface.sums((by_theta * theta).imag)
        by_w = problem.by_band(link.effective).conj().mT @ problem.by_band(by_y)
        parts, slopes = (a.reshape(len(W), -1).view(np.float64) for a in (W, by_w))
        slopes -= parts * (np.vecdot(parts, slopes) / problem.power_w)[:, None]
        return value, np.concatenate([by_phase, (factors * slopes).ravel()])


def continuous(
    problem: Problem, start: Design | None, rng: np.random.Generator, allowance: Allowance
) -> Design:
    shape = problem.bands, problem.antennas, problem.users
    if start is None:
        phases, W = 2 * np.pi * rng.random((problem.groups,)), np.zeros(shape, np.complex128)
    else:
        phases = np.angle(problem.surface.means(start.theta))
        W = start.W.copy()
    W[squared_norms(W) == 0] = np.exp(2j * np.pi * rng.random(shape[1:]))
    # At this length a step in W and a step in the phases change the objective about equally.
    W *= np.sqrt(problem.groups / problem.bands / squared_norms(W))[:, None, None]
    x, for_rate = np.concatenate([phases, W.ravel().view(np.float64)]), problem.objective == "rate"
    climbs = [_climb(problem, x, [for_rate], allowance)]
    if for_rate and start is None and not allowance.expired:
        # From a random start the rate often gives up a UE too soon, which the MSE does not.
        climbs.append(_climb(problem, x, [False, True], allowance))
    return min(climbs, key=lambda climb: climb[0])[1]


def _climb(
    problem: Problem, x: RealArray, for_rate: list[bool], allowance: Allowance
) -> tuple[float, Design]:
    """Converge on each objective in turn. Returns the problem's loss, and the design."""
    record = DesignLog()

    def note(xk: RealArray) -> None:
        record.note(landscape.sinr)
        if allowance.expired:
            raise StopIteration

    for objective in for_rate:
        landscape = _Landscape(problem, objective)
        x = minimize(
            landscape,
            x,
            jac=True,
            method="L-BFGS-B",
            callback=note,
            options={"maxiter": _MAX_ITERATIONS, "ftol": _TOLERANCE, "gtol": 0.0},
        ).x
    coefficients, W, _ = landscape.unpack(x)
    link = problem.link(problem.effective(coefficients), W)
    return problem.loss(link), record.describe(link, W, coefficients[problem.surface.group_of])
