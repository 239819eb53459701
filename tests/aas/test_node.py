"""The AAS, from literal bits to antenna samples."""

import numpy as np
import pytest

from aas.node import AasNode
from riscore import load_scenario
from riscore.errors import Refused
from riscore.wire.messages import Tick
from riscore.wire.packets import Data, Precoder

TINY = {
    "bs.antennas": 2,
    "ue.count": 1,
    "fronthaul.levels": 3,
    "frame.symbols": 1,
    "frame.subcarriers": 2,
}
SYMBOLS = Data(2, bytes([0b00_11_0000]))  # 1 + j, then −1 − j, over √2


def transmitted(*packets):
    aas = AasNode(load_scenario(overrides=TINY))
    for packet in packets:
        aas.receive("bbu", packet, 0.0)
    (send,) = aas.receive("bbu", Tick(first=0, count=20), 0.0)
    return send.message


def test_samples_are_the_unpacked_precoder_times_the_symbols():
    signals = transmitted(Precoder(0, 0.5, bytes([0b10_01_00_10])), SYMBOLS)
    W = np.array([[0.5], [-0.5 + 0.5j]])
    assert signals.slots == [2]
    np.testing.assert_array_equal(np.frombuffer(signals.precoder, "<c16"), W.ravel())
    expected = W @ [[1 + 1j, -1 - 1j]] / 2**0.5
    np.testing.assert_allclose(np.frombuffer(signals.samples, "<c16"), expected.ravel())


def test_it_is_silent_without_a_precoder_or_without_data():
    assert transmitted(SYMBOLS).slots == transmitted(Precoder(0, 0.5, b"\0")).slots == []


def test_an_older_precoder_never_replaces_a_newer_one():
    newer, older = Precoder(5, 0.25, b"\xaa"), Precoder(4, 0.25, b"\x00")
    signals = transmitted(newer, older, SYMBOLS)
    assert signals.precoder == transmitted(newer, SYMBOLS).precoder
    assert signals.counts["stale"] == 1


@pytest.mark.parametrize(
    "packet",
    [
        Precoder(0, 0.1, bytes([0b11_00_00_00])),  # index 3 of 3 levels
        Precoder(0, 0.6, b"\0"),  # 1.44 W
        Precoder(0, 0.1, b"\0\0"),
        Precoder(20, 0.1, b"\0"),  # after the last frame
        Data(1, b"\0"),  # a control slot
        Data(2, b""),
    ],
)
def test_what_is_out_of_range_is_refused(packet):
    with pytest.raises(Refused, match="range"):
        transmitted(packet)
