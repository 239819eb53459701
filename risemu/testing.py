"""A pytest plugin, active wherever risemu is installed: it provides `risemu_emulator`."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import pytest

from riscore import load_scenario
from risemu.launch.launcher import Emulation

__all__ = ["risemu_emulator"]


@pytest.fixture
def risemu_emulator(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., Emulation]]:
    """Starts a run in a temporary folder, and ends its processes when the test ends.

    ``risemu_emulator({"run.frames": 5}, path="lab.toml", external=["ris_controller"])`` returns
    an `Emulation`, with `endpoints`, `pids`, `folder`, `progress()`, `wait()` and `stop()`.
    """
    with ExitStack() as running:

        def start(
            overrides: Mapping[str, Any] | None = None,
            *,
            path: str | os.PathLike[str] | None = None,
            external: Collection[str] = (),
        ) -> Emulation:
            scenario, out = load_scenario(path, overrides), tmp_path_factory.mktemp("risemu")
            return running.enter_context(Emulation(scenario, out=out, external=external))

        yield start
