"""The UEs' receivers, and what they achieve over a frame: by formula and as measured."""

import math
from dataclasses import dataclass

import numpy as np

from channel_emulator.channels.geometry import gaussian
from riscore.arrays import ComplexArray, RealArray
from riscore.radio import signal
from riscore.radio.modulation import constellation, decide, pilots, slot_payload, symbol_labels
from riscore.scenario import Scenario

SINR_FLOOR_DB = -60.0
SINR_CEILING_DB = 150.0


@dataclass(frozen=True)
class Reception:
    """Means over a frame's data slots, each of shape (K,)."""

    mse: RealArray
    mse_measured: RealArray
    sinr_db: RealArray
    sinr_db_measured: RealArray
    rate: RealArray
    ber: RealArray
    sent: ComplexArray
    """The data symbols, (slots, K, symbols)."""
    equalised: ComplexArray
    """What the UEs decided on, in the same shape."""


def receive(
    scenario: Scenario,
    frame: int,
    effective: ComplexArray,
    precoders: ComplexArray,
    samples: ComplexArray,
    rng: np.random.Generator,
) -> Reception:
    """Pass a frame's antenna samples, (slots, M, symbols), through the channel, (slots, K, M).

    The measurements come from the samples. The formulas, and known receiver gains, come from the
    precoders, (slots, M, K), which are zero in a silent slot.
    """
    noise_w, known = scenario.ue.noise_w, scenario.ue.pilot_symbols
    bits = scenario.frame.symbol_bits
    received = effective @ samples
    received += math.sqrt(noise_w) * gaussian(rng, *received.shape)
    Y = effective @ precoders
    seen = received[..., :known] @ pilots(scenario.ue.count, known).conj().T / known if known else Y
    beta = signal.receiver_gains(seen, noise_w)

    payloads = [slot_payload(scenario, slot) for slot in scenario.frame.data_slots_of(frame)]
    labels = symbol_labels(scenario, payloads)
    sent, data = constellation(bits).take(labels), received[..., known:]
    # The gain of least MSE shrinks the constellation, so decisions divide by the wanted gain.
    wanted = seen.diagonal(axis1=1, axis2=2)
    inverse = np.divide(1, wanted, out=np.zeros_like(wanted), where=abs(wanted) > 1e-150)
    equalised = data * inverse[..., None]
    errors = np.bitwise_count(decide(equalised, bits) ^ labels)
    return Reception(
        mse=signal.mse(Y, noise_w, beta).mean(axis=0),
        mse_measured=_energy(sent - beta[..., None] * data).mean(axis=0) / data.shape[-1],
        sinr_db=_steady_sinr_db(signal.mse(Y, noise_w)),
        sinr_db_measured=_steady_sinr_db(_unexplained_share(data, sent)),
        rate=signal.rate(Y, noise_w).mean(axis=0),
        ber=errors.sum(axis=(0, 2)) / (errors[:, 0].size * bits),
        sent=sent,
        equalised=equalised,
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
    """The SINR of a steady channel with the same mean 1 / (1 + SINR) as these slots."""
    floor, ceiling = 10 ** (SINR_FLOOR_DB / 10), 10 ** (SINR_CEILING_DB / 10)
    sinr = 1 / np.maximum(shares.mean(axis=0), 1 / ceiling) - 1
    decibels: RealArray = 10 * np.log10(np.maximum(sinr, floor))
    return decibels
