"""The series that are read from a folder, and the figures that are drawn of them."""

import numpy as np

from reports import write_table
from riscore import load_scenario
from risemu.folder import open_run
from risemu.folder.arrays import Snapshot
from risemu.folder.claiming import claim
from risemu.report import figures, series


def test_bins_hold_means_and_longest_delays_and_gaps_stay_empty(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAX_BINS", 3)
    scenario = load_scenario(overrides={"ue.count": 1, "surface.switching_s": 5e-4})
    claim(tmp_path, scenario, overwrite=False).release()
    sinrs = {0: 1, 1: 7, 4: 3}  # Frame 5 is not finished.
    ues = [{"frame": f, "mse": 1 / (1 + s), "sinr_db": 10 * np.log10(s)} for f, s in sinrs.items()]
    write_table(tmp_path, "frames.csv", ues)
    links = [(0, 2, 1, 2e-3), (1, 1, 0, 1e-3), (4, 0, 2, ""), (5, 9, 0, 1)]
    links = [dict(zip(("frame", "delivered", "dropped", "delay_s"), r, strict=True)) for r in links]
    rows = [row | {"link": name} for row in links for name in ("fronthaul", "ris_link")]
    write_table(tmp_path, "links.csv", rows)
    bins = series.frame_bins(open_run(tmp_path))
    np.testing.assert_allclose(bins.frames, [0.5, 2.5, 4])
    np.testing.assert_allclose(bins.ues["mse"][:, 0], [5 / 16, np.nan, 1 / 4])
    np.testing.assert_allclose(10 ** (bins.ues["sinr_db"][:, 0] / 10), [11 / 5, np.nan, 3])
    np.testing.assert_allclose(bins.missed["ris_link"], [0.25, np.nan, 1])
    (strip,) = figures.per_ue(bins, "mse").axes
    np.testing.assert_allclose(strip.lines[0].get_ydata(), [5 / 16, np.nan, 1 / 4])
    _, ris_link, deadline = figures.delays(bins, scenario, 1e-3).axes[0].lines
    np.testing.assert_allclose(ris_link.get_ydata(), [2.5e-3, np.nan, np.nan])
    assert deadline.get_ydata()[0] == 1e-3


def test_convergence_shows_the_first_designs_and_averages_all(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAX_HISTORIES", 2)
    claim(tmp_path, load_scenario(overrides={"ue.count": 1}), overwrite=False).release()
    write_table(tmp_path, "frames.csv", ({"frame": frame} for frame in range(4)))
    histories = [[9, 5, 4], [8], [7, 2], [6, 6, 2], [1]]
    rows = (
        {"frame": frame, "iteration": i, "sum_mse": mse}
        for frame, history in enumerate(histories)
        for i, mse in enumerate(history, 1)
    )
    write_table(tmp_path, "convergence.csv", rows)
    read = series.convergence(open_run(tmp_path))
    assert [history.tolist() for history in read.histories] == histories[:2]
    assert read.final_mse == 4


def test_the_pattern_runs_row_by_row_and_q_points_up():
    scenario = load_scenario(overrides={"ris.rows": 2, "ris.columns": 3})
    theta = np.array([1, -1, -1, 1, 1, 1], complex)
    (image,) = figures.pattern(theta, scenario.ris).axes[0].images
    assert image.get_array().tolist() == [[0, 1, 1], [0, 0, 0]]
    sent, got = np.full((1, 3), 0.7 + 0.7j), np.array([[0.5 + 1j, -0.5 + 0.25j, 9 + 1j]])
    (cloud,) = series.clouds(Snapshot(0, theta, sent, got), 2)
    assert (cloud.right, cloud.wrong) == ("M50 -100h0", "M-50 -25h0")
    assert (cloud.errors, cloud.outside) == (1, 1)
