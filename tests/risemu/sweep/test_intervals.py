"""Over many seeds, a 95 % interval must hold the true mean about 95 times in 100."""

import numpy as np
import pytest
from scipy import signal, stats

from naming import names
from riscore import load_scenario
from risemu.stepper import Stepper
from risemu.sweep.store.averaging import loss_pct
from risemu.sweep.store.intervals import Dependence, mean_and_ci95
from sweeping import channel_file, own_code, sweep_here

SEEDS = 1000


def coverage(figures, truth):
    means, halves = np.transpose(list(figures))
    return np.mean(abs(means - truth) <= halves)


def dependence_of(keys, faults=False):
    return Dependence.of(load_scenario(overrides=keys), emulated=True, faults=faults)


def noise(frames):
    return np.random.default_rng(0).standard_normal((SEEDS, frames))


def backlog(frames, memory):
    return signal.lfilter([1], [1, -memory], noise(frames + 200))[:, 200:]


@pytest.mark.parametrize(
    ("series", "dependence"),
    [
        (noise(20), dependence_of({})),
        (noise(20), dependence_of({"channel.file": "independent.npz"})),
        (noise(10).repeat(6, axis=1), dependence_of({"optimizer.every_frames": 6})),
        (noise(42)[:, 2:] + noise(42)[:, :-2], dependence_of({"optimizer.lead_frames": 2})),
        (backlog(100, 0.7), dependence_of({}, faults=True)),
        (backlog(400, 0.95), dependence_of({"channel.file": "walk.npz"})),
    ],
    ids=["independent", "a file", "held", "aged", "a link's backlog", "a walk in a file"],
)
def test_intervals_cover_the_mean_of_dependent_frames(series, dependence):
    assert 0.91 < coverage((mean_and_ci95(frames, dependence) for frames in series), 0) < 0.985


def test_the_interval_of_a_loss_covers_it_and_is_free_of_the_shared_spread():
    best = 10 + 2 * noise(60)[:, :30]
    rates = 0.96 * best + 0.2 * noise(60)[:, 30:]
    figures = [loss_pct(*pair, Dependence()) for pair in zip(rates, best, strict=True)]
    assert 0.92 < coverage(figures, 4) < 0.985
    assert max(half for _, half in figures) < 1.5


@pytest.mark.slow
def test_runs_cover_a_moving_channels_mean_where_frames_would_not(tmp_path):
    keys = {"ris.rows": 2, "ris.columns": 2, "ue.count": 1, "channel.doppler_hz": 2}
    scenario = load_scenario(overrides=keys | {"optimizer.scheme": f"{own_code(tmp_path)}:matched"})

    def rates(seed):
        with Stepper(scenario, frames=5, seed=seed, samples=False) as stepper:
            return [stepper.step().rate.sum() for _ in range(5)]

    sweeps = np.reshape([rates(seed) for seed in range(150)], (50, 15))
    by_run = Dependence(groups=np.arange(15) // 5)
    assert coverage((mean_and_ci95(frames, by_run) for frames in sweeps), sweeps.mean()) >= 0.88
    naive = ((frames.mean(), stats.t.ppf(0.975, 14) * stats.sem(frames)) for frames in sweeps)
    assert coverage(naive, sweeps.mean()) < 0.75


def test_repeating_a_files_draws_makes_no_interval_narrower(tmp_path):
    channel_file(file := tmp_path / "mine.npz", draws=4)
    keys = {"channel.file": file, "channel.repeat": True}
    keys["optimizer.scheme"] = f"{own_code(tmp_path)}:matched"
    once, thrice = (
        sweep_here(tmp_path / "out", {"bs.power_dbm": [30]}, draws, keys).points[0]
        for draws in (4, 12)
    )
    assert thrice.ci95["sum_rate"] == pytest.approx(once.ci95["sum_rate"])


def test_a_files_only_draw_claims_no_interval(tmp_path, caplog):
    channel_file(file := tmp_path / "channels.npz", draws=1)
    keys, over = {"channel.file": file, "optimizer.scheme": "no_sesd"}, {"ris.bits": [1, 2]}
    assert names(sweep_here(tmp_path / "one", over, None, keys).caption, 1, without=[95])
    assert "channel.repeat=true" in caplog.text
    repeated = sweep_here(tmp_path / "more", over, 3, keys | {"channel.repeat": True})
    assert names(repeated.caption, 3, 95)
