from asyncio import CancelledError
from concurrent.futures import ThreadPoolExecutor

import pytest

from riscore import RunError, Scenario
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


def test_ctrl_c_in_the_callers_own_thread_is_no_failure():
    with pytest.raises(KeyboardInterrupt):
        raising(KeyboardInterrupt)()
