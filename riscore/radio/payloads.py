"""Precoders and channels as messages carry them. Each array has a leading band or block axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.errors import Refused
from riscore.radio.alphabets import index_bits, labels
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.wire.bitfields import pack, unpack
from riscore.wire.messages import PackedChannels, array_from_bytes, array_to_bytes
from riscore.wire.packets import STEP_BYTES, BandPrecoders, Precoder


def public(scenario: Scenario, array: NDArray[Any]) -> NDArray[Any]:
    """As users and files see it: a flat channel has no leading axis."""
    shown: NDArray[Any] = array[0] if scenario.carrier.flat else array
    return shown


def precoders(scenario: Scenario, indices: IntArray, steps: RealArray) -> ComplexArray:
    """W, (bands, M, K), from indices (bands, M, K, 2) and each band's Δ."""
    parts = labels(scenario.fronthaul.levels).take(indices) * steps[:, None, None, None]
    return parts.view(np.complex128)[..., 0]


def pack_precoders(
    scenario: Scenario, frame: int, indices: IntArray, steps: RealArray
) -> Precoder | BandPrecoders:
    payload = pack(indices, index_bits(scenario.fronthaul.levels))
    if len(steps) == 1:
        return Precoder(frame, float(steps[0]), payload)
    return BandPrecoders(frame, steps.astype(">f4").tobytes() + payload)


def unpack_precoders(scenario: Scenario, packet: Precoder | BandPrecoders) -> ComplexArray:
    """W. Refuses an index beyond L − 1, and a band's precoder beyond the power limit."""
    s, bands = scenario, scenario.carrier.bands
    if isinstance(packet, Precoder):
        steps, payload = np.array([packet.step]), packet.payload
    else:
        head, payload = packet.payload[: STEP_BYTES * bands], packet.payload[STEP_BYTES * bands :]
        steps = np.frombuffer(head if payload else b"", ">f4").astype(np.float64)
    if len(steps) != bands or not all(0 <= step < np.inf for step in steps.tolist()):
        raise Refused("range")
    count = 2 * bands * s.bs.antennas * s.ue.count
    indices = unpack([payload], count, index_bits(s.fronthaul.levels))
    if int(indices.max()) >= s.fronthaul.levels:
        raise Refused("range")
    W = precoders(s, indices.reshape(bands, s.bs.antennas, s.ue.count, 2), steps)
    by_band = W.reshape(bands, -1)
    if np.vecdot(by_band, by_band).real.max() > s.bs.power_w * (1 + 1e-6):
        raise Refused("range")
    return W


def pack_channels(csi: Channels) -> PackedChannels:
    return PackedChannels(H=array_to_bytes(csi.H), G=array_to_bytes(csi.G), D=array_to_bytes(csi.D))


def unpack_channels(scenario: Scenario, packed: PackedChannels) -> Channels:
    s, blocks = scenario, scenario.carrier.blocks
    return Channels(
        array_from_bytes(packed.H, blocks, s.ris.elements, s.bs.antennas),
        array_from_bytes(packed.G, blocks, s.ue.count, s.ris.elements),
        array_from_bytes(packed.D, blocks, s.ue.count, s.bs.antennas),
    )
