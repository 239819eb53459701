import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import risemu
from channel_files import channels
from harness import SMALL
from naming import naming
from riscore import InputError, load_scenario
from risemu.rl import environment
from risemu.rl.episodes import is_direct


def make(keys=(), **options):
    scenario = load_scenario(overrides=SMALL | {"run.frames": 6} | dict(keys))
    return gymnasium.make("risemu.rl:risemu/Downlink-v0", scenario=scenario, **options)


def episode(env, seed=None):
    """Each observation, reward and figure of an episode of random actions."""
    env.action_space.seed(0)
    found, over = [env.reset(seed=seed)[0]], False
    while not over:
        features, reward, _, over, info = env.step(env.action_space.sample())
        found += [reward, *info.values(), features]
    return found


def fading(time_s, frequencies_hz):
    if time_s >= 0.06:
        raise IndexError("the measurement has ended")
    H, G, _ = channels(F=1, N=16).values()
    return 10 * H[0], 10 * G[0] * np.exp(9j * time_s * np.arange(16))


LOSSY = {"ris_link.loss": 0.3}
PANELS = {"panels.a.ris.group_rows": 2, "panels.b.surface.preset": "opensourceris_5.3ghz"}
SCENE = {"channel.model": "scene", "panels.b.ris.position_m": [5, 0, 3], "panels.a": {}}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("action", "observation", "continuous"),
    [("surface", "csi", False), ("both", "csi", True), ("both", "reports", False)],
)
@pytest.mark.parametrize(
    "keys",
    [{}, {"carrier.resource_blocks": 2, "csi.source": "pilots", "channel.direct": True}, SCENE],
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
    features, _ = env.reset(seed=0)
    cascade = features.view(np.complex64)
    _, reward, *_ = env.step(-np.angle(cascade) / np.pi)
    assert reward == pytest.approx(np.log2(1 + abs(cascade).sum() ** 2), abs=0.2)


def test_a_step_spans_the_frames_until_the_next_design():
    env = make({"optimizer.every_frames": 3, "optimizer.lead_frames": 1, "run.frames": 10})
    env.reset()
    assert [env.step(np.zeros(16, int))[3] for _ in range(3)] == [False, False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel.doppler_hz": 20, "csi.delay_s": 0.003, "csi.error_db": -10, "ris.bits": 2},
        {
            "carrier.resource_blocks": 3,
            "carrier.blocks_per_precoder": 2,
            "channel.profile": "tdl_a",
        },
        {"surface.stuck_fraction": 0.2, "surface.phase_error_deg": 20, "optimizer.free_step": True},
        {"fronthaul.jitter_s": 4e-4, "ris_link.copies": 2, "surface.switching_s": 5e-4},
        {"ris_link.rate_bps": 152e3, "ue.gain": "pilots", "frame.modulation": "16qam"},
        {"channel.model": fading},
        PANELS | {"optimizer.states": "measured"},
        SCENE,
        SCENE
        | {"ue.positions_m": [[3, 9, 1], [0, 7, 1]], "ue.velocities_mps": [[9, 0, 0], [0, 3, 0]]},
    ],
)
@pytest.mark.parametrize(("action", "observation"), [("surface", "csi"), ("both", "reports")])
def test_without_the_nodes_it_gives_their_numbers(monkeypatch, keys, action, observation):
    direct = make(keys, action=action, observation=observation)
    assert is_direct(direct.unwrapped.scenario)
    monkeypatch.setattr(environment, "is_direct", lambda _: False)
    stepped = make(keys, action=action, observation=observation)
    for pair in zip(episode(direct, 3), episode(stepped, 3), strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        LOSSY,
        {"ris_link.rate_bps": 151e3},
        {"fronthaul.rate_bps": 1e6},
        {"fronthaul.jitter_s": 1e-3},
        {"clock.compute_s": 1e-3},
        {"panels.a": {}, "panels.b.ris_link.bit_error_rate": 1e-6},
        {"changes": [{"frame": 2, "set": LOSSY}]},
    ],
)
def test_whatever_can_be_late_or_lost_goes_through_the_nodes(keys):
    assert not is_direct(make(keys).unwrapped.scenario)


def test_unseeded_copies_differ_unless_the_scenario_has_a_seed():
    assert not np.array_equal(make().reset()[0], make().reset()[0])
    seeded = make({"run.seed": 0}), make({"run.seed": 0})
    first, again = ([env.reset()[0], env.reset()[0]] for env in seeded)
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(*first)


@pytest.mark.parametrize("keys", [{}, LOSSY])
def test_episodes_go_through_all_of_a_files_draws(tmp_path, keys):
    gains = np.arange(1, 21)[:, None, None]
    np.savez(tmp_path / "c.npz", H=gains * np.full((16, 4), 1e-3), G=np.full((3, 16), 1e-3))
    env = make(keys | {"channel.file": tmp_path / "c.npz", "ue.noise_dbm": -90})
    draws = [[round(seen[0]) - 1 for seen in episode(env, seed)[::6]] for seed in (1, *[None] * 3)]
    assert draws == [[*range(6, 13)], [*range(12, 19)], [*range(14, 20), 0], [*range(7)]]


@pytest.mark.parametrize(
    "keys", [{}, LOSSY, {"optimizer.every_frames": 4, "optimizer.lead_frames": 1}]
)
def test_the_last_observation_is_the_one_that_a_longer_episode_has_there(keys):
    short, long = (episode(make(keys, frames=frames), 1) for frames in (6, 14))
    np.testing.assert_array_equal(short[::6], long[: len(short) : 6])


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, LOSSY])
def test_a_copy_goes_on_from_where_the_original_was(keys):
    env = make(keys | {"channel.model": lambda time_s, hz: fading(time_s, hz)})
    pickle.loads(pickle.dumps(env)).reset()
    env.reset()
    env.step(np.ones(16, int))
    alike = env, pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    first, *others = ((*each.step(np.arange(16) % 2), *each.reset()) for each in alike)
    np.testing.assert_equal(others, [first] * 2)


def test_it_renders_the_codes():
    plain, text, picture = (make(render_mode=mode) for mode in (None, "ansi", "rgb_array"))
    for env in plain, text, picture:
        env.reset()
        env.step(np.eye(4, k=1, dtype=int).ravel())
    assert (plain.render(), text.render()) == (None, "0100\n0010\n0001\n0000")
    np.testing.assert_array_equal(picture.render()[::16, ::16, 2], 255 * np.eye(4, k=1))


@pytest.mark.parametrize("action", [np.zeros(15), np.full(16, 2), np.full(16, 0.5), -np.ones(16)])
def test_a_wrong_action_is_named(action):
    env = make().unwrapped
    env.reset()
    with pytest.raises(InputError, match=naming(16, "action_space.nvec")):
        env.step(action)
