"""Maps against the channels of a run and exhaustive search, and the command."""

import json
from itertools import product

import numpy as np
import pytest

from channel_emulator.propagation import Propagation, open_draws
from harness import risemu_here
from riscore import load_scenario
from riscore.radio.surface import true_reflection
from risemu import Stepper
from risemu.maps.fields import Grid, coverage
from risemu.maps.plan import plan_data

SIGHT = {"channel.model": "scene", "channel.rician_factor": 1e9, "ris.rows": 2, "ris.columns": 4}
SIGHT |= {"ris.column_spacing_wavelengths": 0.5, "scene.bs_ue_exponent": 6}
GRID = Grid((-3, 1, 6, 7), 1.0, columns=4, rows=3)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel.direct": False, "surface.states": [[-1, 0], [-4, 110]]},
        {"ris.bits": 2, "ris.group_columns": 2, "scene.walls": [[-9, 3, 9, 3, 12]]},
        {"ris.rows": 1, "panels.a": {}, "panels.b.ris.position_m": [2, 0, 2]},
        {"bs.position_m": [-0.1, 0.2, 3], "bs.spacing_wavelengths": 2, "channel.direct": False},
    ],
    ids=["plain", "lossy", "groups", "panels", "near field"],
)
def test_each_point_has_the_snr_of_the_best_codes_for_a_ue_there(keys):
    scenario = load_scenario(None, SIGHT | keys)
    without, with_ris = coverage(scenario, GRID)
    places = [[x, y, 1] for y in (1, 4, 7) for x in (-3, 0, 3, 6)]
    channels = open_draws(scenario.with_overrides({"ue.positions_m": places}))(0)
    codes = np.array(list(product(range(2**scenario.ris.bits), repeat=scenario.ris.groups)))
    best = (abs(channels.effective(true_reflection(scenario, codes))) ** 2).sum(axis=2).max(axis=0)
    np.testing.assert_allclose(
        10 ** (without.ravel() / 10 - 13), (abs(channels.D) ** 2).sum(1), 1e-5
    )
    short_db = 10 * np.log10(best) + 130 - with_ris.ravel()
    assert short_db.min() > -1e-4
    assert short_db.max() < (0.7 if {"bs.position_m", "panels.a"} & set(keys) else 0.05)  # local


@pytest.mark.parametrize("doppler_hz", [None, 0, 9])
def test_a_beam_at_a_ues_place_is_what_that_ue_receives(doppler_hz):
    keys = {"ue.positions_m": [[2, 4, 1], [6, 2, 1]], "scene.bs_ris_rician_factor": 1}
    scenario = load_scenario(None, SIGHT | keys | {"channel.doppler_hz": doppler_hz})
    rng, channels = np.random.default_rng(0), Propagation(scenario).at(4 * 20 - 1)
    W, theta = rng.normal(size=(4, 2)) + 0j, np.exp(1j * rng.uniform(0, 7, 8))
    plan = json.loads(json.dumps(plan_data(scenario, 3, W, theta, extent=[0, 0, 8, 8], points=5)))
    snr_db = np.array(plan["beams"]["snr_db"])
    expected = 20 * np.log10(abs(channels.effective(theta)[0] @ W)) + 130
    np.testing.assert_allclose([snr_db[:, 2, 1], snr_db[:, 1, 3]], expected, atol=0.051)


@pytest.mark.slow
def test_a_scenario_is_mapped_with_no_path_as_minus_infinity(tmp_path):
    arguments = "map", "--preset", "corner", "--set", "channel.direct=false", "--out", tmp_path
    done = risemu_here(*arguments, "--points", "9", "--area", "[[20,30],[-4,-10]]", "--json")
    with np.load(tmp_path / "map.npz") as found:
        assert json.loads(done.stdout)["helped_share"] == np.mean(found["snr_db_with"] >= 0) > 0
        np.testing.assert_allclose(found["x_m"], np.arange(-4, 21, 3))
        assert np.isneginf(found["snr_db_without"]).all()
        assert np.isfinite(found["snr_db_with"]).all(axis=1).tolist() == (found["y_m"] > 0).tolist()
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "map.png").write_text("the user's")
    assert risemu_here(*arguments).returncode == 2
    assert (tmp_path / "map.png").read_text() == "the user's"


@pytest.mark.slow
@pytest.mark.parametrize("arrays", [True, False])
def test_a_runs_beam_is_strongest_towards_its_ue(tmp_path, arrays):
    keys = SIGHT | {"ris.columns": 32, "ris.bits": 3, "channel.direct": False, "bs.antennas": 1}
    keys |= {"ue.positions_m": [[4, 10, 3]], "run.arrays": arrays}
    with Stepper(load_scenario(None, keys), frames=1, out=tmp_path) as stepper:
        seen = stepper.observe()
        stepper.step(np.ones((1, 1)), np.exp(-1j * np.angle(seen.G[0] * seen.H[:, 0])))
    assert risemu_here("map", tmp_path, "--points", "21", "--area", "-10,10,10,11").returncode == 0
    with np.load(tmp_path / "map.npz") as found:
        assert found["x_m"][found["beam_db"][0, 0].argmax()] == 4
    assert "--frame" in risemu_here("map", tmp_path, "--frame", "5").stderr


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("", "channel.model"),
        ("--preset corner --area 0,0,5", "--area"),
        ("--preset corner --area 0,0,0,nan", "--area"),
        ("--preset corner --height inf", "--height"),
        ("--preset corner --points 1", "--points"),
        ("--preset corner --points 2000 --set ris.rows=512", "--points"),
    ],
)
def test_bad_input_is_named(arguments, named, tmp_path):
    done = risemu_here("map", "--out", tmp_path / "out", *arguments.split())
    assert (done.returncode, named in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
