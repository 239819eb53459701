"""The bytes on the wire, and decoders that take anything."""

import zlib
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riscore.errors import Refused
from riscore.wire.bitfields import pack, unpack
from riscore.wire.messages import Tick, decode, encode
from riscore.wire.packets import Data, Phases, Precoder, encode_packet, envelope_bytes

sequences = st.integers(0, 2**32 - 1)
payloads = st.binary(max_size=300)
packets = st.one_of(
    st.builds(Precoder, sequences, st.floats(0, 2.0**100, width=32), payloads),
    st.builds(Phases, sequences, payloads),
    st.builds(Data, sequences, payloads),
)


def with_checksum(body):
    return body + zlib.crc32(body).to_bytes(4)


@pytest.mark.parametrize(
    ("packet", "body"),
    [
        (Precoder(7, 0.25, b"\x1b\xe4"), "96 01 01 ce00000007 ca3e800000 c4021be4 ce"),
        (Phases(258, b"\x80"), "95 01 02 ce00000102 c40180 ce"),
        (Data(22, b"ab"), "95 01 03 ce00000016 c4026162 ce"),
    ],
)
def test_literal_bytes(packet, body):
    wire = with_checksum(bytes.fromhex(body))
    assert encode_packet(packet) == wire
    assert decode(wire) == packet


@given(packets)
def test_any_msgpack_reader_reads_a_packet(packet):
    fields = msgpack.unpackb(wire := encode_packet(packet))
    assert (fields[2], fields[-2]) == (packet.sequence, packet.payload)
    assert decode(wire) == packet


@pytest.mark.parametrize("size", [0, 255, 256, 65535, 65536])
def test_a_packets_size_is_known_and_does_not_depend_on_its_number(size):
    for sequence in 0, 2**32 - 1:
        data, precoder = Data(sequence, bytes(size)), Precoder(sequence, 1.0, bytes(size))
        assert len(encode_packet(data)) == size + envelope_bytes(size, step=False) + 4
        assert len(encode_packet(precoder)) == size + envelope_bytes(size, step=True) + 8


def test_every_flipped_bit_and_every_truncation_is_refused():
    wire = encode_packet(Precoder(3, 0.2, bytes(range(6))))
    number = int.from_bytes(wire)
    flipped = [(number ^ 1 << bit).to_bytes(len(wire)) for bit in range(8 * len(wire))]
    for damaged in flipped + [wire[:length] for length in range(len(wire))]:
        with pytest.raises(Refused):
            decode(damaged)


@pytest.mark.parametrize(
    ("body", "kind"),
    [
        ("95 02 02 ce00000001 c40180 ce", "version"),
        ("95 01 09 ce00000001 c40180 ce", "malformed"),
        ("95 01 02 ff c40180 ce", "range"),
        ("96 01 01 ce00000001 ca7fc00000 c40180 ce", "range"),  # Δ is NaN
        ("96 01 01 ce00000001 cabf800000 c40180 ce", "range"),  # Δ is −1
    ],
)
def test_an_intact_but_unusable_packet_is_refused_by_kind(body, kind):
    with pytest.raises(Refused, match=kind):
        decode(with_checksum(bytes.fromhex(body)))


def test_housekeeping_is_a_map_to_which_fields_may_be_added():
    fields = {"v": 1, "type": "tick", "first": 40, "count": 3, "lead_s": 0.0}
    assert msgpack.unpackb(encode(Tick(first=40, count=3))) == fields
    assert decode(msgpack.packb(fields | {"lead_s": 0, "more": 1})) == Tick(first=40, count=3)


@given(st.binary(max_size=64), st.booleans())
def test_arbitrary_bytes_are_a_message_or_refused(wire, intact):
    with suppress(Refused):
        assert decode(with_checksum(b"\x95\x01" + wire + b"\xce") if intact else wire) is not None


def test_deep_nesting_and_huge_claimed_lengths_are_refused():
    for wire in b"\x81\xa1v" * 100_000, b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff":
        with pytest.raises(Refused, match="malformed"):
            decode(wire)


def test_fields_are_packed_most_significant_bit_first():
    assert pack(np.array([0, 1, 2, 3, 3]), 2) == bytes([0b00011011, 0b11000000])
    assert pack(np.array([5, 2, 7]), 3) == bytes([0b10101011, 0b10000000])


@given(st.integers(1, 8), st.lists(st.integers(0, 255), min_size=1, max_size=40))
def test_unpacking_undoes_packing(width, octets):
    values = np.array(octets) % 2**width
    payload = pack(values, width)
    assert len(payload) == -(-len(values) * width // 8)
    np.testing.assert_array_equal(unpack([payload], len(values), width)[0], values)
    with pytest.raises(Refused):
        unpack([payload + b"\0"], len(values), width)
