"""The pipeline over several panels, and under changes."""

import numpy as np
import pytest

from bbu import design
from harness import SMALL
from in_memory import emulate
from riscore import load_scenario
from risemu import Stepper

FEW = SMALL | {"run.frames": 6, "run.samples": False, "optimizer.effort": 0.02}
PANELS = {
    "optimizer.states": "measured",
    "panels.a.ris.rows": 2,
    "panels.a.ris.columns": 4,
    "panels.a.ris.group_columns": 2,
    "panels.a.surface.states": [[-1, 0], [-3, 120]],
    "panels.b.ris.rows": 1,
    "panels.b.ris.columns": 3,
}


def changed(keys, *changes):
    return emulate(FEW | keys | {"changes": [{"frame": f, "set": to} for f, to in changes]})


@pytest.mark.parametrize("bits", [1, 2])
def test_joint_finds_the_best_codes_of_panels_that_differ(bits):
    """With one antenna, one UE and a free step, only the codes matter."""
    rng = np.random.default_rng(bits)
    measured = np.column_stack([rng.uniform(-6, 0, 2**bits), rng.uniform(0, 360, 2**bits)])
    keys = {"ris.bits": bits, "panels.a.surface.states": measured.tolist()}
    keys |= {"optimizer.scheme": "joint", "optimizer.effort": 0.1, "optimizer.free_step": True}
    H, G = 1e-4 * rng.normal(size=(2, 11, 1, 2)) @ [1, 1j]
    made = design(H, G.T, load_scenario(overrides=PANELS | keys))
    paths = (H * G).ravel()
    own = 10 ** (measured[:, 0] / 20) * np.exp(1j * np.radians(measured[:, 1]))
    terms = [own * pair for pair in paths[:8].reshape(4, 2).sum(axis=1)]
    terms += [np.exp(2j * np.pi * np.arange(2**bits) / 2**bits) * path for path in paths[8:]]
    assert abs(made.theta @ paths) == pytest.approx(abs(sum(np.meshgrid(*terms))).max())


@pytest.mark.parametrize("estimator", ["least_squares", "adaptive"])
@pytest.mark.parametrize("direct", [False, True])
def test_pilots_measure_panels_that_differ(estimator, direct):
    keys = {"csi.source": "pilots", "csi.estimator": estimator, "csi.bits": 14, "ue.power_dbm": 80}
    with Stepper(load_scenario(overrides=PANELS | keys | {"channel.direct": direct})) as stepper:
        seen = stepper.observe()
    with Stepper(load_scenario(overrides=PANELS | {"channel.direct": direct})) as stepper:
        true = stepper.observe()
    assert seen.panels == {"a": slice(0, 8), "b": slice(8, 11)}
    theta = seen.states[np.arange(11), [0, 0, 1, 1, 1, 1, 0, 0, 1, 0, 1]]
    reflected = np.linalg.norm(true.effective(theta) - true.D)
    assert np.linalg.norm(seen.effective(theta) - true.effective(theta)) < 0.05 * reflected


@pytest.mark.parametrize(
    "to",
    [
        {"optimizer.scheme": "joint"},
        {"bs.power_dbm": 10, "ue.noise_dbm": -120},
        {"optimizer.weights": [5, 1, 1]},
    ],
    ids=str,
)
def test_from_its_frame_on_a_change_gives_the_run_that_began_with_it(to):
    keys = {"optimizer.lead_frames": 1}
    mse, before, after = (
        run.per_ue("mse") for run in (changed(keys, (3, to)), changed(keys), changed(keys | to))
    )
    np.testing.assert_array_equal(mse, [*before[:3], *after[3:]])
    assert not np.array_equal(before[3:], after[3:])


@pytest.mark.parametrize("scheme", ["joint", "wmmse", "codebook"])
def test_a_warm_start_and_the_codebook_keep_a_lowered_power(scheme):
    keys = {"optimizer.warm_start": True, "optimizer.wmmse_iterations": 3}
    results = changed(keys, (1, {"optimizer.scheme": scheme}), (3, {"bs.power_dbm": 10}))
    powers = [np.linalg.norm(result.applied["W"]) ** 2 for result in results]
    assert min(powers[:3]) > 0.1
    assert 0.001 < min(powers[3:]) <= max(powers[3:]) <= 0.01


def test_the_users_class_sees_its_keys_change_and_outlasts_another_scheme(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "class Counter:\n"
        "    def __init__(self, scenario): self.calls = 0\n"
        "    def __call__(self, seen):\n"
        "        self.calls += seen.scenario.user['stride']\n"
        "        return np.ones((4, 3)), np.where(np.arange(16) < self.calls, -1, 1)\n"
    )
    mine = {"optimizer.scheme": f"{tmp_path / 'mine.py'}:Counter"}
    away, back = (2, {"optimizer.scheme": "no_sesd"}), (4, mine | {"user.stride": 3})
    results = changed(mine | {"user.stride": 1}, away, back)
    flipped = [int((result.applied["theta"] == -1).sum()) for result in results]
    assert flipped[:2] + flipped[4:] == [1, 2, 5, 8]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"csi.source": "pilots", "ue.power_dbm": 50}], ids=str)
def test_prediction_recovers_after_the_interval_has_changed(keys):
    keys = keys | {"channel.doppler_hz": 6, "optimizer.lead_frames": 2, "run.frames": 70}
    keys |= {"bs.power_dbm": 45, "optimizer.scheme": "joint"}
    predicted, old = (
        changed(keys | more, (11, {"optimizer.every_frames": 2})).sum_mse(first=40)
        for more in ({"csi.prediction": "autoregressive"}, {})
    )
    assert predicted < 0.75 * old
