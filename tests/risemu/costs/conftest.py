import itertools

import pytest

from folders import run_here

BASE = {"run.frames": 6, "run.samples": False, "ue.count": 2, "bs.antennas": 3, "ris.rows": 4}
BASE |= {"bs.power_dbm": 40}


@pytest.fixture
def emulate(tmp_path, short_searches):
    numbers = itertools.count()
    return lambda keys: run_here(tmp_path / f"run{next(numbers)}", BASE | keys)
