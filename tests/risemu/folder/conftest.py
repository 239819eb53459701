import shutil

import pytest

from harness import SMALL
from in_memory import emulate
from riscore import load_scenario
from risemu.folder.writer import RunWriter

KEYS = SMALL | {"run.frames": 5, "fronthaul.loss": 0.1, "fronthaul.bit_error_rate": 2e-4}


@pytest.fixture(scope="session")
def scenario():
    return load_scenario(overrides=KEYS)


@pytest.fixture(scope="session")
def results():
    return emulate(KEYS)


@pytest.fixture(scope="session")
def record(scenario):
    """Records results in a folder, and ends with this status; with None, as if killed."""

    def record_in(folder, results, status="done", *, of=scenario, rejoin=False, overwrite=False):
        writer = RunWriter(of, folder, overwrite=overwrite, claimed=rejoin)
        writer.begin("run", resumed=rejoin)
        for result in results:
            writer.record(result)
        if status:
            return writer.close(status, "")
        writer.recorder._held.close()
        return writer._held.close()

    return record_in


@pytest.fixture(scope="session")
def finished(tmp_path_factory, record, results):
    return record(tmp_path_factory.mktemp("finished"), results).folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")
