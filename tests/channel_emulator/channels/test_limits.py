"""What the limits admit, what they refuse, and the memory that a large channel takes."""

import tracemalloc

import numpy as np
import pytest

from channel_emulator.propagation import Propagation, open_source
from riscore import InputError, load_scenario

MOVING = {"channel.doppler_hz": 5}
WIDE = {"carrier.resource_blocks": 273, "channel.profile": "tdl_c"}
LONG = {"frame.slots": 400, "frame.symbols": 2}


def sized(side, antennas=4, users=3):
    return {"ris.rows": side, "ris.columns": side, "bs.antennas": antennas, "ue.count": users}


@pytest.mark.parametrize(
    ("admitted", "more", "key"),
    [
        (sized(128) | MOVING, {"bs.antennas": 28}, "channel.doppler_hz"),
        (
            sized(128),
            {"ris.row_spacing_wavelengths": 2, "channel.angular_spread_deg": 60},
            "channel.angular_spread_deg",
        ),
        (sized(32, 256, 64) | MOVING, WIDE | {"carrier.resource_blocks": 2}, "channel.profile"),
        (sized(45, 256, 2) | MOVING | LONG, {"channel.doppler_hz": 500}, "frame.slots"),
        (sized(8, 64, 4) | MOVING | WIDE, {"ris.rows": 64}, "carrier.resource_blocks"),
        (
            WIDE | {"channel.profile": None, "channel.model": "a.py:b"},
            LONG,
            "channel.model",
        ),
    ],
)
def test_large_channels_are_admitted_and_larger_ones_refused(admitted, more, key):
    open_source(load_scenario(None, admitted)).check()
    with pytest.raises(InputError, match=key):
        open_source(load_scenario(None, admitted | more)).check()


@pytest.mark.slow
def test_a_long_frame_never_holds_the_matrices_of_all_its_slots():
    keys = sized(32, 16, 1) | LONG | {"channel.doppler_hz": 500, "channel.angular_spread_deg": 0}
    keys |= {"carrier.resource_blocks": 2}
    propagation, thetas = Propagation(load_scenario(None, keys)), np.ones((800, 1024), complex)
    tracemalloc.start()
    try:
        assert propagation.effective(np.arange(800), thetas).shape == (800, 2, 1, 16)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 0.7 * 800 * propagation.at(0).H[0].nbytes
