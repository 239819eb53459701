"""The scene against closed forms, published results and plain loops over its formulas."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

from channel_emulator.channels.fading import taps
from channel_emulator.channels.scene.model import MovingScene
from channel_emulator.propagation import Propagation, open_draws, open_source
from in_memory import emulate
from riscore import InputError, load_scenario
from risemu.presets import load_preset

LIGHT_MPS = 299_792_458
WAVELENGTH_M = LIGHT_MPS / 3.5e9
FADING = {
    "channel.model": "scene",
    "channel.path_loss_exponent": 2,
    "bs.antennas": 1,
    "bs.position_m": [-30, 40, 0],
    "ris.position_m": [0, 0, 0],
    "ris.row_spacing_wavelengths": 0.5,
    "ris.column_spacing_wavelengths": 0.5,
    "ue.positions_m": [[15, 20, 0]],
}
SIGHT = FADING | {"channel.rician_factor": 1e9}
POINT = {"ris.rows": 1, "ris.columns": 1}


def drawn(keys, index=0):
    return open_draws(load_scenario(None, keys))(index)


def running(keys):
    return Propagation(load_scenario(None, keys))


def square(side):
    return {"ris.rows": side, "ris.columns": side}


def in_db(amplitude):
    return 20 * np.log10(abs(amplitude))


def test_aligned_phases_give_the_gain_of_the_aperture():
    channels = drawn(SIGHT | square(16))
    area_m2 = 256 * (WAVELENGTH_M / 2) ** 2
    expected = 10 * np.log10(area_m2**2 * 0.8 * 0.8 / (4 * np.pi * 50 * 25) ** 2)
    found = in_db(abs(channels.G[0] * channels.H[:, 0]).sum())
    assert found == pytest.approx(expected, abs=0.001)
    assert found == pytest.approx(-92.43, abs=0.005)


@pytest.mark.parametrize(("side", "gain_db"), [(32, -56.5), (64, -57.4)])
def test_a_large_surface_of_equal_codes_is_a_mirror(side, gain_db):
    near = {"bs.position_m": [-1, 2, 0], "ue.positions_m": [[1, 2, 0]]}
    channels = drawn(SIGHT | square(side) | near)
    assert in_db(channels.G @ channels.H).item() == pytest.approx(gain_db, abs=0.05)


@pytest.mark.slow
def test_a_run_has_the_rate_of_bjornson_ozdogan_and_larsson():
    def aligning(seen):
        return np.ones((1, 1)), np.exp(1j * np.angle(seen.D[0, 0] / (seen.G[0] * seen.H[:, 0])))

    keys = SIGHT | {"scene.loss_at_1m_db": 30, "scene.bs_ue_exponent": 5, "ris.bits": 4}
    (result,) = emulate(keys | {"optimizer.scheme": aligning, "run.frames": 1})
    direct, first, second = 1e-3 * np.hypot(45, 20) ** -5, 1e-3 / 50**2, 1e-3 / 25**2
    snr = result.reception.power_w * (np.sqrt(direct) + 64 * np.sqrt(first * second)) ** 2 / 1e-13
    assert result.reception.rate[0] == pytest.approx(np.log2(1 + snr), abs=0.03)  # 4 bits: 0.02
    channels = drawn(keys)
    aligned = abs(channels.D[0, 0]) + abs(channels.G[0] * channels.H[:, 0]).sum()
    assert result.reception.power_w * aligned**2 / 1e-13 == pytest.approx(snr, rel=1e-4)


def test_every_gain_on_a_carrier_follows_the_formulas_with_element_0_at_the_top_left():
    keys = SIGHT | {"ris.rows": 2, "ris.columns": 3, "ris.row_spacing_wavelengths": 0.3}
    keys |= {"ris.position_m": [1, 2, 3], "ris.facing": [2, 0, 0], "carrier.resource_blocks": 3}
    keys |= {"bs.position_m": [2, 1, 4], "bs.facing": [0, 1, 0], "bs.antennas": 2}
    keys |= {"ue.positions_m": [[1.5, 3, 2]], "scene.bs_ris_exponent": 2.5}
    keys |= {"scene.bs_ue_exponent": 3}
    elements = [[0, y, z] for z in (0.15, -0.15) for y in (-0.5, 0, 0.5)]  # seen from +x
    elements = np.array([1, 2, 3]) + WAVELENGTH_M * np.array(elements)
    antennas = np.array([2, 1, 4]) + WAVELENGTH_M * np.array([[0.25, 0, 0], [-0.25, 0, 0]])
    channels, ue = drawn(keys), np.array([1.5, 3, 2])

    def hop(one, other, exponent, frequency_hz, element=True):
        d = np.linalg.norm(one - other)
        area_m2 = 0.15 * WAVELENGTH_M**2 * (other - one)[0] / d
        first = np.sqrt(area_m2 / 4 / np.pi) if element else WAVELENGTH_M / 4 / np.pi
        return first * d ** (-exponent / 2) * np.exp(-2j * np.pi * d * frequency_hz / LIGHT_MPS)

    for block, hz in enumerate(3.5e9 + 360e3 * np.array([-1, 0, 1])):
        H = [[hop(element, antenna, 2.5, hz) for antenna in antennas] for element in elements]
        np.testing.assert_allclose(channels.H[block], H, rtol=1e-9)
        np.testing.assert_allclose(channels.G[block, 0], [hop(e, ue, 2, hz) for e in elements])
        D = [hop(ue, antenna, 3, hz, element=False) for antenna in antennas]
        np.testing.assert_allclose(channels.D[block, 0], D, rtol=1e-9)


def test_two_panels_side_by_side_are_one_of_twice_the_width():
    keys = SIGHT | {"ris.rows": 3, "bs.antennas": 2, "ue.positions_m": [[0.3, 1, 0.2], [9, 9, 1]]}
    halves = {"panels.a.ris.position_m.x": WAVELENGTH_M, "panels.b.ris.position_m.x": -WAVELENGTH_M}
    one, two = drawn(keys | {"ris.columns": 8}), drawn(keys | {"ris.columns": 4} | halves)
    order = np.hstack(np.arange(24).reshape(2, 3, 4)).ravel()
    np.testing.assert_allclose(two.H[order], one.H, rtol=1e-9)
    np.testing.assert_allclose(two.G[:, order], one.G, rtol=1e-9)
    np.testing.assert_allclose(two.D, one.D, rtol=1e-9)
    assert [*open_source(load_scenario(None, keys | {"ris.columns": 4} | halves)).warnings()] == []


@pytest.mark.parametrize(
    ("walls", "losses_db"),
    [
        ([[-20, 10, -1, 10, 7]], (7, 0, 0)),
        ([[-20, 10, 20, 10, 7], [5, 0, 5, 50, 2]], (7, 9, 2)),
        ([[-9, 0, 9, 0, 7]], (0, 0, 0)),  # the surface hangs on it
        ([[0, 10, 7.5, 10, 3], [7.5, 10, 20, 10, 3]], (0, 3, 0)),  # through their joint
        ([[7.6, 10, 20, 10, 3]], (0, 0, 0)),  # some elements lie behind it, but not the centre
    ],
)
def test_a_wall_takes_its_loss_from_each_hop_that_crosses_it(walls, losses_db):
    free, walled = (drawn(FADING | square(16) | {"scene.walls": each}) for each in ([], walls))
    for name, loss_db in zip("HGD", losses_db, strict=True):
        np.testing.assert_allclose(
            getattr(walled, name), getattr(free, name) / 10 ** (loss_db / 20)
        )


@pytest.mark.parametrize("loss_db", [None, 30])
def test_nothing_passes_behind_the_surface_nor_over_a_blocked_direct_link(loss_db):
    keys = {"ue.positions_m": [[3, -1, 0], [3, 1, 0]], "scene.loss_at_1m_db": loss_db}
    channels = drawn(FADING | keys | {"channel.direct": False})
    assert (channels.G[0].any(), channels.G[1].all(), channels.D.any()) == (False, True, False)


@pytest.mark.slow
def test_each_link_has_its_whole_power_its_own_factor_and_scatters_around_the_true_direction():
    keys = FADING | square(3) | {"bs.position_m.z": 30, "ue.positions_m": [[15, 20, -12]]}
    factors = {"scene.bs_ris_rician_factor": 1, "scene.bs_ue_rician_factor": 0}
    draw = open_draws(load_scenario(None, keys | factors | {"channel.angular_spread_deg": 2}))
    sight, draws = drawn(keys | {"channel.rician_factor": 1e9}), list(map(draw, range(500)))
    for name, share in ("H", 1 / 2), ("G", 3 / 4), ("D", 0):
        ratios = np.array([(getattr(c, name) / getattr(sight, name)).ravel() for c in draws])
        np.testing.assert_allclose(np.mean(abs(ratios) ** 2, axis=0), 1, atol=0.15)
        np.testing.assert_allclose(ratios.mean(axis=0), np.sqrt(share), atol=0.1)
        assert np.corrcoef(ratios.T).real.min() > 0.95


@pytest.mark.slow
def test_taps_count_from_the_delay_of_the_distance():
    keys = FADING | POINT | {"channel.rician_factor": 0, "bs.antennas": 256}
    keys |= {
        "carrier.resource_blocks": 12,
        "channel.profile": "tdl_a",
        "bs.spacing_wavelengths": 0.01,
    }
    H = np.concatenate([drawn(keys, index).H[:, 0] for index in range(6)], axis=1)
    delays_s, shares = taps("tdl_a", 100e-9)
    turns = np.outer(np.arange(12) * 360e3, delays_s + 50 / LIGHT_MPS)
    found = H @ H[0].conj() / np.vdot(H[0], H[0])
    np.testing.assert_allclose(found, np.exp(-2j * np.pi * turns) @ shares, atol=0.06)
    least_s, most_s = running(keys).source.delays_s(0)
    assert least_s == pytest.approx(np.hypot(45, 20) / LIGHT_MPS, rel=0.01)
    assert most_s == pytest.approx(75 / LIGHT_MPS + 2 * delays_s.max(), rel=0.001)


def test_a_ue_that_walks_straight_at_the_surface_has_a_doppler_shift_of_v_over_lambda():
    propagation = running(SIGHT | {"ue.velocities_mps": [[-1.2, -1.6, 0]], "channel.direct": False})
    gains = propagation.effective(np.arange(400), np.ones((400, 64), complex))[:, 0, 0, 0]
    shifts_hz = np.angle(gains[1:] / gains[:-1]) / (2 * np.pi * 0.0005)
    np.testing.assert_allclose(shifts_hz, 2 / WAVELENGTH_M, rtol=1e-4)
    np.testing.assert_allclose(propagation.positions_at(410), [[14.754, 19.672, 0]])


def test_scattering_has_the_doppler_of_each_ues_speed_and_the_first_hop_stays():
    keys = FADING | square(20) | {"channel.rician_factor": 0, "channel.correlated": False}
    keys |= {"ue.positions_m": [[0, 900, 0], [9, 900, 0], [20, 900, 0]]}
    keys |= {"ue.velocities_mps": [[0, 1, 0], [0, -3, 0], [0, 0, 0]]}
    propagation, slots = running(keys), np.arange(0, 80, 10)
    G = np.array([[propagation.at(t + 1700 * n).G[0] for t in slots] for n in range(4)])
    products = (G * G[:, :1].conj()).sum(axis=(0, 3))
    expected = j0(2 * np.pi * np.outer(slots * 0.0005, [1, 3, 0]) / WAVELENGTH_M)
    np.testing.assert_allclose(products / products[0], expected, atol=0.07)
    np.testing.assert_array_equal(propagation.at(0).H, propagation.at(999).H)
    shaken = running(keys | {"channel.doppler_hz": 20})
    H, later = shaken.at(0).H, shaken.at(20).H
    assert np.vdot(H, later) / np.vdot(H, H) == pytest.approx(j0(2 * np.pi * 0.2), abs=0.12)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"scene.walls": [[7.5 + 0.002, 10, 20, 10, 30]]},
        {"ue.positions_m": [[1, 0.002, 0]], "ue.velocities_mps": [[0, -0.1, 0]]},
    ],
    ids=["in the open", "into a shadow", "through the surface's plane"],
)
def test_a_moving_scene_is_interpolated_only_where_that_is_exact(keys, monkeypatch):
    keys = FADING | square(33) | {"ue.velocities_mps": [[0.2, 0, 0]]} | keys
    quick, slots = running(keys), np.arange(10, 70)
    found = quick.effective(slots, np.ones((60, 33**2), complex))
    monkeypatch.setattr(MovingScene, "is_smooth", lambda *_: False)
    expected = np.array([c.G @ c.H + c.D for c in map(running(keys).at, slots)])
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_ues_are_placed_in_their_area_anew_for_each_frame_unless_the_channel_lasts():
    keys = {"channel.model": "scene", "ue.area_m": [[9, 4], [5, 6]], "ue.height_m": 2}
    anew, lasting = running(keys), running(keys | {"channel.doppler_hz": 3})
    places = np.concatenate([anew.source.positions(frame) for frame in range(100)])
    np.testing.assert_allclose([places.min(0), places.max(0)], [[5, 4, 2], [9, 6, 2]], atol=0.1)
    np.testing.assert_array_equal(lasting.source.positions(50), anew.source.positions(0))
    sight = keys | {"channel.rician_factor": 1e9}
    placed = drawn(sight | {"ue.positions_m": anew.source.positions(7)})
    np.testing.assert_array_equal(placed.G, drawn(sight, 7).G)


def test_changes_move_turn_and_hide_ues_and_live_ones_are_like_scripted_ones():
    keys = FADING | {"ue.positions_m": [[15, 20, 0], [0, 9, 0]], "csi.delay_s": 0.005}
    scenario = load_scenario(None, keys | {"ue.velocities_mps": [[1, 0, 0], [0, 2, 0]]})
    live, unchanged = Propagation(scenario), Propagation(scenario)
    response = live.response(np.zeros(1))
    for frame, values in (
        (300, {"scene.walls": [[-50, 5, 50, 5, 20]]}),
        (100, {"ue.velocities_mps.0": [0, -1, 0]}),
        (200, {"ue.positions_m.1.x": 7}),
    ):
        live.follow(scenario := scenario.with_change(frame, values))
    np.testing.assert_allclose(live.source.positions(200, 0.005), [[16, 19.005, 0], [0, 12.99, 0]])
    np.testing.assert_allclose(live.positions_at(300 * 20), [[16, 18, 0], [7, 15, 0]])
    np.testing.assert_allclose(live.at(2000).G, unchanged.at(2000).G)  # a turn is no jump
    before, after = live.at(5999), live.at(6000)
    np.testing.assert_allclose(after.H, before.H / 10)
    slots, thetas = np.arange(5990, 6010), np.ones((20, 64), complex)
    expected = [c.G @ c.H + c.D for c in map(Propagation(scenario).at, slots)]
    np.testing.assert_allclose(live.effective(slots, thetas), expected)
    np.testing.assert_allclose(response(slots, thetas), expected)


@pytest.mark.slow
def test_prediction_follows_a_walk_from_pilots_over_two_panels_on_a_carrier():
    keys = FADING | square(2) | {"channel.rician_factor": 100, "scene.bs_ue_exponent": 4.6}
    keys |= {"panels.a": {}, "panels.b.ris.position_m.x": 30, "ue.velocities_mps": [[1.5, 0, 0]]}
    keys |= {
        "carrier.resource_blocks": 2,
        "csi.source": "pilots",
        "ue.power_dbm": 70,
        "ris.bits": 3,
    }
    keys |= {"optimizer.scheme": "no_sesd", "optimizer.lead_frames": 4, "run.frames": 40}
    stale, predicted = (
        emulate(keys | {"csi.prediction": kind, "run.samples": False}).per_ue("rate")[25:].mean()
        for kind in (None, "autoregressive")
    )
    assert predicted > 1.1 * stale


def test_the_manuals_tables_make_one_scenario(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "scene.md").read_text(encoding="utf-8")
    (file := tmp_path / "s.toml").write_text("".join(re.findall(r"(?s)```toml(.*?)```", page)))
    scenario = load_scenario(file, {"ue.velocities_mps": [[1, 0, 0], [0, 0, 0]]})
    assert [panel.ris.elements for panel in scenario.surfaces] == [64, 128]
    np.testing.assert_allclose(open_source(scenario).positions(200)[0], [5, 25, 1.5])


def test_ues_that_stood_can_be_set_walking():
    scenario = load_scenario(None, FADING).with_change(10, {"ue.velocities_mps": [[0, 1, 0]]})
    assert not open_source(scenario).draws_anew
    np.testing.assert_allclose(
        open_source(scenario).positions(110, scenario.csi.delay_s), [[15, 21, 0]]
    )


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"ue.positions_m": [[1, 1, 0], [1, -1, 0]]}, "ue.positions_m.1"),
        ({"ue.positions_m": None, "ue.area_m": [[0, -1], [5, 5]]}, "ue.area_m"),
        ({"ue.velocities_mps": [[0, -3, 0]], "run.frames": 1000}, "ue.positions_m.0"),
        ({"changes": [{"frame": 4, "set": {"ue.positions_m.0.y": -2}}]}, "frame 4"),
        ({"bs.position_m.y": -1}, "bs.position_m"),
        ({"scene.walls": [[-20, 10, -1, 10, 30]]}, "scene.walls"),
        (
            {
                "panels.a": {},
                "panels.b.ris.position_m": [0, 30, 0],
                "panels.b.ris.facing": [-1, 2, 0],
            },
            "panels.b.ris.facing",
        ),
        ({"panels.a": {}, "panels.b.ris.position_m.x": 0.1}, "panels.b.ris.position_m"),
    ],
)
def test_a_placing_that_cannot_work_is_warned_of_by_name(keys, named):
    (warning,) = open_source(load_scenario(None, FADING | keys)).warnings()
    assert named in warning


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"bs.position_m": [0, 0, 0]}, "bs.position_m and ris.position_m"),
        ({"ue.positions_m": [[1, 1, 1], [0, 0, 0]]}, "ris.position_m and ue.positions_m.1"),
        ({"panels.a": {}, "panels.b": {}}, "panels.a.ris.position_m and panels.b.ris.position_m"),
        ({"ris.facing": [0, 0, 0]}, "ris.facing"),
        ({"channel.file": "room.npz"}, "channel.file"),
    ],
)
def test_what_cannot_be_is_refused_by_name(keys, named):
    with pytest.raises(InputError, match=named):
        load_scenario(None, FADING | keys)


@pytest.mark.parametrize("name", ["corner", "two_surfaces", "walk", "textbook", None])
def test_the_presets_and_the_default_scene_give_no_warning(name):
    scenario = load_preset(name) if name else load_scenario(None, {"channel.model": "scene"})
    assert [*open_source(scenario).warnings(), *scenario.ignored()] == []


def test_with_a_papers_loss_every_antenna_reaches_a_surface_in_whose_plane_they_stand():
    keys = {"bs.position_m": [0, 0, 0], "ris.position_m": [200, 0, 0], "ris.facing": [0, 1, 0]}
    keys |= {"ue.area_m": [[195, 20], [205, 40]], "scene.bs_ris_rician_factor": 1e9}
    H = open_draws(load_preset("textbook", keys))(0).H
    np.testing.assert_allclose(abs(H) ** 2, 1e-3 * 200**-2.2, rtol=0.01)
