"""The messages that cross the emulated links, and count against their budgets.

Each is a msgpack array, ``[version, kind, sequence, (step,) payload, checksum]``. The numbers are
written at fixed widths, which msgpack allows but its packer does not offer.
"""

import math
import struct
import zlib
from dataclasses import dataclass
from typing import Any

import msgpack

from riscore.errors import Refused

VERSION = 1
_ARRAY, _UINT32, _FLOAT32 = 0x90, 0xCE, 0xCA
CHECKSUM_BYTES = 4
STEP_BYTES = 4


@dataclass(frozen=True)
class Precoder:
    sequence: int
    """The frame that it was designed for."""
    step: float
    payload: bytes


@dataclass(frozen=True)
class Phases:
    sequence: int
    """The frame that they were designed for."""
    payload: bytes


@dataclass(frozen=True)
class Data:
    sequence: int
    """The slot in which it is to be sent."""
    payload: bytes


@dataclass(frozen=True)
class BandPrecoders:
    """A precoder for each of several bands."""

    sequence: int
    """The frame that they were designed for."""
    payload: bytes
    """Each band's Δ as a big-endian float32, and then all bands' indices."""


@dataclass(frozen=True)
class Pattern:
    sequence: int
    """Its place among the patterns of all soundings, modulo 2³²."""
    payload: bytes


@dataclass(frozen=True)
class Sounding:
    sequence: int
    """The frame in which it began."""
    step: float
    payload: bytes


Packet = Precoder | Phases | Data | BandPrecoders | Pattern | Sounding
_WITH_STEP: dict[int, type[Precoder | Sounding]] = {1: Precoder, 6: Sounding}
_WITHOUT_STEP: dict[int, type[Phases | Data | BandPrecoders | Pattern]] = {
    2: Phases,
    3: Data,
    4: BandPrecoders,
    5: Pattern,
}
_KINDS = {kind: number for number, kind in (*_WITH_STEP.items(), *_WITHOUT_STEP.items())}
_DATA_HEAD = bytes([_ARRAY | 5, VERSION, _KINDS[Data], _UINT32])
_DATA_TYPES = [int, int, int, bytes, int]


def encode_packet(packet: Packet) -> bytes:
    fields = VERSION, _KINDS[type(packet)], _UINT32, packet.sequence
    if isinstance(packet, Precoder | Sounding):
        head = struct.pack(">BBBBIBf", _ARRAY | 6, *fields, _FLOAT32, packet.step)
    else:
        head = struct.pack(">BBBBI", _ARRAY | 5, *fields)
    body = head + msgpack.packb(packet.payload) + bytes([_UINT32])
    return body + zlib.crc32(body).to_bytes(CHECKSUM_BYTES)


def is_packet(wire: bytes | memoryview) -> bool:
    """Whether these bytes begin as a packet does. Housekeeping messages are maps."""
    return bool(wire) and wire[0] & 0xF0 == _ARRAY


def decode_packet(wire: bytes) -> Packet:
    if zlib.crc32(wire[:-CHECKSUM_BYTES]).to_bytes(CHECKSUM_BYTES) != wire[-CHECKSUM_BYTES:]:
        raise Refused("checksum")
    fields: Any = unpack_untrusted(wire)
    if wire.startswith(_DATA_HEAD) and list(map(type, fields)) == _DATA_TYPES:
        return Data(fields[2], fields[3])  # nearly every packet is one, and `match` is slow
    match fields:
        case [int(version), *_] if version != VERSION:
            raise Refused("version")
        case [int(), int(), int(sequence), *_] if not 0 <= sequence < 2**32:
            raise Refused("range")
        case [int(), int(kind), int(number), float(step), bytes(body), int()] if kind in _WITH_STEP:
            if not (math.isfinite(step) and 0 <= step < 2.0**128):
                raise Refused("range")
            return _WITH_STEP[kind](number, step, body)
        case [int(), int(kind), int(number), bytes(body), int()] if kind in _WITHOUT_STEP:
            return _WITHOUT_STEP[kind](number, body)
    raise Refused("malformed")


def unpack_untrusted(wire: bytes | memoryview) -> object:
    try:
        return msgpack.unpackb(wire, max_array_len=2**17, max_map_len=2**10, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise Refused("malformed") from None


def envelope_bytes(payload_bytes: int, *, step: bool) -> int:
    """A packet's bytes other than its payload, its step's value and its checksum's value."""
    length_header = 2 if payload_bytes < 2**8 else 3 if payload_bytes < 2**16 else 5
    array, version, kind, sequence, checksum_tag = 1, 1, 1, 5, 1
    return array + version + kind + sequence + int(step) + length_header + checksum_tag


def framing_bytes(message_bytes: int, *, encrypted: bool) -> int:
    """What ZeroMQ adds to a message: a frame header, and CURVE's box if keys are in use."""
    box = 33 if encrypted else 0
    return box + (2 if message_bytes + box < 2**8 else 9)


def packet_bytes(payload_bytes: int, *, step: bool = False) -> int:
    """The length of an encoded packet."""
    fixed = STEP_BYTES * step + CHECKSUM_BYTES
    return payload_bytes + envelope_bytes(payload_bytes, step=step) + fixed


def wire_bits(message_bytes: int, *, encrypted: bool) -> int:
    """What a message takes of a link."""
    return 8 * (message_bytes + framing_bytes(message_bytes, encrypted=encrypted))
