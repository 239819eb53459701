import itertools

import pytest

from folders import run_here
from risemu.costs import references

BASE = {"run.frames": 6, "run.samples": False, "ue.count": 2, "bs.antennas": 3, "ris.rows": 4}
BASE |= {"bs.power_dbm": 40}


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setitem(references._SEARCH, "optimizer.effort", 0.05)
    monkeypatch.setattr("bbu.solvers.continuous._MAX_ITERATIONS", 30)


@pytest.fixture
def emulate(tmp_path):
    numbers = itertools.count()
    return lambda keys: run_here(tmp_path / f"run{next(numbers)}", BASE | keys)
