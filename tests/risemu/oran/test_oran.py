"""O-RAN captures: literal bytes, the budget's sizes, and what is refused."""

import errno
import os
import resource
import struct

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from harness import precoder_of
from naming import naming
from riscore import InputError, RunError, load_scenario
from risemu.budget import budget
from risemu.oran.capture import Stream, capturing, check_capture

DEFAULT = load_scenario(None, {"frame.slots": 3})
FRAME_BYTES = 3 * (16 + 60)
ZEROS = np.zeros((4, 3, 2), dtype=np.uint8)


def records(stream):
    """Each record's time in nanoseconds, and its Ethernet frame."""
    while stream:
        seconds, nanoseconds, size, _ = struct.unpack_from("<4I", stream)
        yield seconds * 10**9 + nanoseconds, stream[16 : 16 + size]
        stream = stream[16 + size :]


def captured(keys, indices=None, step=1.0):
    """The records of one frame."""
    s, written = load_scenario(None, keys), []
    shape = s.carrier.bands, s.bs.antennas, s.ue.count, 2
    stream = Stream(s, lambda content: written.extend(records(content)))
    indices = np.zeros(shape, int) if indices is None else indices
    stream.precoder(0, 0.0, precoder_of(indices, step, s.fronthaul.levels))
    stream.frame(0)
    return written


def frames_of(*texts):
    return [bytes.fromhex("020000000002 020000000001 aefe" + t).ljust(60, b"\0") for t in texts]


def send(tap, frame):
    tap.precoder(frame, frame * 1.5e-3, precoder_of(ZEROS))
    tap.frame(frame)


def test_a_capture_byte_for_byte(tmp_path):
    keys = {"bs.antennas": 2, "ue.count": 2, "oran.width": 3, "frame.slots": 4}
    indices = np.array([[[0, 1], [3, 3]], [[2, 3], [0, 2]]], dtype=np.uint8)
    with capturing(load_scenario(None, keys), tmp_path / "a.pcap") as tap:
        tap.precoder(1295, 2.5900005, precoder_of(indices, 0.1))
        tap.frame(1295)
    content = (tmp_path / "a.pcap").read_bytes()
    assert content[:40] == bytes.fromhex(
        "4d3cb2a1 0200 0400 00000000 00000000 00000400 01000000"  # nanoseconds, Ethernet
        "02000000 74b12a23 3c000000 3c000000"  # 2 s and 590,000,500 ns; 60 bytes
    )
    assert [frame for _, frame in records(content[24:])] == frames_of(
        # Radio frame 259 mod 256, subframe 1, slot 0. −3 −1 1 3 is 101 111 001 011, times 2¹³.
        "1002 001c 0000 0080  90 03 1000 01 01 00 00  001000 01 fffe 8001  01 02 31 0d bcb0 0000",
        "1002 001c 0001 0080  90 03 1000 01 01 00 00  001000 01 fffe 8002  01 02 31 0d 6e90 0000",
        # Slot 1 names the same beams.
        "1002 0014 0000 0180  90 03 1040 01 01 00 00  001000 01 fffe 0001",
        "1002 0014 0001 0180  90 03 1040 01 01 00 00  001000 01 fffe 0002",
    )


def test_bands_byte_for_byte():
    keys = {"bs.antennas": 1, "ue.count": 1, "frame.slots": 4, "carrier.resource_blocks": 3}
    written = captured(keys | {"carrier.blocks_per_precoder": 2}, [[[[3, 0]]], [[[2, 1]]]], [4, 3])
    assert [frame for _, frame in written] == frames_of(
        # ±3 × 2¹³ is ±96 × 2⁸, and ±1 × ¾ × 2¹³ is ±96 × 2⁶.
        "1002 0024 0000 0080  90 00 1000 01 01 00 00  001000 03 fffe 8000"
        "0b 0004 00 02 81  08 0001 60a0  06 0002 60a0",
        "1002 0020 0000 0180  90 00 1040 01 01 00 00  001000 03 fffe 8000"
        "0b 0003 80 02  0001 0002 000000",
    )


def test_samples_byte_for_byte():
    keys = {"ue.count": 1, "ue.gain": "pilots", "oran.user_plane": True, "oran.iq_width": 8}
    time, first_symbol = captured(keys)[1]
    assert time == 500_000 + 500_000 // 15
    # The first UE's pilots are all 1, which is 2¹³ = 64 × 2⁷.
    assert [first_symbol] == frames_of(
        "1000 0025 0000 0080  90 00 1000  001000 01  07" + 12 * "4000"
    )


@settings(max_examples=25)
@given(
    st.fixed_dictionaries(
        {
            "bs.antennas": st.integers(1, 256),
            "ue.count": st.integers(1, 3),
            "oran.width": st.integers(3, 16),
            "oran.iq_width": st.integers(6, 16),
            "oran.compression": st.sampled_from(["bfp", "uncompressed"]),
            "oran.mtu_bytes": st.sampled_from([46, 201, 1500, 9000, 65535]),
            "oran.resource_blocks": st.sampled_from([1, 51, 273]),
            "oran.resource_blocks_per_precoder": st.sampled_from([None, 1, 4, 255, 273]),
        }
    )
)
def test_the_budget_counts_the_frames_of_both_planes(keys):
    keys |= {"frame.slots": 5, "frame.symbols": 2, "oran.user_plane": True}
    figures = budget(load_scenario(None, keys))
    capture = figures["capture"]
    assume(capture["obstacle"] is None)
    written = captured(keys)
    frames, update = [frame for _, frame in written], [f for time, f in written if time == 0]
    assert all(60 <= len(frame) <= 14 + keys["oran.mtu_bytes"] for frame in frames)
    assert (capture["ethernet_frames"], capture["captured_bytes"]) == (
        len(update),
        sum(map(len, update)),
    )
    slots = 2 * capture["slot_control_bytes"] + 3 * capture["slot_user_bytes"]
    assert sum(map(len, frames)) == capture["captured_bytes"] + slots
    [link] = figures["carrier"]["encodings"][capture["encoding"]]
    assert link["configuration_bits"] == 8 * sum(8 + len(frame) + 4 + 12 for frame in update)
    assert link["wire_bits_per_frame"] == 8 * sum(8 + len(frame) + 4 + 12 for frame in frames)
    for frame in frames:
        (payload_size,) = struct.unpack_from(">H", frame, 16)
        assert len(frame) == max(60, 18 + payload_size)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"oran.width": 2}, ["oran.width = 2", "fronthaul.levels = 4", 3]),
        ({"oran.width": 8, "fronthaul.levels": 129}, ["oran.width = 8", 9]),
        ({"bs.antennas": 255, "oran.width": 16}, ["oran.width = 16", (1024, 1020)]),
        ({"bs.antennas": 64, "oran.mtu_bytes": 155}, ["oran.mtu_bytes = 155", 156]),
        ({"oran.mtu_bytes": 60, "oran.iq_width": 16}, ["oran.iq_width = 16", 65]),
        ({"oran.user_plane": True, "frame.symbols": 15}, ["frame.symbols = 15"]),
        (
            {"carrier.resource_blocks": 600, "carrier.blocks_per_precoder": 256},
            ["carrier.blocks_per_precoder", 255],
        ),
        (
            {"carrier.resource_blocks": 273, "optimizer.lead_frames": 40},
            [33579, "optimizer.lead_frames"],
        ),
        ({"run.frames": 10**7, "frame.slot_s": 10, "frame.slots": 30}, ["run.frames"]),
        (
            {"oran.user_plane": True, "radio.inputs": ["a.cf32"], "radio.outputs": ["b.cf32"]},
            ["oran.user_plane", "radio.inputs"],
        ),
        ({"oran.link_rates_bps": [1e9]}, ["oran.resource_blocks"]),
        ({"oran.resource_blocks_per_precoder": 2}, ["oran.resource_blocks"]),
        ({"oran.resource_blocks": 273, "oran.resource_blocks_per_precoder": 256}, [255]),
    ],
)
def test_what_the_frames_cannot_hold_is_refused(tmp_path, keys, named):
    with pytest.raises(InputError, match=naming(*named)):
        check_capture(load_scenario(None, keys), tmp_path / "a.pcap", overwrite=False)


def test_a_file_is_replaced_only_when_asked(tmp_path):
    (file := tmp_path / "a.pcap").write_text("earlier work" * 10)
    with pytest.raises(InputError, match=naming(file, "--overwrite")):
        check_capture(DEFAULT, file, overwrite=False)
    with pytest.raises(InputError, match=naming(file, "channel.file")):
        check_capture(DEFAULT.with_overrides({"channel.file": file}), file, overwrite=True)
    check_capture(DEFAULT, file, overwrite=True)
    assert file.read_text() == "earlier work" * 10
    with capturing(DEFAULT, file):
        assert file.stat().st_size == 24


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "regular"),
        ("file/new/a.pcap", ("/file ", "folder")),
        ("a" * 300, os.strerror(errno.ENAMETOOLONG)),
    ],
)
def test_an_unusable_place_is_refused(tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=naming(tmp_path / name, cause)):
        check_capture(DEFAULT, tmp_path / name, overwrite=True)


def test_folders_are_made_by_the_capture_and_each_frame_is_on_disk_at_once(tmp_path):
    file = tmp_path / "new" / "deeper" / "a.pcap"
    check_capture(DEFAULT, file, overwrite=False)
    assert not any(tmp_path.iterdir())
    with capturing(DEFAULT, file) as tap:
        for frame in range(3):
            send(tap, frame)
            assert file.stat().st_size == 24 + (frame + 1) * FRAME_BYTES


def test_a_second_run_cannot_take_a_capture_that_is_being_written(tmp_path):
    with capturing(DEFAULT, file := tmp_path / "a.pcap") as tap:
        send(tap, 0)
        with (
            pytest.raises(InputError, match=naming(file, without=["--overwrite"])),
            capturing(DEFAULT, file),
        ):
            pass
    assert file.stat().st_size == 24 + FRAME_BYTES


def test_a_failed_write_ends_the_run_and_leaves_whole_messages(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with capturing(DEFAULT, file := tmp_path / "a.pcap") as tap:
        send(tap, 0)
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, limits[1]))
        try:
            with pytest.raises(RunError, match=naming(file, os.strerror(errno.EFBIG))):
                send(tap, 1)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert file.stat().st_size == 24 + FRAME_BYTES
