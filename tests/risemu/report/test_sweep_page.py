"""What the page of a sweep shows."""

import re

import numpy as np
import pytest

from harness import rows_of
from naming import names
from reports import MARKUP, report
from riscore import load_scenario
from risemu.sweep import run_sweep
from sweeping import sweep_here


@pytest.mark.slow
def test_a_sweep_complete_partial_and_not_begun(tmp_path):
    files = [tmp_path / "private" / place / f"{MARKUP}.npz" for place in "ab"]
    for seed, file in enumerate(files):
        file.parent.mkdir(parents=True)
        H, G = np.random.default_rng(seed).normal(size=(2, 5, 16, 2)) * 3e-4
        np.savez(file, H=H, G=G.mT)
    over = {"channel.file": files, "bs.power_dbm": [10, 40]}
    folder = sweep_here(tmp_path / "sweep", over, 3).folder
    rows = rows_of(folder, "results.csv")
    means = np.reshape([float(row["sum_rate"]) for row in rows], (3, 4)).mean(axis=0)
    page = report(folder)
    assert page.texts(".tile .value")[0].startswith(f"{means.max():.2f} ±")
    assert all(f" {mean:.2f} ±" in page.text for mean in means)
    assert f"= a/{MARKUP}.npz, b/{MARKUP}.npz" in page.text
    assert {"Sum rate", "Sum MSE"} <= page.pictures.keys()
    assert b"private" not in b"".join([page.html.encode(), *page.pictures.values()])

    lines = (folder / "results.csv").read_bytes().splitlines(keepends=True)
    (folder / "results.csv").write_bytes(b"".join(lines[:3])[:-4])
    page = report(folder)
    assert any(names(notice, (1, 12)) for notice in page.texts(".notice"))
    assert page.texts(".tile .value") == [f"{float(rows[0]['sum_rate']):.2f} bit/s/Hz"]
    (folder / "results.csv").unlink()
    page = report(folder)
    assert page.select("#answer")
    assert not page.select(".tile") + page.select("#points")


@pytest.mark.slow
def test_a_sweep_shows_the_users_metric_and_ranks_by_the_weighted_rate(tmp_path):
    def leakage(truth, W, theta):
        return 123.0

    keys = {"ris.elements": 4, "optimizer.weights": [1, 0, 0], "optimizer.quantize": False}
    over = {"optimizer.scheme": ["no_sesd", "wmmse", "no_ris"]}
    scenario = load_scenario(overrides=keys | {"channel.direct": True})
    sweep = run_sweep(scenario, over, 2, tmp_path, metrics=[leakage], workers=1)
    page, best = report(tmp_path), max(point.mean["rate_0"] for point in sweep.points)
    assert names(page.texts(".tile")[0], "weighted", f"{best:.2f}")
    assert "leakage" in page.pictures
    assert re.findall(r" (yes|no) 123\b", page.text) == ["yes", "no", "no"]
    assert any(names(head, "SINR", 2, "dB") for head in page.texts(".points th"))
