"""Alphabets, constellations and formulas, against published values and simulation."""

import numpy as np
import pytest

from riscore import generator, load_scenario
from riscore.radio import signal
from riscore.radio.alphabets import gaussian_step, labels, nominal_step, phase_states, wire_step
from riscore.radio.modulation import constellation, decide, pilots, slot_payloads


@pytest.mark.parametrize(("levels", "step"), [(2, 1.596), (3, 1.224), (4, 0.9957), (16, 0.3352)])
def test_the_step_is_that_of_max_1960(levels, step):
    assert gaussian_step(levels) == pytest.approx(step, rel=3e-4)


@pytest.mark.parametrize("levels", [5, 8, 256])
def test_no_nearby_step_has_less_distortion(levels):
    x = np.linspace(-8, 8, 400_001)

    def distortion(step):
        index = np.clip(np.round(x / step + (levels - 1) / 2), 0, levels - 1).astype(int)
        return np.sum((x - step * labels(levels)[index]) ** 2 * np.exp(-(x**2) / 2))

    best = gaussian_step(levels)
    assert distortion(best) < min(distortion(0.99 * best), distortion(1.01 * best))


def test_a_step_never_rounds_up_on_the_wire():
    for step in np.random.default_rng(0).lognormal(0, 5, 200):
        assert step * (1 - 2e-7) < wire_step(step) == float(np.float32(wire_step(step))) <= step
    assert nominal_step(4, 1.0, 4, 3) == pytest.approx(0.9957 / 24**0.5, rel=1e-4)


def test_phase_codes_go_anticlockwise_from_one():
    assert phase_states(2).tolist() == [1, 1j, -1, -1j]


def test_constellations_are_those_of_5g_nr():
    assert constellation(2)[0b01] * 2**0.5 == pytest.approx(1 - 1j)
    assert constellation(4)[0b1011] * 10**0.5 == pytest.approx(-3 + 3j)
    assert constellation(6)[0b000001] * 42**0.5 == pytest.approx(3 + 1j)
    assert constellation(6)[0b111111] * 42**0.5 == pytest.approx(-7 - 7j)


@pytest.mark.parametrize("bits", [2, 4, 6])
def test_constellations_have_unit_power_gray_labels_and_nearest_point_decisions(bits):
    points = constellation(bits)
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distances = abs(points[:, None] - points)
    one, other = np.nonzero(np.isclose(distances, distances[distances > 0].min()))
    assert set(np.bitwise_count(one ^ other)) == {1}
    estimates = np.random.default_rng(bits).normal(size=(500, 2)) @ [1, 1j]
    nearest = abs(estimates[:, None] - points).argmin(axis=1)
    np.testing.assert_array_equal(decide(estimates, bits), nearest)


def test_pilots_are_orthogonal():
    np.testing.assert_allclose(pilots(3, 7) @ pilots(3, 7).conj().T, 7 * np.eye(3), atol=1e-12)


def test_a_slots_data_is_as_the_wire_page_defines_it():
    scenario = load_scenario(overrides={"run.seed": 0})
    assert slot_payloads(scenario, [2])[0][:8].hex() == "c4636ab99613e0c5"
    assert len(slot_payloads(scenario, [2])[0]) == 3 * 168 * 2 // 8


def test_formulas_on_a_case_worked_by_hand():
    Y = np.array([[2j, 1], [0, 3]])
    np.testing.assert_allclose(signal.sinr(Y, 1.0), [2, 9])
    np.testing.assert_allclose(signal.receiver_gains(Y, 1.0), [-1j / 3, 0.3])
    np.testing.assert_allclose(signal.mse(Y, 1.0), [1 / 3, 0.1])
    np.testing.assert_allclose(signal.mse(Y, 1.0, np.array([-0.5j, 0])), [0.5, 1])
    np.testing.assert_allclose(signal.rate(Y, 1.0), np.log2([3, 10]))


def test_a_downlink_gives_each_block_its_bands_precoder():
    rng = np.random.default_rng(0)
    shapes = (5, 4, 3), (5, 2, 4), (5, 2, 3), (4,), (3, 3, 2)
    H, G, D, theta, W = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in shapes)
    link = signal.Downlink.through(signal.Channels(H, G, D), theta, W, 0.5, band_blocks=2)
    for r, band in enumerate([0, 0, 1, 1, 2]):
        powers = abs((G[r] @ np.diag(theta) @ H[r] + D[r]) @ W[band]) ** 2
        wanted = powers[0, 0] / (powers[0, 1] + 0.5), powers[1, 1] / (powers[1, 0] + 0.5)
        np.testing.assert_allclose(link.sinr[r], wanted)
    assert link.sum_rate == pytest.approx(np.log2(1 + link.sinr).sum() / 5)
    assert link.sum_mse == pytest.approx((1 / (1 + link.sinr)).sum() / 5)
    assert link.power_w == pytest.approx(np.dot([2, 2, 1], (abs(W) ** 2).sum(axis=(1, 2))) / 5)


def test_streams_differ_by_seed_purpose_and_index():
    cases = [(0, "a", 0), (1, "a", 0), (0, "b", 0), (0, "a", 1), (0, "a", 0)]
    assert len({generator(*case).random() for case in cases}) == 4
