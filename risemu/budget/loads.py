"""The bits that each link is given to carry, by what they are for."""

from dataclasses import dataclass

from riscore.radio.alphabets import index_bits
from riscore.radio.modulation import data_bits
from riscore.radio.schedule import pattern_count
from riscore.scenario import Scenario
from riscore.scenario.settings.radio import Ris
from riscore.wire.bitfields import packed_size
from riscore.wire.packets import CHECKSUM_BYTES, STEP_BYTES, envelope_bytes, framing_bytes

_IQ_SAMPLE_BITS = 32


@dataclass(frozen=True)
class PacketBits:
    """One or more packets on the wire.

    >>> (3 * PacketBits(payload=64, checksum=32)).wire
    288
    """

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
        return sum(vars(self).values())

    def times(self, packets: int) -> "PacketBits":
        return PacketBits(*(packets * bits for bits in vars(self).values()))

    __rmul__ = times

    def __add__(self, other: "PacketBits") -> "PacketBits":
        return PacketBits(*(bits + vars(other)[part] for part, bits in vars(self).items()))


@dataclass(frozen=True)
class Load:
    """What a link carries for each update, and for each data slot.

    >>> ris_load(Scenario(), Ris()).update.wire
    200
    """

    update: PacketBits = PacketBits()
    """One copy of a configuration, or of a sounding on the uplink."""
    slot: PacketBits = PacketBits()
    table: PacketBits = PacketBits()
    """The patterns that are sent for each sounding."""
    spared: PacketBits = PacketBits()
    """The part of one slot's load that an update takes the place of."""


def ris_load(scenario: Scenario, ris: Ris) -> Load:
    codes = _packet(scenario, ris.groups * ris.bits)
    sent = pattern_count(scenario) if scenario.csi.table == "sent" else 0
    return Load(codes, table=sent * codes)


def uplink_load(scenario: Scenario) -> Load:
    s = scenario
    gains = pattern_count(s) * s.carrier.blocks * s.ue.count * s.bs.antennas
    return Load(_packet(s, 2 * gains * s.csi.bits, steps=1))


def fronthaul_loads(
    scenario: Scenario, bands: int | None = None, subcarriers: int | None = None
) -> dict[str, Load]:
    """Each encoding that uses our envelope, for a run's carrier or for one of another size."""
    s, emulated = scenario, scenario.carrier.blocks * scenario.frame.subcarriers
    bands, subcarriers = bands or s.carrier.bands, subcarriers or emulated
    parts = 2 * bands * s.bs.antennas * s.ue.count
    data = _packet(s, data_bits(s) * subcarriers // emulated)
    if s.radio.enabled:  # whose samples take the data's place, and do not cross the fronthaul
        data = PacketBits()
    samples = _packet(s, s.bs.antennas * s.frame.symbols * subcarriers * _IQ_SAMPLE_BITS)
    return {
        "packed_indices": Load(_packet(s, parts * index_bits(s.fronthaul.levels), bands), data),
        "int16_weights": Load(_packet(s, parts * 16, bands), data),
        "float32_weights": Load(_packet(s, parts * 32), data),
        "iq_samples": Load(slot=samples),
    }


def _packet(scenario: Scenario, payload_bits: int, steps: int = 0) -> PacketBits:
    """A single Δ has a field of its own. Several stand at the head of the payload."""
    payload, side = packed_size(payload_bits), steps * STEP_BYTES
    envelope = envelope_bytes(payload + side * (steps > 1), step=steps == 1)
    size = payload + side + envelope + CHECKSUM_BYTES
    return PacketBits(
        payload=payload_bits,
        side=8 * side,
        envelope=8 * (envelope + payload) - payload_bits,
        checksum=8 * CHECKSUM_BYTES,
        framing=8 * framing_bytes(size, encrypted=scenario.network.keys is not None),
    )
