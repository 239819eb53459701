"""The UEs' receivers, and what they achieve over a frame: by formula and as measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from channel_emulator.measuring import Measured, Transmission, by_kernel, by_numpy
from riscore.arrays import ComplexArray, RealArray
from riscore.compiling.internals import ziggurat
from riscore.radio import signal
from riscore.radio.modulation import bit_error_rate, slot_payloads
from riscore.radio.signal import SINR_CEILING_DB, SINR_FLOOR_DB, Downlink, sinr_db_at
from riscore.scenario import Scenario
from riscore.seeding import generator

__all__ = ["SINR_CEILING_DB", "SINR_FLOOR_DB", "Reception", "Transmission", "receive", "warm_up"]


_MANY_SYMBOLS = 2_000_000
"""For all UEs. A run with fewer does not make up the time to load Numba."""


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
    """The middle resource block's last data symbols, (slots, K, symbols). Without samples, none."""
    equalised: ComplexArray
    """What the UEs decided on, in the same shape."""
    power_w: float = 0.0
    """The mean of ‖W‖², which is one number."""


def receive(
    scenario: Scenario,
    frame: int,
    slots: range,
    effective: ComplexArray | None,
    transmissions: Sequence[Transmission],
) -> Reception:
    """Pass what the AAS sent in a frame through its data slots' channels, (slots, R, K, M).

    The measurements come from the samples. The formulas, and known receiver gains, come from the
    precoders. A frame without data slots has no channels, and counts as silent.
    """
    s, users, noise_w = scenario, scenario.ue.count, scenario.ue.noise_w
    link = _downlink(s, effective, transmissions)
    Y, by_block = link.Y, link.mse.sum(axis=0) / len(link.Y)
    mse, rate = by_block.sum(axis=0) / len(by_block), _mean(link.rate)
    if effective is None or not s.run.samples:
        sinr_db = sinr_db_at(np.concatenate([mse[None], by_block]))
        ber = _mean(bit_error_rate(link.sinr, s.frame.symbol_bits))  # for Gaussian interference
        none = np.empty((len(slots), users, 0), np.complex128)
        figures = mse, mse, sinr_db[0], sinr_db[0], rate, ber
        return Reception(*figures, sinr_db[1:], none, none, link.power_w)

    found = _measure(s, slots, effective, Y, transmissions, generator(s.run.seed, "noise", frame))
    count, (error, explained, wrong) = s.data_symbols, found.sums.transpose(3, 0, 1, 2)
    unexplained = _mean((1 - explained) * count / (count - 1))  # the fit takes a degree of freedom
    sinr_db = sinr_db_at(np.concatenate([mse[None], unexplained[None], by_block]))
    if s.ue.pilot_symbols:
        mse = _mean(signal.mse(Y, noise_w, signal.receiver_gains(found.seen, noise_w)))
    return Reception(
        mse=mse,
        mse_measured=_mean(error) / count,
        sinr_db=sinr_db[0],
        sinr_db_measured=sinr_db[1],
        rate=rate,
        ber=wrong.sum(axis=(0, 1)) / (wrong[..., 0].size * count * s.frame.symbol_bits),
        sinr_db_by_block=sinr_db[2:],
        sent=found.sent,
        equalised=found.equalised,
        power_w=link.power_w,
    )


def warm_up(scenario: Scenario) -> None:
    """Load and compile what `receive` needs, so that a run's first frame is as quick as any."""
    s = scenario
    silent = np.zeros((1, *s.shapes.D), np.complex128)
    end = s.run.frames * s.frame.slots
    for slots in range(1), range(end - 1, end):
        receive(s, 0, slots, silent, [])
    if s.csi.measured:  # a sounding can fill a frame
        receive(s, 0, range(0), None, [])


def _downlink(
    scenario: Scenario, effective: ComplexArray | None, transmissions: Sequence[Transmission]
) -> Downlink:
    """In each slot and resource block. W is 0 where the AAS was silent."""
    s = scenario
    if effective is None:
        effective = np.zeros((1, *s.shapes.D), np.complex128)
    if len(transmissions) == 1 and len(transmissions[0].rows) == len(effective):
        W = transmissions[0].W
    else:
        W = np.zeros((len(effective), *s.shapes.W), np.complex128)
        for sent in transmissions:
            W[sent.rows] = sent.W
    return Downlink(effective, W, s.ue.noise_w, s.carrier.blocks_per_precoder)


def _mean(values: RealArray) -> RealArray:
    """Over the slots and the resource blocks."""
    mean: RealArray = values.sum(axis=(0, 1)) / (values.shape[0] * values.shape[1])
    return mean


def _measure(
    scenario: Scenario,
    slots: range,
    effective: ComplexArray,
    Y: ComplexArray,
    transmissions: Sequence[Transmission],
    rng: np.random.Generator,
) -> Measured:
    """Receive these slots through their channels, (slots, R, K, M), with noise from `rng`.

    Y, (slots, R, K, K), holds the true gains. Later frames and the realtime clock take a compiled
    kernel, which draws the same noise and differs from NumPy only in rounding. The choice does
    not depend on the run's length, so a run that was stopped repeats to the last digit.
    """
    s, payloads = scenario, slot_payloads(scenario, slots)
    count = s.frame.data_slots * s.carrier.blocks * s.ue.count * s.frame.slot_symbols
    pays = s.clock.realtime or count * (slots.stop // s.frame.slots) >= _MANY_SYMBOLS
    intact = (list(t.payloads) == [payloads[row] for row in t.rows] for t in transmissions)
    if pays and ziggurat() and all(intact):
        return by_kernel(s, payloads, Y, rng)
    return by_numpy(s, payloads, effective, Y, transmissions, rng)
