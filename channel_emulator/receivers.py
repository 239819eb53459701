"""The UEs' receivers, and what they achieve over a frame: by formula and as measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from channel_emulator.channels.geometry import gaussian
from riscore.arrays import ComplexArray, RealArray
from riscore.radio import signal
from riscore.radio.modulation import (
    bit_error_rate,
    constellation,
    decide,
    pilots,
    slot_payload,
    symbol_labels,
)
from riscore.scenario import Scenario
from riscore.seeding import generator

SINR_FLOOR_DB = -60.0
SINR_CEILING_DB = 150.0


@dataclass(frozen=True)
class Transmission:
    """Data slots in which the AAS sent with one precoder."""

    rows: list[int]
    """The slots, counted from the frame's first data slot."""
    W: ComplexArray
    """(bands, M, K)."""
    samples: ComplexArray | None
    """(slots, R, M, symbols), unless the run is without samples."""


@dataclass(frozen=True)
class Reception:
    """Means over a frame's data slots and resource blocks, each of shape (K,)."""

    mse: RealArray
    mse_measured: RealArray
    sinr_db: RealArray
    sinr_db_measured: RealArray
    rate: RealArray
    ber: RealArray
    sinr_db_by_block: RealArray
    """(R, K)."""
    sent: ComplexArray
    """The data symbols of the middle resource block, (slots, K, symbols). Without samples, none."""
    equalised: ComplexArray
    """What the UEs decided on, in the same shape."""


def receive(
    scenario: Scenario,
    frame: int,
    slots: range,
    effective: ComplexArray | None,
    transmissions: Sequence[Transmission],
) -> Reception:
    """Pass a frame's antenna samples through its data slots' channels, (slots, R, K, M).

    The measurements come from the samples. The formulas, and known receiver gains, come from the
    precoders. A frame without data slots has no channels, and counts as silent.
    """
    s, users = scenario, scenario.ue.count
    Y = np.zeros((max(len(slots), 1), s.carrier.blocks, users, users), np.complex128)
    if effective is not None:
        for sent in transmissions:
            Y[sent.rows] = effective[sent.rows] @ sent.W[s.carrier.band_of_block]
    by_formula = _by_formula(s, Y, len(slots))
    if effective is None or not s.run.samples:
        return by_formula
    samples = np.zeros((*effective.shape[:2], s.bs.antennas, s.frame.slot_symbols), np.complex128)
    for sent in transmissions:
        samples[sent.rows] = sent.samples
    received = effective @ samples
    noise = gaussian(generator(s.run.seed, "noise", frame), *received.shape)
    received += math.sqrt(s.ue.noise_w) * noise
    return _measured(s, slots, Y, received, by_formula)


def _by_formula(scenario: Scenario, Y: ComplexArray, slots: int) -> Reception:
    """With known gains. The bit errors are those of Gaussian interference."""
    sinr = signal.sinr(Y, scenario.ue.noise_w)
    by_block = (1 / (1 + sinr)).sum(axis=0) / len(Y)
    mse, count = by_block.sum(axis=0) / len(by_block), sinr[..., 0].size
    sinr_db = _steady_sinr_db(np.concatenate([mse[None], by_block]))
    rate = np.log2(1 + sinr).sum(axis=(0, 1)) / count
    measured = scenario.run.samples and slots
    ber = (
        mse
        if measured
        else bit_error_rate(sinr, scenario.frame.symbol_bits).sum(axis=(0, 1)) / count
    )
    none = np.zeros((slots, len(mse), 0), np.complex128)
    return Reception(mse, mse, sinr_db[0], sinr_db[0], rate, ber, sinr_db[1:], none, none)


def _measured(
    scenario: Scenario, slots: range, Y: ComplexArray, received: ComplexArray, by_formula: Reception
) -> Reception:
    noise_w, known = scenario.ue.noise_w, scenario.ue.pilot_symbols
    bits, over = scenario.frame.symbol_bits, (0, 1)
    seen = received[..., :known] @ pilots(scenario.ue.count, known).conj().T / known if known else Y
    beta = signal.receiver_gains(seen, noise_w)

    labels = symbol_labels(scenario, [slot_payload(scenario, slot) for slot in slots])
    sent, data = constellation(bits).take(labels), received[..., known:]
    # The gain of least MSE shrinks the constellation, so decisions divide by the wanted gain.
    wanted = seen.diagonal(axis1=-2, axis2=-1)
    inverse = np.divide(1, wanted, out=np.zeros_like(wanted), where=abs(wanted) > 1e-150)
    equalised = data * inverse[..., None]
    errors = np.bitwise_count(decide(equalised, bits) ^ labels)
    middle = scenario.carrier.blocks // 2
    return replace(
        by_formula,
        mse=signal.mse(Y, noise_w, beta).mean(axis=over) if known else by_formula.mse,
        mse_measured=_energy(sent - beta[..., None] * data).mean(axis=over) / data.shape[-1],
        sinr_db_measured=_steady_sinr_db(_unexplained_share(data, sent).mean(axis=over)),
        ber=errors.sum(axis=(0, 1, 3)) / (errors[:, :, 0].size * bits),
        sent=sent[:, middle].copy(),
        equalised=equalised[:, middle].copy(),
    )


def _energy(symbols: ComplexArray) -> RealArray:
    energy: RealArray = np.vecdot(symbols, symbols).real
    return energy


def _unexplained_share(received: ComplexArray, sent: ComplexArray) -> RealArray:
    """1 / (1 + SINR) from symbols alone: the power that a fit of y = h·s leaves, over all power."""
    count = received.shape[-1]
    explained = abs(np.vecdot(sent, received)) ** 2 / (_energy(sent) * _energy(received))
    share: RealArray = (1 - explained) * count / (count - 1)  # the fit takes a degree of freedom
    return share


def _steady_sinr_db(shares: RealArray) -> RealArray:
    """The SINR of a steady channel that has this mean of 1 / (1 + SINR)."""
    floor, ceiling = 10 ** (SINR_FLOOR_DB / 10), 10 ** (SINR_CEILING_DB / 10)
    sinr = 1 / np.maximum(shares, 1 / ceiling) - 1
    decibels: RealArray = 10 * np.log10(np.maximum(sinr, floor))
    return decibels
