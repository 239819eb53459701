"""What an update costs in O-RAN frames, at the widths worth comparing."""

from dataclasses import replace
from typing import Any

from risemu.oran.layout import (
    CHECK_SEQUENCE_BYTES,
    GAP_BYTES,
    MESSAGE_HEADER_BYTES,
    PREAMBLE_BYTES,
    Layout,
    lossless_width,
)

_COMMON_WIDTHS = (8, 9, 16)


def encodings(chosen: Layout) -> dict[str, Layout]:
    """The chosen width, the least one and the common ones, without those that cannot be sent."""
    widths = sorted({chosen.width, lossless_width(chosen.levels), *_COMMON_WIDTHS})
    layouts = (replace(chosen, width=width) for width in widths)
    return {_name(layout): layout for layout in layouts if layout.obstacle() is None}


def capture(layout: Layout) -> dict[str, Any]:
    """What `--pcap` writes for each update, or why it cannot."""
    obstacle = layout.obstacle()
    sizes = {} if obstacle else captured(layout)
    return {"encoding": _name(layout), "obstacle": obstacle, **sizes}


def captured(layout: Layout) -> dict[str, int]:
    """One update as a capture holds it."""
    sizes = layout.frame_bytes()
    return {"ethernet_frames": len(sizes), "captured_bytes": sum(sizes)}


def line_bits(layout: Layout) -> dict[str, int]:
    """One update's bits on an Ethernet line, by what they are for."""
    sizes = layout.frame_bytes()
    messages = len(sizes) * MESSAGE_HEADER_BYTES + layout.beams * layout.beam_bytes
    weights = layout.beams * 2 * layout.antennas * layout.width
    exponents = layout.beams * 8 * layout.has_exponent
    return {
        "payload": weights,
        "side": exponents,
        "envelope": 8 * messages - weights - exponents,
        "checksum": 8 * len(sizes) * CHECK_SEQUENCE_BYTES,
        "framing": 8 * (sum(sizes) - messages + len(sizes) * (PREAMBLE_BYTES + GAP_BYTES)),
    }


def _name(layout: Layout) -> str:
    return f"oran_{'bfp' if layout.has_exponent else 'uncompressed'}_{layout.width}"
