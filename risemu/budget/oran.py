"""What O-RAN's control and user planes put on the fronthaul, at the widths worth comparing."""

from dataclasses import replace
from typing import Any

from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS
from risemu.budget.loads import Load, PacketBits
from risemu.oran.layout import ETHERNET_HEADER_BYTES, MIN_FRAME_BYTES, OranLayout, lossless_width

_COMMON_WIDTHS = (8, 9, 16)
_PREAMBLE_BYTES, _CHECK_SEQUENCE_BYTES, _GAP_BYTES = 8, 4, 12
"""What a frame costs the line beyond the bytes that a capture holds."""


def encodings(chosen: OranLayout) -> dict[str, OranLayout]:
    """The chosen width, the least one and the common ones, without those that cannot be sent."""
    widths = sorted({chosen.width, lossless_width(chosen.levels), *_COMMON_WIDTHS})
    layouts = (replace(chosen, width=width, user_plane=False) for width in widths)
    return {_name(layout): layout for layout in layouts if layout.obstacle() is None}


def capture(layout: OranLayout) -> dict[str, Any]:
    """What `--pcap` writes, or why it cannot."""
    obstacle = layout.obstacle()
    sizes = {} if obstacle else captured(layout)
    return {
        "encoding": _name(layout),
        "obstacle": obstacle,
        "user_plane": layout.user_plane,
    } | sizes


def captured(layout: OranLayout) -> dict[str, int]:
    """An update as a capture holds it, and each plane of a slot that brings no new weights."""
    update = layout.control_bytes(weights=True)
    return {
        "ethernet_frames": layout.users * len(update),
        "captured_bytes": layout.users * _padded(update),
        "slot_control_bytes": layout.users * _padded(layout.control_bytes(weights=False)),
        "slot_user_bytes": layout.users * layout.symbols * _padded(layout.user_bytes()),
    }


def load(layout: OranLayout) -> Load:
    """The messages that bring new weights are also the control messages of their first slot."""
    beams, blocks = layout.precoders, layout.blocks
    weights = 2 * beams * layout.antennas * layout.width
    samples = 2 * blocks * BLOCK_SUBCARRIERS * layout.iq_width
    update = _on_line(layout.control_bytes(weights=True), weights, beams * layout.has_exponent)
    control = _on_line(layout.control_bytes(weights=False))
    slot = control + layout.symbols * _on_line(layout.user_bytes(), samples, blocks)
    return Load(layout.users * update, layout.users * slot, spared=layout.users * control)


def _on_line(messages: list[int], payload_bits: int = 0, exponents: int = 0) -> PacketBits:
    """Messages of these lengths in bytes, each in an Ethernet frame."""
    idle = len(messages) * (_PREAMBLE_BYTES + _GAP_BYTES)
    return PacketBits(
        payload=payload_bits,
        side=8 * exponents,
        envelope=8 * (sum(messages) - exponents) - payload_bits,
        checksum=8 * len(messages) * _CHECK_SEQUENCE_BYTES,
        framing=8 * (_padded(messages) - sum(messages) + idle),
    )


def _padded(messages: list[int]) -> int:
    return sum(max(ETHERNET_HEADER_BYTES + size, MIN_FRAME_BYTES) for size in messages)


def _name(layout: OranLayout) -> str:
    return f"oran_{'bfp' if layout.has_exponent else 'uncompressed'}_{layout.width}"
