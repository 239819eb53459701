import shutil
from functools import partial

import numpy as np
import pytest

from reports import MARKUP
from riscore import load_scenario
from risemu import run
from risemu.costs import sampling
from risemu.report import run as run_report


@pytest.fixture(autouse=True)
def one_frame_weighed(monkeypatch, short_searches):
    brief = sampling.Patience(frames=1, designs=10, cpu_s=10, search_s=0.2)
    monkeypatch.setattr(run_report, "weigh_costs", partial(sampling.weigh_costs, patience=brief))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """One UE and one antenna, whose best surface has a closed form. The channel file is gone."""
    home = tmp_path_factory.mktemp("private place")
    H, G = np.random.default_rng(0).normal(size=(2, 6, 16, 2)) @ [3e-4, 3e-4j]
    np.savez(home / "room.npz", **{MARKUP: H[:, :, None], "G": G[:, None]})
    keys = {"channel.file": home / "room.npz", "channel.bs_to_ris": MARKUP}
    summary = run(load_scenario(overrides=keys), out=home / "run")
    (home / "room.npz").unlink()
    return summary.folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / MARKUP)
