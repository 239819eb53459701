"""The samples against the formulas: gains, filters, noise and levels."""

import numpy as np
import pytest
from scipy import stats

from channel_emulator.propagation import Propagation
from channel_emulator.radio.gains import Filters
from radios import FRAME, ONE_UE, STILL, Rig, assert_same, gaussian, loaded, saved
from riscore import RunError, load_scenario

WIDE = {"radio.sample_rate_hz": 23.04e6, "carrier.resource_blocks": 51, "frame.slot_s": 1e-5}
TDL = ONE_UE | WIDE | {"channel.profile": "tdl_c"}


def through(folder, keys, down, up=(), outputs=None):
    """The rig after its run, and what came out in each direction."""
    ports = {
        "inputs": [saved(folder / f"x{i}.cf32", x) for i, x in enumerate(down)],
        "outputs": [folder / f"y{k}.cf32" for k in range(outputs or len(down))],
        "uplink_inputs": [saved(folder / f"u{k}.cf32", x) for k, x in enumerate(up)],
        "uplink_outputs": [folder / f"v{i}.cf32" for i in range(len(down) if len(up) else 0)],
    }
    rig = Rig({"radio.noise": False} | keys | {f"radio.{key}": p for key, p in ports.items()})
    rig.summary = rig.play()
    return rig, *(np.array([*map(loaded, ports[key])]) for key in ("outputs", "uplink_outputs"))


def impulse_response(folder, keys):
    rig, (taps,), _ = through(folder, keys, [np.eye(1, 400)[0]])
    return rig, taps


def error_db(rig, taps, frequencies_hz, wanted):
    delays_s = (np.arange(len(taps)) - rig.summary["delay_samples"]) / 23.04e6
    found = np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s)) @ taps
    return 20 * np.log10(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def true_response(rig, keys):
    """Of the same channel, at three times as many frequencies."""
    finer = {"carrier.resource_blocks": 151, "carrier.spacing_hz": 10e3}
    s = load_scenario(overrides=keys | finer)
    true = Propagation(s).at(0)
    Y = (true.G @ np.diag(rig.theta) @ true.H + true.D) @ rig.W
    return s.carrier.frequencies_hz, Y[:, 0, 0] * 0.01 / s.ue.noise_w**0.5


@pytest.mark.slow
def test_each_layer_reaches_each_ue_and_the_uplink_is_reciprocal(tmp_path):
    x, u = gaussian(3, 2, 3, 2 * FRAME + 17)
    levels = {"radio.level_dbfs": -6, "radio.noise_dbfs": -55, "ue.power_dbm": 20}
    rig, y, v = through(tmp_path, STILL | levels, x, u)
    (Y,) = rig.gains()
    assert_same(y, Y @ x)
    assert_same(v, (Y / np.linalg.norm(rig.W, axis=0)).T * 0.1**0.5 @ u)
    assert (rig.summary["samples"], rig.summary["delay_samples"]) == (x.shape[1], 0)


def test_one_input_feeds_every_layer_with_the_power_of_all(tmp_path):
    x, u = gaussian(3, 1, 999), gaussian(4, 3, 999)
    rig, y, v = through(tmp_path, STILL | {"ue.power_dbm": 30}, x, u, outputs=3)
    beam = rig.gains()[0].sum(axis=1, keepdims=True) / np.linalg.norm(rig.W.sum(axis=1))
    assert_same(y, beam * np.linalg.norm(rig.W) @ x)
    assert_same(v, beam.T @ u)


def test_slots_begin_at_their_own_time_whatever_the_rate(tmp_path):
    keys = ONE_UE | {"channel.doppler_hz": 200, "radio.sample_rate_hz": 7001}
    rig, (y,), _ = through(tmp_path, keys, np.ones((1, 200)))
    slots = np.arange(200) * 2000 // 7001
    assert_same(y, np.array([rig.gains(slot)[0, 0, 0] for slot in slots]))


def test_a_filter_is_a_convolution_across_slots_and_frames(tmp_path):
    _, taps = impulse_response(tmp_path, TDL)
    x = gaussian(3, 1, 3 * FRAME)
    _, (y,), _ = through(tmp_path, TDL, x)
    assert np.sort(abs(taps))[-3] > 0.05 * abs(taps).max()
    assert_same(y, np.convolve(x[0].astype(complex), taps)[: len(y)])


@pytest.mark.parametrize(
    "more", [{}, {"channel.delay_spread_s": 500e-9}, {"channel.model": "scene"}], ids=str
)
def test_a_filter_has_the_channels_response_between_the_blocks_too(tmp_path, more):
    rig, taps = impulse_response(tmp_path, TDL | more | {"frame.slot_s": 1e-4})
    assert error_db(rig, taps, *true_response(rig, TDL | more)) < -60


def test_a_filter_from_a_files_blocks_is_close_between_them(tmp_path):
    np.savez(
        file := tmp_path / "blocks.npz", **vars(Propagation(load_scenario(overrides=TDL)).at(0))
    )
    source = {
        "channel.file": file,
        "channel.bs_to_ris": "H[f,n,m]",
        "channel.ris_to_ue": "G[f,k,n]",
    }
    keys = ONE_UE | WIDE | source | {"channel.direct": False, "channel.doppler_hz": None}
    rig, taps = impulse_response(tmp_path, keys)
    assert error_db(rig, taps, rig.scenario.carrier.frequencies_hz, rig.gains()[:, 0, 0]) < -50
    assert error_db(rig, taps, *true_response(rig, TDL)) < -35


def test_a_profile_without_a_carrier_still_filters(tmp_path):
    _, with_carrier = impulse_response(tmp_path, TDL)
    _, without = impulse_response(tmp_path, TDL | {"carrier.resource_blocks": None})
    assert_same(without, with_carrier)


def test_a_carrier_whose_blocks_are_alike_is_one_gain(tmp_path):
    rig, taps = impulse_response(tmp_path, ONE_UE | WIDE)
    assert_same(taps, rig.gains()[0, 0, 0] * np.eye(1, 400)[0])


def test_too_long_a_filter_is_refused():
    s = load_scenario(overrides=TDL | {"channel.delay_spread_s": 1e-5})
    with pytest.raises(RunError, match=r"radio\.sample_rate_hz"):
        Filters(s, Propagation(s), 23.04e6)


def test_a_change_of_the_noise_power_changes_the_snr(tmp_path):
    change = {"changes": [{"frame": 1, "set": {"ue.noise_dbm": -80}}]}
    _, (y,), _ = through(tmp_path, ONE_UE | change, np.ones((1, 2 * FRAME)))
    assert y[FRAME] / y[FRAME - 1] == pytest.approx(0.1)


@pytest.mark.slow
def test_the_noise_is_gaussian_white_and_each_ports_own(tmp_path):
    count, keys = 2**19, STILL | {"ue.count": 2, "radio.noise": True, "frame.slot_s": 0.01}
    _, y, v = through(tmp_path, keys, np.zeros((2, count)), np.zeros((2, count)))
    noise = np.concatenate([y, v]).astype(complex) / 0.01
    assert noise @ noise.conj().T / count == pytest.approx(np.eye(4), abs=0.006)
    assert noise @ noise.T / count == pytest.approx(np.zeros((4, 4)), abs=0.008)
    assert stats.kstest(noise[0].imag * 2**0.5, "norm").pvalue > 0.001
    assert stats.kstest(np.angle(noise[0]), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.001
    spectrum = abs(np.fft.fft(noise[0])) ** 2 / count
    assert stats.kstest(spectrum, "expon").pvalue > 0.001
    assert spectrum.max() < np.log(count) + 7
    assert abs(np.fft.ifft(spectrum)[1:]).max() < 4.5 / count**0.5


def test_each_port_has_its_level_peak_and_spectrum(tmp_path):
    tone = 0.1 * np.exp(2j * np.pi * 0.25 * np.arange(3 * FRAME))
    rig, (y,), _ = through(tmp_path, ONE_UE | {"radio.noise": True}, [tone])
    ports, spectra = rig.summary["ports"], rig.bridge.spectra()
    assert (ports["inputs.0"]["level_dbfs"], ports["inputs.0"]["peak_dbfs"]) == (-20, -20)
    found = ports["outputs.0"]["level_dbfs"], ports["outputs.0"]["peak_dbfs"]
    assert found == pytest.approx(
        20 * np.log10([np.mean(abs(y) ** 2) ** 0.5, abs(y).max()]), abs=0.01
    )
    assert spectra["frequencies_hz"][spectra["inputs.0"].argmax()] == 250e3
    assert np.sum(10 ** (spectra["inputs.0"] / 10)) == pytest.approx(0.01, rel=1e-3)
    assert np.median(spectra["outputs.0"]) == pytest.approx(-40 - 10 * np.log10(256), abs=0.3)


def test_a_short_burst_shows_in_the_spectrum_but_not_in_the_recent_level(tmp_path):
    x = np.full(60 * FRAME, 0.01 + 0j)
    x[45 * FRAME : 46 * FRAME] = np.exp(2j * np.pi * 0.25 * np.arange(FRAME))
    rig, _, _ = through(tmp_path, ONE_UE, [x])
    port, power = rig.summary["ports"]["inputs.0"], 10 ** (rig.bridge.spectra()["inputs.0"] / 10)
    assert port["recent_dbfs"] == -40
    assert 10 * np.log10(power.sum()) == pytest.approx(port["level_dbfs"], abs=0.01)
    assert power[190:195].sum() == pytest.approx(1 / 60, rel=0.02)


@pytest.mark.parametrize(
    ("amplitude", "keys", "named"),
    [
        (1, {}, None),
        (0.01, {}, "radio.level_dbfs"),
        (0.01, {"radio.level_dbfs": -40}, None),
        (0, {}, "radio.level_dbfs"),
        (1, {"radio.noise_dbfs": 20}, "radio.outputs.0"),
        (1, {"channel.doppler_hz": None}, "channel.doppler_hz"),
        (1, {"optimizer.warm_start": False}, "optimizer.every_frames"),
    ],
)
def test_warnings(tmp_path, caplog, amplitude, keys, named):
    bursts = amplitude * gaussian(3, 1, 2 * FRAME) * (np.arange(2 * FRAME) % 1000 < 20)
    through(tmp_path, ONE_UE | {"optimizer.warm_start": True} | keys, bursts)
    warnings = [text for text in caplog.messages if "waiting" not in text]
    assert [named in text for text in warnings] == [True] * bool(named)
