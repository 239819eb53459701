"""The bit budget: what each link carries, and whether it keeps up. It needs no run."""

import math
from dataclasses import asdict, astuple, dataclass
from fractions import Fraction
from typing import Any

from riscore.radio.alphabets import index_bits
from riscore.radio.modulation import data_bits
from riscore.radio.surface import settling_s
from riscore.scenario import Scenario
from riscore.scenario.settings.links import LinkSettings
from riscore.scenario.settings.timing import Frame
from riscore.timebase import PICOSECONDS, picoseconds
from riscore.wire.bitfields import packed_size
from riscore.wire.packets import CHECKSUM_BYTES, STEP_BYTES, envelope_bytes, framing_bytes
from risemu.budget import oran
from risemu.oran.layout import BLOCK_SUBCARRIERS, Layout

_IQ_SAMPLE_BITS = 32


@dataclass(frozen=True)
class PacketBits:
    payload: int = 0
    side: int = 0
    """Δ, or another encoding's scale."""
    envelope: int = 0
    """The message's structure, its sequence number, and padding."""
    checksum: int = 0
    framing: int = 0
    """ZeroMQ's, or Ethernet's for O-RAN."""

    @property
    def wire(self) -> int:
        return sum(astuple(self))

    def times(self, packets: int) -> "PacketBits":
        return PacketBits(*(packets * bits for bits in astuple(self)))


@dataclass(frozen=True)
class Load:
    """What a link carries for each update, and for each data slot."""

    update: PacketBits = PacketBits()
    slot: PacketBits = PacketBits()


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
    ris_bits = s.ris.groups * s.ris.bits
    ris_link = _link(s, s.ris_link, Load(_packet(s, ris_bits)), settling_s(s))
    loads = _own_loads(s, 1, s.frame.subcarriers)
    ours = loads.pop("packed_indices")
    return {
        "precoder_bits": ours.update.payload,
        "ris_bits": ris_bits,
        "clock": s.clock.mode,
        "links": {"fronthaul": asdict(_link(s, s.fronthaul, ours)), "ris_link": asdict(ris_link)},
        "alternatives": {name: asdict(_link(s, s.fronthaul, load)) for name, load in loads.items()},
        "oran": {
            name: asdict(_link(s, s.fronthaul, _oran_load(layout, ours))) | oran.captured(layout)
            for name, layout in oran.encodings(Layout.of(s, scaled=False)).items()
        },
        "capture": oran.capture(Layout.of(s)),
        "carrier": _carrier(s) if s.oran.resource_blocks else None,
    }


def _carrier(scenario: Scenario) -> dict[str, Any]:
    """The fronthaul across a whole carrier. The surface has one state for all of it."""
    s, layout = scenario, Layout.of(scenario)
    loads = _own_loads(s, layout.precoders, layout.blocks * BLOCK_SUBCARRIERS)
    for name, encoding in oran.encodings(layout).items():
        loads[name] = _oran_load(encoding, loads["packed_indices"])
    rates = s.oran.link_rates_bps or (s.fronthaul.rate_bps,)
    links = [s.fronthaul.model_copy(update={"rate_bps": rate}) for rate in rates]
    return {
        "resource_blocks": layout.blocks,
        "resource_blocks_per_precoder": layout.blocks_per_precoder,
        "precoders": layout.precoders,
        "encodings": {
            name: [asdict(_link(s, link, load)) for link in links] for name, load in loads.items()
        },
    }


def _own_loads(scenario: Scenario, precoders: int, subcarriers: int) -> dict[str, Load]:
    """The encodings that use our envelope: a packet for each precoder, and one for each slot."""
    s = scenario
    parts = 2 * s.bs.antennas * s.ue.count
    data = _packet(s, data_bits(s) * subcarriers // s.frame.subcarriers)
    samples = _packet(s, s.bs.antennas * s.frame.symbols * subcarriers * _IQ_SAMPLE_BITS)
    weights = {
        "packed_indices": _packet(s, parts * index_bits(s.fronthaul.levels), step=True),
        "int16_weights": _packet(s, parts * 16, step=True),
        "float32_weights": _packet(s, parts * 32),
    }
    loads = {name: Load(packet.times(precoders), data) for name, packet in weights.items()}
    return loads | {"iq_samples": Load(slot=samples)}


def _oran_load(layout: Layout, ours: Load) -> Load:
    """O-RAN frames for the weights, and the same data as ours."""
    return Load(PacketBits(**oran.line_bits(layout)), ours.slot)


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
    scenario: Scenario, link: LinkSettings, load: Load, settling_s: float = 0.0
) -> LinkBudget:
    frame, every = scenario.frame, scenario.optimizer.every_frames
    update, slot = load.update, load.slot

    def per_frame(of_update: int, of_slot: int) -> float:
        return (of_update if every == 1 else of_update / every) + frame.data_slots * of_slot

    flight = picoseconds(link.delay_s) + picoseconds(link.jitter_s)
    fixed = picoseconds(_compute_s(scenario)) + flight + picoseconds(settling_s)
    least = _least_rate(frame, update.wire, slot.wire, fixed, flight)
    wire_bits = per_frame(update.wire, slot.wire)
    return LinkBudget(
        rate_bps=link.rate_bps,
        payload_bits=per_frame(update.payload, 0),
        side_bits=per_frame(update.side, 0),
        data_bits=per_frame(0, slot.payload),
        envelope_bits=per_frame(update.envelope, slot.envelope),
        checksum_bits=per_frame(update.checksum, slot.checksum),
        framing_bits=per_frame(update.framing, slot.framing),
        wire_bits_per_frame=wire_bits,
        utilisation=wire_bits / (link.rate_bps * frame.duration_s),
        configuration_bits=update.wire,
        configuration_s=fixed / PICOSECONDS + update.wire / link.rate_bps if update.wire else 0.0,
        window_s=frame.window_s,
        min_rate_bps=least,
        on_time=least is not None and link.rate_bps >= least,
    )


def _least_rate(
    frame: Frame, update_bits: int, slot_bits: int, fixed: int, flight: int
) -> float | None:
    """The worst frame is the first: its link starts empty, and it has an update.

    The update loses `fixed` picoseconds of the control window. The n-th data slot needs the update
    and n slots' data to have left `flight` picoseconds before it starts. The link sends whatever is
    due first, so the greatest of these rates meets them all.
    """
    slot = picoseconds(frame.slot_s)
    demands = [(update_bits, frame.control_slots * slot - fixed)] if update_bits else []
    for count in range(1, frame.data_slots + 1) if slot_bits else ():
        starts = (frame.control_slots + count - 1) * slot
        demands.append((update_bits + count * slot_bits, starts - flight))
    if any(time <= 0 for _, time in demands):
        return None
    exact = max(Fraction(bits * PICOSECONDS, time) for bits, time in demands)
    return float(exact) if float(exact) >= exact else math.nextafter(exact, math.inf)


def _compute_s(scenario: Scenario) -> float:
    """The time allowed for a design. A realtime BBU's is known only through its deadline."""
    if scenario.clock.realtime:
        return scenario.optimizer.deadline_s or 0.0
    return scenario.clock.compute_s
