"""Other ways to solve a one-bit RIS step: two mixed-integer solvers, and SESD as printed."""

import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bbu.solvers.kernels.ris_step import build_tree
from bbu.solvers.kernels.search import search_signs
from benchmarks.solvers.inputs import Step
from riscore.arrays import RealArray
from riscore.compiling.clock import NEVER


class Answer(NamedTuple):
    seconds: float
    """Of CPU time in the solver, without the building of its model."""
    cost: float
    proved: bool


def _real(step: Step) -> tuple[RealArray, RealArray]:
    return np.vstack([step.T.real, step.T.imag]), np.concatenate([step.t.real, step.t.imag])


def _cost(step: Step, codes: Any) -> float:
    return float(np.linalg.norm(step.T @ (1 - 2 * np.rint(codes)) - step.t) ** 2)


def scip(step: Step, limit_s: float) -> Answer:
    """The residuals are variables of their own, which lets SCIP see that the cost is convex."""
    import pyscipopt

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
    began = time.process_time()
    model.optimize()
    seconds = time.process_time() - began
    reached = _cost(step, [model.getVal(code) for code in codes]) if model.getNSols() else np.inf
    return Answer(seconds, reached, model.getStatus() == "optimal")


def gurobi(step: Step, limit_s: float) -> Answer:
    """The quicker of two forms on this step: with variables for the residual, and without."""
    first = _gurobi(step, limit_s, residuals=True)
    second = _gurobi(step, limit_s, residuals=False)
    return min(first, second, key=lambda answer: (not answer.proved, answer.seconds))


def _gurobi(step: Step, limit_s: float, *, residuals: bool) -> Answer:
    import gurobipy

    A, b = _real(step)
    slopes, offset = -2 * A, A.sum(axis=1) - b
    with gurobipy.Model(env=_gurobi_environment()) as model:
        model.Params.TimeLimit = limit_s
        codes = model.addMVar(A.shape[1], vtype="B")
        if residuals:
            residual = model.addMVar(len(b), lb=-np.inf)
            model.addConstr(slopes @ codes + offset == residual)
            model.setObjective(residual @ residual)
        else:
            square = codes @ (slopes.T @ slopes) @ codes
            model.setObjective(square + 2 * offset @ slopes @ codes + offset @ offset)
        model.update()
        began = time.process_time()
        model.optimize()
        seconds = time.process_time() - began
        reached = _cost(step, codes.X) if model.SolCount else np.inf
        return Answer(seconds, reached, model.Status == gurobipy.GRB.OPTIMAL)


@cache
def _gurobi_environment() -> Any:
    """One thread, and no gap left open, since `solve_ris` leaves none."""
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": 0})


def plain_sesd(step: Step, cost: float, node_budget: int) -> tuple[int, bool]:
    """The nodes of a search with α = 1 in the elements' own order, and whether it finished.

    It is given `cost` as its first radius, so it has only to prove that.
    """
    columns = np.column_stack([(real := _real(step))[0], -real[1]])
    count = step.T.shape[1]
    signs = np.tile([[-1.0, 0.0], [1.0, 0.0]], (count, 1, 1))
    gram, alpha, codes = columns.T @ columns, np.ones(count), np.zeros(count, np.int64)
    space, floor = build_tree(gram, signs, 1, alpha, 0.0, False, NEVER)
    return search_signs(space, cost - floor, 0.0, codes, node_budget, NEVER)
