import numpy as np
import pytest

from channel_emulator.files import fit_to_file
from riscore import load_scenario


@pytest.fixture
def fit(tmp_path):
    def fit(arrays, keys=None, needed=None):
        np.savez(tmp_path / "c.npz", **arrays)
        keys = {"channel.file": tmp_path / "c.npz", **(keys or {})}
        return fit_to_file(load_scenario(overrides=keys), needed)

    return fit
