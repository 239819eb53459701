"""RIS steps of the full size, which only another exact solver can check."""

import pytest

from bbu import solve_ris
from benchmarks.solvers.inputs import Inputs


def test_scip_proves_the_same_optimum(tmp_path):
    pytest.importorskip("pyscipopt")
    from benchmarks.solvers.peers import scip

    inputs = Inputs(None, None, draws=1, problems=1, seed=0, out=tmp_path)
    for power_dbm in 10, 20, 30:
        for step in inputs.steps_of_designs({"bs.power_dbm": power_dbm}, 1)[:2]:
            _, cost, proved = scip(step, limit_s=60)
            found = solve_ris(*step)
            assert (proved, found.proved) == (True, True)
            assert cost * (1 - 1e-4) <= found.cost <= cost * (1 + 1e-9)
