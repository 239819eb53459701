import linecache
import pickle
from asyncio import CancelledError
from concurrent.futures import ThreadPoolExecutor

import pytest

from riscore import InputError, RunError, Scenario
from riscore.scenario.calling import OwnCode


def raising(kind):
    def scheme():
        raise kind

    return OwnCode(Scenario().with_overrides({"optimizer.scheme": scheme}), "optimizer.scheme")


@pytest.mark.parametrize("kind", [ValueError, SystemExit, CancelledError, KeyboardInterrupt])
def test_whatever_a_job_raises_fails_the_run(kind):
    with ThreadPoolExecutor(1) as thread:
        error = thread.submit(raising(kind)).exception()
    assert isinstance(error, RunError)
    assert str(error).endswith(kind.__name__)


def test_a_parameter_that_the_scenario_lacks_is_bad_input():
    scenario = Scenario().with_overrides({"optimizer.scheme": lambda s: s.user["rounds"]})
    with pytest.raises(InputError, match=r"user\.rounds"):
        OwnCode(scenario, "optimizer.scheme")(scenario)


def test_ctrl_c_in_the_callers_own_thread_is_no_failure():
    with pytest.raises(KeyboardInterrupt):
        raising(KeyboardInterrupt)()


def test_a_notebooks_cell_shows_in_a_traceback_from_another_process(monkeypatch):
    text, cell = "class Mine:\n    def __init__(self, scenario):\n        1 / 0\n", {}
    monkeypatch.setitem(linecache.cache, "<cell 3>", (1, None, text.splitlines(True), "<cell 3>"))
    exec(compile(text, "<cell 3>", "exec"), cell)
    sent = pickle.dumps(Scenario().with_overrides({"optimizer.scheme": cell["Mine"]}))
    del linecache.cache["<cell 3>"]
    with pytest.raises(RunError, match=r'"<cell 3>", line 3, in __init__\n +1 / 0'):
        OwnCode(pickle.loads(sent), "optimizer.scheme")
