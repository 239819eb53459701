"""The messages that cross the emulated links, and count against their budgets.

Each is a msgpack array, ``[version, kind, sequence, (step,) payload, checksum]``. The numbers are
written at fixed widths, which msgpack allows but its packer does not offer.
"""

import struct
import zlib
from dataclasses import dataclass
from typing import Any, cast, get_args

import msgpack

from riscore.errors import Refused

VERSION = 1
_ARRAY, _UINT32, _FLOAT32 = 0x90, 0xCE, 0xCA
CHECKSUM_BYTES = 4
STEP_BYTES = 4
SEQUENCES = 2**32
"""Slots and patterns are numbered modulo this."""
TOO_STRONG = "Are the channel's gains linear amplitudes, and the powers in dBm?"


@dataclass(frozen=True)
class _Plain:
    sequence: int
    payload: bytes


@dataclass(frozen=True)
class _Quantized:
    sequence: int
    step: float
    payload: bytes


class Precoder(_Quantized):
    """W's indices. The sequence is the frame that it was designed for."""


class Phases(_Plain):
    """A surface's codes. The sequence is the frame that they were designed for."""


class Data(_Plain):
    """The UEs' symbols. The sequence is the slot in which they are to be sent, modulo 2³²."""


class BandPrecoders(_Plain):
    """A Precoder for several bands: each Δ as a big-endian float32, and then all indices."""


class Pattern(_Plain):
    """Codes for a sounding. The sequence is its place among those of all soundings, modulo 2³²."""


class Sounding(_Quantized):
    """What the antennas measured. The sequence is the frame in which the sounding began."""


Packet = Precoder | Phases | Data | BandPrecoders | Pattern | Sounding
_CLASSES = dict(enumerate(get_args(Packet), 1))
"""By their kind on the wire."""
_KINDS = {kind: number for number, kind in _CLASSES.items()}
_BODIES = {n: [float, bytes] if issubclass(c, _Quantized) else [bytes] for n, c in _CLASSES.items()}
"""The types between the sequence and the checksum, by kind."""
_DATA_HEAD = bytes([_ARRAY | 5, VERSION, _KINDS[Data], _UINT32])
_DATA_TYPES = [int, int, int, bytes, int]


def encode_packet(packet: Packet) -> bytes:
    fields = VERSION, _KINDS[type(packet)], _UINT32, packet.sequence
    if isinstance(packet, _Quantized):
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
        case [int(), int(), int(sequence), *_] if not 0 <= sequence < SEQUENCES:
            raise Refused("range")
        case [int(), int(), int(), float(step), _, _] if not 0 <= step < 2.0**128:
            raise Refused("range", f"its step is {step:g}. {TOO_STRONG}")
        case [int(), int(kind), int(), *body, int()] if list(map(type, body)) == _BODIES.get(kind):
            return cast(Packet, _CLASSES[kind](*fields[2:-1]))
    raise Refused("malformed")


def unpack_untrusted(wire: bytes | memoryview) -> object:
    try:
        return msgpack.unpackb(wire, max_array_len=2**17, max_map_len=2**12, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise Refused("malformed", f"{error!s:.80}") from None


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
