"""Precoders and channels as messages carry them. Each array has a leading band or block axis."""

import math

import numpy as np

from riscore.arrays import ComplexArray, Shape, Shapes, squared_norms
from riscore.errors import Refused
from riscore.radio.alphabets import QuantizedPrecoder, index_bits
from riscore.radio.signal import Channels
from riscore.wire.bitfields import pack, unpack
from riscore.wire.messages import PackedChannels, array_from_bytes, array_to_bytes
from riscore.wire.packets import STEP_BYTES, BandPrecoders, Precoder


def pack_precoders(frame: int, made: QuantizedPrecoder) -> Precoder | BandPrecoders:
    payload = pack(made.indices, index_bits(made.levels))
    if len(made.steps) == 1:
        return Precoder(frame, float(made.steps[0]), payload)
    return BandPrecoders(frame, made.steps.astype(">f4").tobytes() + payload)


def unpack_precoders(
    packet: Precoder | BandPrecoders, shape: Shape, levels: int, power_w: float
) -> ComplexArray:
    """W. Refuses an index beyond L − 1, and a band's precoder beyond the power limit."""
    bands = shape[0]
    if isinstance(packet, Precoder):
        steps, payload = np.array([packet.step]), packet.payload
    else:
        head, payload = packet.payload[: STEP_BYTES * bands], packet.payload[STEP_BYTES * bands :]
        steps = np.frombuffer(head if payload else b"", ">f4").astype(np.float64)
    if len(steps) != bands or not all(0 <= step < np.inf for step in steps.tolist()):
        raise Refused("range")
    indices = unpack([payload], 2 * math.prod(shape), index_bits(levels))
    W = QuantizedPrecoder(indices.reshape(*shape, 2), steps, levels).W
    if int(indices.max()) >= levels or squared_norms(W).max() > power_w * (1 + 1e-6):
        raise Refused("range")
    return W


def pack_channels(csi: Channels) -> PackedChannels:
    return PackedChannels(H=array_to_bytes(csi.H), G=array_to_bytes(csi.G), D=array_to_bytes(csi.D))


def unpack_channels(packed: PackedChannels, shapes: Shapes) -> Channels:
    parts = (packed.H, shapes.H), (packed.G, shapes.G), (packed.D, shapes.D)
    return Channels(*(array_from_bytes(raw, *shape) for raw, shape in parts))
