"""O-RAN captures: literal bytes, the budget's sizes, and what is refused."""

import resource
import struct

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from riscore import InputError, RunError, load_scenario
from risemu.budget import budget
from risemu.oran.capture import capturing, check_capture
from risemu.oran.encoder import Encoder

DEFAULT = load_scenario()
ZEROS = np.zeros((4, 3, 2), dtype=np.uint8)


def test_a_capture_byte_for_byte(tmp_path):
    scenario = load_scenario(None, {"bs.antennas": 2, "ue.count": 2, "oran.width": 3})
    indices = np.array([[[0, 1], [3, 3]], [[2, 3], [0, 2]]], dtype=np.uint8)
    with capturing(scenario, tmp_path / "a.pcap") as tap:
        tap(259, 2.5900005, indices)
    assert (tmp_path / "a.pcap").read_bytes() == bytes.fromhex(
        "4d3cb2a1 0200 0400 00000000 00000000 00000400 01000000"  # nanoseconds, Ethernet
        "02000000 74b12a23 3e000000 3e000000"  # 2 s and 590,000,500 ns; 62 bytes
        "020000000002 020000000001 aefe"
        "10 02 002c 0000 00 80"  # eCPRI
        "90 03 1000 02 01 00 00"  # radio frame 259 mod 256, subframe 1; two sections
        "001000 01 fffe 8001  01 02 31 00 bcb0 0000"  # −3 −1 1 3 is 101 111 001 011
        "002000 01 fffe 8002  01 02 31 00 6e90 0000"  # 3 3 −3 1 is 011 011 101 001
    )


@pytest.mark.parametrize(
    ("keys", "sizes"),
    [
        ({"oran.width": 3}, [78]),
        ({}, [90]),
        ({"oran.width": 9}, [102]),
        ({"oran.width": 9, "oran.compression": "uncompressed"}, [90]),
        ({"fronthaul.levels": 128}, [90]),
        ({"fronthaul.levels": 129}, [114]),
        ({"oran.mtu_bytes": 76}, [90]),
        ({"oran.mtu_bytes": 75}, [70, 60]),
        ({"bs.antennas": 64, "ue.count": 8, "oran.width": 16}, [1370, 834]),
        ({"bs.antennas": 64, "ue.count": 8, "oran.width": 16, "oran.mtu_bytes": 9000}, [2174]),
    ],
)
def test_frame_sizes(keys, sizes):
    scenario = load_scenario(None, keys)
    indices = np.zeros((scenario.bs.antennas, scenario.ue.count, 2), dtype=np.uint8)
    assert [len(frame) for frame in Encoder(scenario).encode(0, indices)] == sizes


@settings(max_examples=150)
@given(
    st.fixed_dictionaries(
        {
            "bs.antennas": st.integers(1, 256),
            "ue.count": st.integers(1, 12),
            "oran.width": st.integers(3, 16),
            "oran.compression": st.sampled_from(["bfp", "uncompressed"]),
            "oran.mtu_bytes": st.sampled_from([46, 200, 1500, 9000, 65535]),
            "oran.resource_blocks": st.sampled_from([1, 51, 273]),
            "oran.resource_blocks_per_precoder": st.sampled_from([None, 4, 255, 273]),
        }
    )
)
def test_the_budget_counts_the_frames_that_are_made(keys):
    scenario = load_scenario(None, keys)
    figures = budget(scenario)
    capture = figures["capture"]
    assume(capture["obstacle"] is None)
    indices = np.zeros((scenario.bs.antennas, scenario.ue.count, 2), dtype=np.uint8)
    frames = Encoder(scenario).encode(0, indices)
    assert all(60 <= len(frame) <= 14 + scenario.oran.mtu_bytes for frame in frames)
    assert capture["ethernet_frames"] == len(frames)
    assert capture["captured_bytes"] == sum(map(len, frames))
    [link] = figures["carrier"]["encodings"][capture["encoding"]]
    assert link["configuration_bits"] == 8 * sum(8 + len(frame) + 4 + 12 for frame in frames)
    for frame in frames:
        (payload_size,) = struct.unpack_from(">H", frame, 16)
        assert len(frame) == max(60, 18 + payload_size)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"oran.width": 2}, "oran.width = 2 cannot hold fronthaul.levels = 4 .* at least 3"),
        ({"oran.width": 8, "fronthaul.levels": 129}, "at least 9"),
        ({"bs.antennas": 255, "oran.width": 16}, "1024 bytes, and O-RAN's extension 1 holds 1020"),
        ({"bs.antennas": 64, "oran.mtu_bytes": 155}, "oran.mtu_bytes = 155: it needs 156"),
        ({"run.frames": 10**7, "frame.slot_s": 10, "frame.slots": 30}, "run.frames"),
        ({"oran.link_rates_bps": [1e9]}, "set oran.resource_blocks too"),
        ({"oran.resource_blocks_per_precoder": 2}, "set oran.resource_blocks too"),
        ({"oran.resource_blocks": 273, "oran.resource_blocks_per_precoder": 256}, "at most 255"),
    ],
)
def test_what_the_frames_cannot_hold_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        check_capture(load_scenario(None, keys), tmp_path / "a.pcap", overwrite=False)


def test_a_file_is_replaced_only_when_asked(tmp_path):
    (file := tmp_path / "a.pcap").write_text("earlier work" * 10)
    with pytest.raises(InputError, match=r"a\.pcap already exists.*--overwrite"):
        check_capture(DEFAULT, file, overwrite=False)
    with pytest.raises(InputError, match=r"it is channel\.file"):
        check_capture(DEFAULT.with_overrides({"channel.file": file}), file, overwrite=True)
    check_capture(DEFAULT, file, overwrite=True)
    assert file.read_text() == "earlier work" * 10
    with capturing(DEFAULT, file):
        assert file.stat().st_size == 24


@pytest.mark.parametrize(
    ("name", "message"),
    [(".", "not a regular file"), ("file/new/a.pcap", "file is not a folder"), ("a" * 300, "long")],
)
def test_an_unusable_place_is_refused(tmp_path, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        check_capture(DEFAULT, tmp_path / name, overwrite=True)


def test_folders_are_made_by_the_capture_and_each_precoder_is_on_disk_at_once(tmp_path):
    file = tmp_path / "new" / "deeper" / "a.pcap"
    check_capture(DEFAULT, file, overwrite=False)
    assert not any(tmp_path.iterdir())
    with capturing(DEFAULT, file) as tap:
        for frame in range(3):
            tap(frame, frame / 100, ZEROS)
            assert file.stat().st_size == 24 + (frame + 1) * (16 + 90)


def test_a_second_run_cannot_take_a_capture_that_is_being_written(tmp_path):
    with capturing(DEFAULT, file := tmp_path / "a.pcap") as tap:
        tap(0, 0.0, ZEROS)
        with pytest.raises(InputError, match="another run"), capturing(DEFAULT, file):
            pass
    assert file.stat().st_size == 24 + 16 + 90


def test_a_failed_write_ends_the_run_and_leaves_whole_precoders(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with capturing(DEFAULT, file := tmp_path / "a.pcap") as tap:
        tap(0, 0.0, ZEROS)
        resource.setrlimit(resource.RLIMIT_FSIZE, (200, limits[1]))
        try:
            with pytest.raises(RunError, match=r"cannot write the capture .*a\.pcap: File too"):
                tap(1, 0.01, ZEROS)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert file.stat().st_size == 24 + 16 + 90
