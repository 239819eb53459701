"""Passing what the AAS sent through the channel, and counting what the UEs get wrong."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riscore.arrays import ComplexArray, RealArray
from riscore.radio import signal
from riscore.radio.modulation import (
    axis_levels,
    constellation,
    decide,
    pilots,
    symbol_labels,
    symbol_values,
    symbols,
)
from riscore.scenario import Scenario

SHOWN_SYMBOLS = 1000
"""The most symbols of one slot that are kept for a picture of the constellation."""


@dataclass(frozen=True)
class Transmission:
    """Data slots in which the AAS sent with one precoder."""

    rows: list[int]
    """The slots in rising order, counted from the frame's first data slot."""
    W: ComplexArray
    """(bands, M, K)."""
    samples: ComplexArray | None = None
    """(slots, R, M, symbols), from an AAS that multiplies W and the symbols itself."""
    payloads: Sequence[bytes] = ()
    """Or each slot's data as it reached the AAS. A run without samples has neither."""


class Measured(NamedTuple):
    """What each UE found in each slot and resource block."""

    seen: ComplexArray
    """(slots, R, K, K): the gains that it took its receiver from, known or estimated."""
    sums: RealArray
    """(slots, R, K, 3): Σ|s − β·y|², the share of y's energy that a fit of y = h·s explains,
    and the bit errors."""
    sent: ComplexArray
    """The last data symbols of the middle resource block, (slots, K, symbols)."""
    equalised: ComplexArray
    """What the UEs decided on, in the same shape."""


def by_numpy(
    scenario: Scenario,
    payloads: Sequence[bytes],
    effective: ComplexArray,
    Y: ComplexArray,
    transmissions: Sequence[Transmission],
    rng: np.random.Generator,
) -> Measured:
    s, known, bits = scenario, scenario.ue.pilot_symbols, scenario.frame.symbol_bits
    parts = rng.standard_normal((*Y.shape[:3], 2 * s.frame.slot_symbols))
    parts *= math.sqrt(0.5)
    parts *= math.sqrt(s.ue.noise_w)
    received = parts.view(np.complex128)
    for part in transmissions:
        if part.samples is None:
            received[part.rows] += Y[part.rows] @ symbols(s, part.payloads)
        else:
            received[part.rows] += effective[part.rows] @ part.samples
    seen = received[..., :known] @ pilots(s.ue.count, known).conj().T / known if known else Y
    beta = signal.receiver_gains(seen, s.ue.noise_w)

    labels = symbol_labels(s, payloads)
    sent, data = constellation(bits).take(labels), received[..., known:]
    # The gain of least MSE shrinks the constellation, so decisions divide by the wanted gain.
    wanted = seen.diagonal(axis1=-2, axis2=-1)
    inverse = np.divide(1, wanted, out=np.zeros_like(wanted), where=abs(wanted) > 1e-150)
    equalised = data * inverse[..., None]
    sums = np.empty((*wanted.shape, 3))
    sums[..., 0] = _energy(sent - beta[..., None] * data)
    sums[..., 1] = abs(np.vecdot(sent, data)) ** 2 / (_energy(sent) * _energy(data))
    sums[..., 2] = np.bitwise_count(decide(equalised, bits) ^ labels).sum(axis=-1, dtype=np.uint32)
    shown = np.s_[:, s.carrier.blocks // 2, :, -SHOWN_SYMBOLS:]
    return Measured(seen, sums, sent[shown], equalised[shown])


def by_kernel(
    scenario: Scenario, payloads: Sequence[bytes], Y: ComplexArray, rng: np.random.Generator
) -> Measured:
    """For slots in which the AAS sent just these payloads, or was silent."""
    from channel_emulator.kernels.noise import stream_of
    from channel_emulator.kernels.reception import measure_slots

    s, side = scenario, 2 ** (scenario.frame.symbol_bits // 2)
    known = pilots(s.ue.count, s.ue.pilot_symbols)
    levels = symbol_values(s, payloads, axis_levels).view(np.uint8)
    shown = np.empty((2, len(Y), s.ue.count, min(s.data_symbols, SHOWN_SYMBOLS)), np.complex128)
    found = Measured(Y.copy(), np.empty((*Y.shape[:3], 3)), *shown)
    measure_slots(stream_of(rng), s.ue.noise_w, Y, known, levels, side, *found)
    return found


def _energy(rows: ComplexArray) -> RealArray:
    energy: RealArray = np.vecdot(rows, rows).real
    return energy
