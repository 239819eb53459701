"""Two other ways to solve a one-bit RIS step: the SCIP solver, and SESD as the paper prints it."""

import numpy as np
import pyscipopt

from bbu.solvers.kernels.clock import NEVER
from bbu.solvers.kernels.ris_step import attempt
from benchmarks.solvers.inputs import Step
from riscore.arrays import RealArray


def _real(step: Step) -> tuple[RealArray, RealArray]:
    return np.vstack([step.T.real, step.T.imag]), np.concatenate([step.t.real, step.t.imag])


def scip(step: Step, limit_s: float) -> tuple[float, float, bool]:
    """The seconds spent solving, the cost reached, and whether that was proved.

    The residuals are variables of their own, which lets SCIP see that the objective is convex.
    """
    A, b = _real(step)
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/time", limit_s)
    codes = [model.addVar(vtype="B") for _ in A.T]
    residuals, cost = [model.addVar(lb=None) for _ in b], model.addVar()
    for row, target, residual in zip(A, b, residuals, strict=True):
        signs = pyscipopt.quicksum(a * (1 - 2 * code) for a, code in zip(row, codes, strict=True))
        model.addCons(signs - target == residual)
    model.addCons(pyscipopt.quicksum(residual**2 for residual in residuals) <= cost)
    model.setObjective(cost)
    model.optimize()
    if not model.getNSols():
        return model.getSolvingTime(), np.inf, False
    error = A @ (1 - 2 * np.rint([model.getVal(code) for code in codes])) - b
    return model.getSolvingTime(), error @ error, model.getStatus() == "optimal"


def plain_sesd(step: Step, cost: float, node_budget: int) -> tuple[int, bool]:
    """The nodes of a search with α = 1 in the elements' own order, and whether it finished.

    It is given `cost` as its first radius, so it has only to prove that.
    """
    columns = np.column_stack([(real := _real(step))[0], -real[1]])
    count, signs = step.T.shape[1], np.array([[-1.0, 0.0], [1.0, 0.0]])
    gram, alpha, codes = columns.T @ columns, np.ones(count), np.zeros(count, np.int64)
    nodes, finished, _ = attempt(
        gram, signs, 1, alpha, 0.0, False, cost, 0.0, codes, node_budget, NEVER
    )
    return nodes, finished
