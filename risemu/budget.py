"""The bit budget: what each link carries, and whether it keeps up. It needs no run."""

from dataclasses import asdict, dataclass
from typing import Any

from riscore.alphabets import index_bits
from riscore.bitfields import packed_size
from riscore.modulation import data_bits
from riscore.packets import CHECKSUM_BYTES, STEP_BYTES, envelope_bytes, framing_bytes
from riscore.scenario import Scenario
from riscore.settings.links import LinkSettings
from riscore.surface import settling_s

_IQ_SAMPLE_BITS = 32


@dataclass(frozen=True)
class PacketBits:
    payload: int
    side: int
    """Δ, or another encoding's scale."""
    envelope: int
    """The msgpack structure, the sequence number, and padding to a whole byte."""
    checksum: int
    framing: int

    @property
    def wire(self) -> int:
        return self.payload + self.side + self.envelope + self.checksum + self.framing


@dataclass(frozen=True)
class LinkBudget:
    """Bits are a frame's, with a configuration's averaged over optimizer.every_frames."""

    rate_bps: float
    payload_bits: float
    side_bits: float
    data_bits: float
    envelope_bits: float
    checksum_bits: float
    framing_bits: float
    wire_bits_per_frame: float
    utilisation: float
    configuration_bits: int
    """One configuration on the wire."""
    configuration_s: float
    """From a frame's start until its configuration can be used, at the greatest jitter."""
    window_s: float
    min_rate_bps: float | None
    """The least rate at which nothing is late or dropped; None if no rate is enough."""
    on_time: bool


def budget(scenario: Scenario) -> dict[str, Any]:
    """What `risemu budget --json` prints."""
    s = scenario
    parts = 2 * s.bs.antennas * s.ue.count
    precoder_bits, ris_bits = parts * index_bits(s.fronthaul.levels), s.ris.groups * s.ris.bits
    data = _packet(s, data_bits(s))
    samples = _packet(s, s.bs.antennas * s.frame.slot_symbols * _IQ_SAMPLE_BITS)
    links = {
        "fronthaul": _link(s, s.fronthaul, _packet(s, precoder_bits, step=True), data),
        "ris_link": _link(s, s.ris_link, _packet(s, ris_bits), None, settling_s(s)),
    }
    alternatives = {
        "int16_weights": _link(s, s.fronthaul, _packet(s, 16 * parts, step=True), data),
        "float32_weights": _link(s, s.fronthaul, _packet(s, 32 * parts), data),
        "iq_samples": _link(s, s.fronthaul, None, samples),
    }
    return {
        "precoder_bits": precoder_bits,
        "ris_bits": ris_bits,
        "clock": s.clock.mode,
        "links": {name: asdict(link) for name, link in links.items()},
        "alternatives": {name: asdict(link) for name, link in alternatives.items()},
    }


def _packet(scenario: Scenario, payload_bits: int, *, step: bool = False) -> PacketBits:
    payload, side = packed_size(payload_bits), STEP_BYTES if step else 0
    envelope = envelope_bytes(payload, step=step)
    size = payload + side + envelope + CHECKSUM_BYTES
    return PacketBits(
        payload=payload_bits,
        side=8 * side,
        envelope=8 * (envelope + payload) - payload_bits,
        checksum=8 * CHECKSUM_BYTES,
        framing=8 * framing_bytes(size, encrypted=scenario.network.keys is not None),
    )


def _link(
    scenario: Scenario,
    link: LinkSettings,
    configuration: PacketBits | None,
    data: PacketBits | None,
    settling_s: float = 0.0,
) -> LinkBudget:
    frame, every = scenario.frame, scenario.optimizer.every_frames
    nothing = PacketBits(0, 0, 0, 0, 0)
    control, slot = configuration or nothing, data or nothing

    def per_frame(of_configuration: int, of_slot: int) -> float:
        share = of_configuration if every == 1 else of_configuration / every
        return share + frame.data_slots * of_slot

    flight_s = link.delay_s + link.jitter_s
    fixed_s = _compute_s(scenario) + flight_s + settling_s
    # Each demand is so many bits within so much time, from an empty link at a frame's start.
    demands = [(control.wire, frame.window_s - fixed_s)] if configuration else []
    for count in range(1, frame.data_slots + 1) if data else ():
        starts_s = (frame.control_slots + count - 1) * frame.slot_s
        demands.append((control.wire + count * slot.wire, starts_s - flight_s))
    possible = all(seconds > 1e-12 for _, seconds in demands)
    least = max(bits / seconds for bits, seconds in demands) if possible else None
    wire_bits = per_frame(control.wire, slot.wire)
    return LinkBudget(
        rate_bps=link.rate_bps,
        payload_bits=per_frame(control.payload, 0),
        side_bits=per_frame(control.side, 0),
        data_bits=per_frame(0, slot.payload),
        envelope_bits=per_frame(control.envelope, slot.envelope),
        checksum_bits=per_frame(control.checksum, slot.checksum),
        framing_bits=per_frame(control.framing, slot.framing),
        wire_bits_per_frame=wire_bits,
        utilisation=wire_bits / (link.rate_bps * frame.duration_s),
        configuration_bits=control.wire,
        configuration_s=fixed_s + control.wire / link.rate_bps if configuration else 0.0,
        window_s=frame.window_s,
        min_rate_bps=least,
        on_time=least is not None and link.rate_bps >= least * (1 - 1e-12),
    )


def _compute_s(scenario: Scenario) -> float:
    """The time allowed for a design. A realtime BBU's is known only through its deadline."""
    if scenario.clock.realtime:
        return scenario.optimizer.deadline_s or 0.0
    return scenario.clock.compute_s
