import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import risemu
from harness import SMALL
from riscore import InputError, load_scenario


def make(keys=(), **options):
    scenario = load_scenario(overrides=SMALL | {"run.frames": 6} | dict(keys))
    return gymnasium.make("risemu.rl:risemu/Downlink-v0", scenario=scenario, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("observation", ["csi", "reports"])
@pytest.mark.parametrize("action", ["surface", "both"])
@pytest.mark.parametrize(
    "keys",
    [{}, {"carrier.resource_blocks": 2, "csi.source": "pilots", "channel.direct": True}],
)
def test_it_passes_gymnasiums_checks(keys, action, observation, continuous):
    check_env(make(keys, action=action, observation=observation, continuous=continuous).unwrapped)


def test_an_action_is_the_codes_and_the_indices_on_the_links():
    keys = {"ris_link.loss": 0.3, "run.frames": 6}
    env, rng = make(keys, action="both", observation="reports"), np.random.default_rng(0)
    env.reset(seed=5)
    with risemu.Stepper(load_scenario(overrides=SMALL | keys), seed=5) as stepper:
        while not stepper.done:
            codes, indices = rng.integers(2, size=16), rng.integers(4, size=(4, 3, 2))
            reports, reward, ended, truncated, _ = env.step(np.append(codes, indices))
            W = (indices - 1.5) @ [1, 1j] * 0.9957 * np.sqrt(1 / 24)
            expected = stepper.step(W, 1 - 2 * codes)
            assert reward == pytest.approx(-expected.mse.sum())
            np.testing.assert_allclose(reports, expected.sinr_db, atol=1e-4)
            assert (ended, truncated) == (False, stepper.done)


def test_the_csi_is_enough_to_choose_a_good_surface():
    """With one antenna and one UE, the best codes line the cascade's terms up."""
    keys = {"bs.antennas": 1, "ue.count": 1, "ris.bits": 3, "optimizer.objective": "rate"}
    env = make(keys | {"optimizer.free_step": True}, continuous=True)
    features, _ = env.reset()
    cascade = features.view(np.complex64)
    _, reward, *_ = env.step(-np.angle(cascade) / np.pi)
    assert reward == pytest.approx(np.log2(1 + abs(cascade).sum() ** 2), abs=0.2)


def test_a_step_spans_the_frames_until_the_next_design():
    env = make({"optimizer.every_frames": 3, "optimizer.lead_frames": 1, "run.frames": 10})
    env.reset()
    assert [env.step(np.zeros(16, int))[3] for _ in range(3)] == [False, False, True]


def test_episodes_differ_and_follow_from_the_first_seed():
    first, again = ([env.reset()[0], env.reset()[0]] for env in (make(), make()))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(*first)


@pytest.mark.parametrize("action", [np.zeros(15), np.full(16, 2), np.full(16, 0.5), -np.ones(16)])
def test_a_wrong_action_is_named(action):
    env = make().unwrapped
    env.reset()
    with pytest.raises(InputError, match="an action must be 16 whole numbers"):
        env.step(action)
