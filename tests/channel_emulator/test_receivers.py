"""The sample path from bits to bit errors, against plain formulas and across its two methods."""

import numpy as np
import pytest
from scipy.special import erfc

from channel_emulator import receivers
from channel_emulator.channels.geometry import gaussian
from channel_emulator.kernels.noise import fill_normal, stream_of
from channel_emulator.measuring import Transmission, by_kernel, by_numpy
from channel_emulator.receivers import receive
from riscore import load_scenario
from riscore.compiling import internals, kernel
from riscore.radio.modulation import constellation, pilots, slot_payloads, symbols
from riscore.wire.messages import sample_type

SLOTS = range(2, 9)
SHAPES = [
    {},
    {"frame.modulation": "16qam", "ue.gain": "pilots", "bs.antennas": 5},
    {"frame.modulation": "64qam", "frame.symbols": 5, "frame.subcarriers": 211, "bs.antennas": 1},
    {"frame.symbols": 1, "frame.subcarriers": 3, "ue.count": 1},
    {"carrier.resource_blocks": 5, "carrier.blocks_per_precoder": 2, "frame.modulation": "64qam"},
    {"carrier.resource_blocks": 2, "ue.gain": "pilots"},
]


def transmit(s, rows, W):
    payloads = slot_payloads(s, [SLOTS[row] for row in rows])
    samples = W[s.carrier.band_of_block] @ symbols(s, payloads)
    return Transmission(rows, W, samples.astype(sample_type(s.shapes)))


@pytest.mark.slow
def test_the_kernel_draws_numpys_noise():
    draw = kernel(lambda stream, out: fill_normal(stream, out))
    stream, drawn = stream_of(np.random.default_rng(5)), np.empty((4, 250_000))
    for row in drawn:
        draw(stream, row)
    assert (abs(drawn) > 3.7).sum() > 100, "the tail has its own method"
    np.testing.assert_array_equal(drawn, np.random.default_rng(5).standard_normal(drawn.shape))


@pytest.mark.parametrize("keys", SHAPES)
def test_the_samples_are_the_precoder_times_the_symbols(keys):
    s = load_scenario(overrides=keys)
    W = gaussian(np.random.default_rng(0), s.carrier.bands, s.bs.antennas, s.ue.count)
    bits, shape = s.frame.symbol_bits, (s.carrier.blocks, s.ue.count, s.data_symbols)
    for slot, samples in zip(SLOTS, transmit(s, list(range(7)), W).samples, strict=True):
        text = "".join(f"{byte:08b}" for byte in slot_payloads(s, [slot])[0])
        labels = [int(text[i * bits : (i + 1) * bits], 2) for i in range(np.prod(shape))]
        for block, data in enumerate(constellation(bits)[labels].reshape(shape)):
            symbols = np.hstack([pilots(s.ue.count, s.ue.pilot_symbols), data])
            expected = W[block // s.carrier.blocks_per_precoder] @ symbols
            np.testing.assert_allclose(samples[block], expected, atol=0 if s.carrier.flat else 2e-6)


@pytest.mark.parametrize("rows", [[list(range(7))], [], [[1, 2, 4], [5]]], ids=str)
@pytest.mark.parametrize("keys", SHAPES)
def test_the_kernel_measures_what_numpy_does(keys, rows):
    s, rng = load_scenario(overrides=keys), np.random.default_rng(1)
    blocks, antennas, users = s.carrier.blocks, s.bs.antennas, s.ue.count
    effective = 1e-6 * gaussian(rng, len(SLOTS), blocks, users, antennas)
    sent = [transmit(s, part, gaussian(rng, s.carrier.bands, antennas, users)) for part in rows]
    Y = np.zeros((len(SLOTS), blocks, users, users), complex)
    for part in sent:
        Y[part.rows] = effective[part.rows] @ part.W[s.carrier.band_of_block]
    payloads = slot_payloads(s, SLOTS)
    bare = [Transmission(t.rows, t.W, payloads=[payloads[row] for row in t.rows]) for t in sent]
    precoded, plain = (
        by_numpy(s, payloads, effective, Y, form, np.random.default_rng(2)) for form in (sent, bare)
    )
    compiled = by_kernel(s, payloads, Y, np.random.default_rng(2))
    assert plain.sums[..., 2].sum() > 0
    for expected, found, of_samples in zip(plain, compiled, precoded, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)
        np.testing.assert_allclose(of_samples, expected, rtol=1e-9 if s.carrier.flat else 1e-4)


def test_the_ues_get_the_bits_that_reached_the_aas_and_not_the_right_ones():
    s = load_scenario(overrides={"bs.antennas": 3, "clock.mode": "realtime"})
    W, effective = np.eye(3, dtype=complex)[None], np.tile(np.eye(3, dtype=complex), (7, 1, 1, 1))
    payloads = slot_payloads(s, SLOTS)
    payloads[0] = bytes([payloads[0][0] ^ 0x81]) + payloads[0][1:]
    found = receive(s, 0, SLOTS, effective, [Transmission(list(range(7)), W, payloads=payloads)])
    np.testing.assert_allclose(found.ber, [2 / (7 * 168 * 2), 0, 0])


@pytest.mark.parametrize("samples", [True, False])
@pytest.mark.parametrize(("modulation", "snr"), [("qpsk", 4.0), ("16qam", 20.0)])
def test_a_carrier_in_white_noise_meets_the_closed_forms(modulation, snr, samples):
    keys = {"carrier.resource_blocks": 51, "bs.antennas": 3, "frame.modulation": modulation}
    s = load_scenario(overrides=keys | {"run.samples": samples})
    W = np.tile(np.eye(3, dtype=complex), (51, 1, 1))
    phases = np.exp(2j * np.pi * np.random.default_rng(3).random((len(SLOTS), 51, 3, 1)))
    effective = np.sqrt(snr * s.ue.noise_w) * phases * W
    found = receive(s, 0, SLOTS, effective, [transmit(s, list(range(7)), W)])
    q = erfc(np.array([1, 3, 5]) * np.sqrt(snr / (2 if modulation == "qpsk" else 10))) / 2
    ber = q[0] if modulation == "qpsk" else q @ [3, 2, -1] / 4
    np.testing.assert_allclose(found.ber, ber, rtol=0.06 if samples else 1e-9)
    np.testing.assert_allclose(found.mse, 1 / (1 + snr))
    np.testing.assert_allclose(found.mse_measured, 1 / (1 + snr), rtol=0.02)
    np.testing.assert_allclose(found.sinr_db_measured, 10 * np.log10(snr), atol=0.1)
    np.testing.assert_allclose(found.rate, np.log2(1 + snr))


def test_a_numba_without_numpys_tables_leaves_the_noise_to_numpy(monkeypatch):
    s = load_scenario(overrides={"clock.mode": "realtime"})
    rng, rows = np.random.default_rng(1), list(range(len(SLOTS)))
    effective, W = 1e-6 * gaussian(rng, len(SLOTS), 1, 3, 4), gaussian(rng, 1, 4, 3)
    sent = [Transmission(rows, W, payloads=slot_payloads(s, SLOTS))]
    compiled = receive(s, 0, SLOTS, effective, sent)
    monkeypatch.delattr("numba.np.random._constants.wi_double")
    monkeypatch.setattr(receivers, "ziggurat", internals.ziggurat.__wrapped__)
    monkeypatch.delattr(receivers, "by_kernel")
    plain = receive(s, 0, SLOTS, effective, sent)
    np.testing.assert_allclose(plain.mse_measured, compiled.mse_measured)
