"""The AAS's part in a sounding: it tells the UEs' pilots apart, and sends on the result."""

import math

import numpy as np

from riscore.arrays import ComplexArray, RealArray
from riscore.errors import Refused
from riscore.radio.alphabets import nearest_indices, wire_step
from riscore.radio.patterns import pilot_sequences
from riscore.radio.schedule import Schedule, pilot_length
from riscore.runtime.link import Link, Parcel
from riscore.runtime.node import Actions, Send
from riscore.scenario import Scenario
from riscore.timebase import PICOSECONDS
from riscore.wire.bitfields import pack
from riscore.wire.messages import Arrivals, Pilots, array_from_bytes
from riscore.wire.packets import Sounding, encode_packet

_CLIPPING_BITS = 6
"""With more bits, a finer step gains less than the clipping of the peaks costs."""
_TRIAL_SAMPLES = 4096


class UplinkSender:
    """Like the BBU on its links, it emulates the link that it sends on."""

    def __init__(self, scenario: Scenario, schedule: Schedule) -> None:
        s, self._schedule = scenario, schedule
        self._link = Link("uplink", s.uplink, s.run.seed, s.network.keys is not None)
        self._newest = -1
        self._until = 0
        """The slot up to which the link has run."""

    def forward(self, scenario: Scenario, pilots: Pilots) -> Actions:
        """Send a sounding, and run the link until the next one, since nothing else can join it.

        So a change of the link holds from the next sounding that leaves.
        """
        schedule, frame = self._schedule, pilots.frame
        if not (self._newest < frame < schedule.frames and schedule.sounds(frame)):
            raise Refused("range", f"no sounding is due in frame {frame}")
        s, sent = scenario.at(frame), schedule.sounding_end(frame)
        shape = len(schedule.patterns), s.carrier.blocks, s.bs.antennas, pilot_length(s)
        packet = sounding_packet(s, frame, array_from_bytes(pilots.samples, *shape))
        self._newest = frame

        if sent < self._until:  # the interval has been shortened
            self._link.abandon(sent * schedule.slot)
        self._link.retune(scenario.at(sent // schedule.slots).uplink, sent * schedule.slot)
        due = schedule.first_data_slot(frame + schedule.lead) * schedule.slot
        parcel = Parcel(encode_packet(packet), due, frame * schedule.slots * schedule.slot)
        self._link.submit(parcel, sent * schedule.slot)
        end = schedule.frames * schedule.slots
        self._until = min(sent + s.optimizer.every_frames * schedule.slots, end)
        arrivals = list(self._link.advance(self._until * schedule.slot))
        if self._until == end:
            self._link.abandon(end * schedule.slot)
        times_s = [arrival.time / PICOSECONDS for arrival in arrivals if arrival.intact]
        word = Arrivals(frame=frame, times_s=times_s, link=self._link.take_report())
        return [*(Send("bbu", arrival.wire) for arrival in arrivals), Send("bbu", word)]


def sounding_packet(scenario: Scenario, frame: int, signals: ComplexArray) -> Sounding:
    """The packet for what the antennas received, (P, R, M, pilot length).

    Its payload holds the measured channel gains in the order (P, R, K, M), real part first.
    With L = 2^csi.bits, index i means (i − (L − 1)/2)·Δ.
    """
    sequences, bits = pilot_sequences(scenario), scenario.csi.bits
    length = sequences.shape[1]
    matched = sequences.conj().T / (length * math.sqrt(scenario.ue.power_w))
    gains = (signals.reshape(-1, length) @ matched).reshape(*signals.shape[:-1], -1)
    parts = np.ascontiguousarray(gains.swapaxes(-1, -2)).view(np.float64).ravel()
    step = _step(parts, bits)
    return Sounding(frame, step, pack(nearest_indices(parts / step, 2**bits), bits))


def _step(parts: RealArray, bits: int) -> float:
    """The Δ that just spans the samples, or a finer one if that distorts them less."""
    levels, single = 2**bits, np.finfo(np.float32)
    step = min(max(2 * float(abs(parts).max()) / levels, float(single.tiny)), float(single.max))
    if bits <= _CLIPPING_BITS:
        steps = step * 0.85 ** np.arange(16)
        scaled = parts[:: len(parts) // _TRIAL_SAMPLES | 1] / steps[:, None]
        errors = nearest_indices(scaled, levels) - (levels - 1) / 2 - scaled
        step = float(steps[np.argmin(steps * np.linalg.norm(errors, axis=1))])
    return wire_step(step)
