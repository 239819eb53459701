"""The channel model's statistics against their closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

from channel_emulator.channels.geometry import Scattering, ris_response
from channel_emulator.channels.rician import MovingRician
from channel_emulator.propagation import Propagation, open_draws
from riscore import load_scenario


def scenario(keys):
    return load_scenario(overrides={"ris.rows": 3, "ris.columns": 4} | keys)


def response(rows, columns, azimuth, elevation):
    row, column = np.divmod(np.arange(rows * columns), columns)
    path = column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation)
    return np.exp(2j * np.pi * 0.25 * path)


def test_without_scattering_the_first_hop_is_the_outer_product_of_two_responses():
    H = open_draws(scenario({"channel.rician_factor": 1e9}))(0).H
    amplitude = 10 ** (-(37.5 + 22 * np.log10(20)) / 20)
    at_the_bs = np.exp(2j * np.pi * 0.5 * np.sin(np.pi / 6) * np.arange(4))
    expected = np.outer(response(3, 4, -np.pi / 3, np.pi / 6), at_the_bs)
    np.testing.assert_allclose(H / amplitude, expected, atol=2e-4)


def test_gains_and_the_rician_factor_are_as_set():
    keys = {"ue.distance_m": [30, 30], "channel.direct": True, "channel.direct_gain_db": -90}
    draws = list(map(open_draws(scenario(keys)), range(600)))
    H, G, D = (np.array([getattr(draw, name) for draw in draws]) for name in "HGD")
    gains_db = [10 * np.log10(np.mean(abs(matrix) ** 2)) for matrix in (H, G, D)]
    expected = [-37.5 - 22 * np.log10(20), -37.5 - 22 * np.log10(30), -90]
    np.testing.assert_allclose(gains_db, expected, atol=0.25)
    assert np.mean(abs(H.mean(axis=0)) ** 2) / H.var(axis=0).mean() == pytest.approx(3, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "columns", "spread_deg"), [(8, 8, 15), (2, 24, 40), (4, 4, 0)])
def test_the_correlation_equals_its_integral_by_gauss_hermite(rows, columns, spread_deg):
    ris = scenario({"ris.rows": rows, "ris.columns": columns}).ris
    azimuth, elevation, spread = 0.7, -0.2, np.radians(spread_deg)
    nodes, weights = np.polynomial.hermite_e.hermegauss(300 if columns > 8 else 40)
    nodes, weights = nodes[weights > 1e-9], weights[weights > 1e-9]
    angles = np.meshgrid(azimuth + spread * nodes, elevation + spread * nodes)
    paths = response(rows, columns, *(angle.reshape(-1, 1) for angle in angles))
    expected = (paths.T * np.outer(weights, weights).ravel() / (2 * np.pi)) @ paths.conj()

    scattering = Scattering(ris, spread)
    each_path = np.eye(np.prod(scattering.paths)).reshape(*scattering.paths, -1)
    factor = scattering.combine(each_path, azimuth, elevation)
    np.testing.assert_allclose(factor @ factor.conj().T, expected, atol=2e-4)
    np.testing.assert_allclose(ris_response(ris, 0.7, -0.2), response(rows, columns, 0.7, -0.2))


@pytest.mark.slow
def test_a_moving_channel_has_the_jakes_autocorrelation():
    lags = np.linspace(0, 0.05, 9)
    keys = {"channel.rician_factor": 0, "ris.rows": 1, "ris.columns": 1, "bs.antennas": 256}
    products = 0
    for seed in range(4):
        moving = MovingRician(scenario(keys | {"run.seed": seed, "channel.doppler_hz": 40}))
        H = moving.at_times((np.arange(20)[:, None] * 1.7 + lags).ravel()).H.reshape(20, 9, 1, -1)
        products += (H * H[:, :1].conj()).sum(axis=(0, 2, 3))
    np.testing.assert_allclose(products / products[0], j0(2 * np.pi * 40 * lags), atol=0.03)


def test_delayed_csi_is_the_channel_as_it_was():
    moving = Propagation(scenario({"channel.doppler_hz": 50, "csi.delay_s": 0.0005}))
    np.testing.assert_allclose(moving.csi(4).G, moving.at(79).G)
    assert not np.allclose(moving.csi(4).G, moving.at(78).G, rtol=1e-3, atol=0)
    jumping = Propagation(scenario({"csi.delay_s": 0.02}))
    np.testing.assert_array_equal(jumping.csi(5).G, jumping.at(62).G)


def test_csi_error_has_the_set_power():
    noisy = Propagation(scenario({"csi.error_db": -10, "ris.rows": 32, "ris.columns": 32}))
    true = noisy.at(0).H
    error = np.mean(abs(noisy.csi(0).H - true) ** 2) / np.mean(abs(true) ** 2)
    assert error == pytest.approx(0.1, rel=0.06)


def test_uncorrelated_scattering_without_a_line_of_sight_is_independent_rayleigh_fading():
    keys = {"channel.correlated": False, "channel.rician_factor": 0, "ue.distance_m": [20, 20]}
    draws = list(map(open_draws(scenario(keys)), range(300)))
    gains = np.array([[*draw.H.T, *draw.G] for draw in draws]).reshape(-1, 12)
    gains /= 10 ** (-(37.5 + 22 * np.log10(20)) / 20)
    np.testing.assert_allclose(gains.T @ gains.conj() / len(gains), np.eye(12), atol=0.08)
    assert np.mean(abs(gains) ** 4) == pytest.approx(2, rel=0.06)


def test_panels_are_joined_by_name_and_each_has_its_own_angles_and_fading():
    panels = {
        "panels.b.ris.azimuth_deg": 30,
        "panels.b.ris.rows": 1,
        "panels.a": {},
        "panels.c": {},
    }
    alone, joined = (open_draws(scenario(keys))(3) for keys in ({}, panels))
    np.testing.assert_array_equal(joined.G[:, :12], alone.G)
    assert not np.allclose(joined.G[:, 16:], alone.G, rtol=0.1, atol=0)
    H = open_draws(scenario(panels | {"channel.rician_factor": 1e9}))(0).H
    expected = response(1, 4, np.pi / 6, np.pi / 6)
    np.testing.assert_allclose(H[12:16, 0] / abs(H[0, 0]), expected, atol=2e-4)


def test_the_manuals_example_prints_what_it_shows(capsys):
    page = (Path(__file__).parents[3] / "docs" / "model.md").read_text(encoding="utf-8")
    _, code, _, shown, *_ = page.split("```")
    exec(code.removeprefix("python"), {})
    assert capsys.readouterr().out.strip() == shown.strip()
