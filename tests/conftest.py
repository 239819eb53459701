import os
import socket
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from harness import Background
from risemu.costs import references

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")

# Most of the tests' time goes to starting processes. Let those share their bytecode, even in a
# container that turns it off, and keep their idle BLAS threads from spinning.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"


@pytest.fixture
def short_searches(monkeypatch):
    """Rough unquantized designs, and rough references for costs, in this process."""
    monkeypatch.setitem(references._SEARCH, "optimizer.effort", 0.05)
    monkeypatch.setattr("bbu.solvers.continuous._MAX_ITERATIONS", 30)


@pytest.fixture
def start(tmp_path):
    """Starts commands in the background, and kills those that outlive the test."""
    started = []

    def start_one(*command):
        started.append(Background(command, tmp_path / f"process{len(started)}"))
        return started[-1]

    yield start_one
    for background in started:
        background.kill()


@pytest.fixture
def network():
    """Scenario keys for two loopback ports, held so that no other test is given them."""
    with ExitStack() as held:
        keys = {}
        for role in "channel_emulator", "bbu":
            holder = held.enter_context(socket.socket())
            for option in socket.SO_REUSEADDR, socket.SO_REUSEPORT:
                holder.setsockopt(socket.SOL_SOCKET, option, 1)
            holder.bind(("127.0.0.1", 0))
            keys[f"network.{role}"] = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        yield keys
