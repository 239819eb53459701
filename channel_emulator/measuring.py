"""Passing antenna samples through the channel, and counting what the UEs get wrong."""

import math
from collections.abc import Iterator, Sequence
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
    slot_payloads,
    symbol_labels,
    symbol_values,
)
from riscore.scenario import Scenario

SHOWN_SYMBOLS = 1000
"""The most symbols of one slot that are kept for a picture of the constellation."""
_MANY_SYMBOLS = 2_000_000
"""In a run, for all UEs. A shorter one does not make up the time to load Numba."""


@dataclass(frozen=True)
class Transmission:
    """Data slots in which the AAS sent with one precoder."""

    rows: list[int]
    """The slots in rising order, counted from the frame's first data slot."""
    W: ComplexArray
    """(bands, M, K)."""
    samples: ComplexArray | None
    """(slots, R, M, symbols), unless the run is without samples."""


class Measurement(NamedTuple):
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


def measure(
    scenario: Scenario,
    slots: range,
    effective: ComplexArray,
    Y: ComplexArray,
    transmissions: Sequence[Transmission],
    rng: np.random.Generator,
) -> Measurement:
    """Receive these slots through their channels, (slots, R, K, M), with noise from `rng`.

    Y, (slots, R, K, K), holds the true gains. Long runs and the realtime clock take a compiled
    kernel, which draws the same noise and differs from NumPy only in rounding.
    """
    s = scenario
    symbols = s.frame.data_slots * s.carrier.blocks * s.ue.count * s.frame.slot_symbols
    method = by_kernel if s.clock.realtime or symbols * s.run.frames >= _MANY_SYMBOLS else by_numpy
    return method(s, slot_payloads(s, slots), effective, Y, transmissions, rng)


def by_numpy(
    scenario: Scenario,
    payloads: Sequence[bytes],
    effective: ComplexArray,
    Y: ComplexArray,
    transmissions: Sequence[Transmission],
    rng: np.random.Generator,
) -> Measurement:
    s, known, bits = scenario, scenario.ue.pilot_symbols, scenario.frame.symbol_bits
    parts = rng.standard_normal((*Y.shape[:3], 2 * s.frame.slot_symbols))
    parts *= math.sqrt(0.5)
    parts *= math.sqrt(s.ue.noise_w)
    received = parts.view(np.complex128)
    for rows, samples in _stretches(transmissions, len(Y)):
        if samples is not None:
            received[rows] += effective[rows] @ samples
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
    return Measurement(seen, sums, sent[shown], equalised[shown])


def by_kernel(
    scenario: Scenario,
    payloads: Sequence[bytes],
    effective: ComplexArray,
    Y: ComplexArray,
    transmissions: Sequence[Transmission],
    rng: np.random.Generator,
) -> Measurement:
    from channel_emulator.kernels.noise import stream_of
    from channel_emulator.kernels.reception import measure_slots

    s, known, bits = scenario, scenario.ue.pilot_symbols, scenario.frame.symbol_bits
    stream, side = stream_of(rng), 2 ** (bits // 2)
    matched = pilots(s.ue.count, known).conj() / max(known, 1)
    levels = symbol_values(s, payloads, axis_levels).view(np.uint8)
    shown = np.empty((2, len(Y), s.ue.count, min(s.data_symbols, SHOWN_SYMBOLS)), np.complex128)
    found = Measurement(Y.copy(), np.empty((*Y.shape[:3], 3)), *shown)
    effective = np.require(effective, np.complex128, ["C", "W"])
    for rows, samples in _stretches(transmissions, len(Y)):
        if samples is None:
            shape = rows.stop - rows.start, s.carrier.blocks, 0, s.frame.slot_symbols
            samples = np.empty(shape, np.complex128 if s.carrier.flat else np.complex64)
        samples.flags.writeable = False  # as off the wire: Numba compiles again for another type
        inputs = stream, s.ue.noise_w, effective[rows], samples, matched, levels[rows], side
        outputs = found.seen[rows], found.sums[rows], found.sent[rows], found.equalised[rows]
        measure_slots(*inputs, *outputs)
    return found


def _stretches(
    transmissions: Sequence[Transmission], slots: int
) -> Iterator[tuple[slice, ComplexArray | None]]:
    """All the slots, in runs of neighbours, each with its samples or with None if it is silent."""
    done = 0
    for sent in transmissions:
        assert sent.samples is not None
        rows, start = sent.rows, 0
        for end in range(1, len(rows) + 1):
            if end == len(rows) or rows[end] > rows[end - 1] + 1:
                if rows[start] > done:
                    yield slice(done, rows[start]), None
                done = rows[end - 1] + 1
                yield slice(rows[start], done), sent.samples[start:end]
                start = end
    if done < slots:
        yield slice(done, slots), None


def _energy(symbols: ComplexArray) -> RealArray:
    energy: RealArray = np.vecdot(symbols, symbols).real
    return energy
