"""O-RAN captures as Wireshark reads them."""

import itertools
import shutil
import subprocess

import numpy as np
import pytest

from harness import SMALL, flags, risemu_here
from riscore import load_scenario
from risemu.budget import budget
from risemu.oran.capture import capturing, check_capture

pytestmark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")

SIZES = [(4, 3), (64, 8), (1, 1), (9, 2)]
EXPERT, TIME, LENGTH = "_ws.expert.message", "frame.time_epoch", "frame.len"
WEIGHTS = ("beamId", "bfwI", "bfwQ")


def decode(file, *fields):
    """A dict for each Ethernet frame, with each field's values as a list of texts."""
    fields = (EXPERT, *fields)
    names = [field if "." in field else f"oran_fh_cus.{field}" for field in fields]
    command = ["tshark", "-n", "-r", file, "-T", "fields", *(f"-e{name}" for name in names)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = ([cell.split(",") if cell else [] for cell in line.split("\t")] for line in lines)
    return [dict(zip(fields, row, strict=True)) for row in rows]


def column(frames, field, kind=int):
    return [kind(value) for frame in frames for value in frame[field]]


def beams_of(frames, antennas):
    """Weights as tshark scales them, shape (beams, M). It shows padding as more weights of 0."""
    weights = np.array(column(frames, "bfwI", float)) + 1j * np.array(column(frames, "bfwQ", float))
    weights = weights.reshape(len(column(frames, "beamId")), -1)
    assert not weights[:, antennas:].any()
    return weights[:, :antennas]


def assert_same_but_for_scale(decoded, sent):
    """tshark's scale differs by version, and it prints six digits."""
    scale = abs(decoded).max() / abs(sent).max()
    np.testing.assert_allclose(decoded / scale, sent, rtol=1e-4, atol=0)


@pytest.mark.parametrize(("antennas", "users"), SIZES)
def test_every_width_and_compression_decodes_or_is_warned_of(tmp_path, caplog, antennas, users):
    rng, cases, merged = np.random.default_rng(antennas), [], b""
    for compression, width in itertools.product(["bfp", "uncompressed"], range(2, 17)):
        levels = min(2 ** (width - 1), 256) - width % 2  # odd numbers of levels too
        keys = {"bs.antennas": antennas, "ue.count": users, "fronthaul.levels": levels}
        scenario = load_scenario(
            None, keys | {"oran.width": width, "oran.compression": compression}
        )
        indices = rng.integers(levels, size=(antennas, users, 2), dtype=np.uint8)
        indices[0, 0] = 0, levels - 1
        caplog.clear()
        check_capture(scenario, file := tmp_path / f"{compression}{width}.pcap", overwrite=False)
        with capturing(scenario, file) as tap:
            tap(0, 0.0, indices)
        merged += file.read_bytes()[24 if merged else 0 :]
        cases.append((scenario, indices, bool(caplog.records)))
    (tmp_path / "all.pcap").write_bytes(merged)
    decoded = iter(decode(tmp_path / "all.pcap", LENGTH, *WEIGHTS))
    version = subprocess.run(["tshark", "-v"], capture_output=True, text=True).stdout
    for scenario, indices, warned in cases:
        capture = budget(scenario)["capture"]
        frames = list(itertools.islice(decoded, capture["ethernet_frames"]))
        assert sum(column(frames, LENGTH)) == capture["captured_bytes"]
        flagged = bool(column(frames, EXPERT, str))
        if warned:
            assert scenario.oran.width not in (8, 16)
            assert flagged or "(Wireshark) 4.0." not in version
            continue
        assert not flagged
        assert column(frames, "beamId") == list(range(1, users + 1))
        labels = indices - (scenario.fronthaul.levels - 1) / 2
        assert_same_but_for_scale(beams_of(frames, antennas), (labels @ [1, 1j]).T)
    assert next(decoded, None) is None


@pytest.mark.parametrize(
    ("keys", "frames_each"),
    [
        ({}, 1),
        (SMALL | {"bs.antennas": 64, "ue.count": 8, "oran.width": 16}, 2),
    ],
)
def test_a_runs_capture_holds_the_precoders_that_the_aas_applied(tmp_path, keys, frames_each):
    keys = keys | {"optimizer.scheme": "no_sesd", "optimizer.every_frames": 2}
    keys |= {"clock.compute_s": 123e-6, "run.frames": 5}
    file = tmp_path / "run" / "precoders.pcap"
    ended = risemu_here("run", *flags(keys), "--out", tmp_path / "run", "--pcap", file)
    assert ended.returncode == 0, ended.stderr
    frames = decode(file, TIME, LENGTH, *WEIGHTS)
    assert column(frames, EXPERT, str) == []
    times = np.repeat([0.000123, 0.020123, 0.040123], frames_each)
    assert column(frames, TIME, float) == list(times)
    capture = budget(load_scenario(None, keys))["capture"]
    assert sum(column(frames, LENGTH)) == 3 * capture["captured_bytes"]
    with np.load(tmp_path / "run" / "arrays.npz") as arrays:
        applied = arrays["W"][::2]
    for W, beams in zip(applied, np.split(beams_of(frames, applied.shape[1]), 3), strict=True):
        assert_same_but_for_scale(beams, W.T)


def test_a_carriers_sections_cover_each_block_once_for_each_ue(tmp_path):
    keys = {"oran.resource_blocks": 273, "oran.resource_blocks_per_precoder": 2}
    scenario = load_scenario(None, keys | {"oran.mtu_bytes": 9000})
    indices = np.random.default_rng(0).integers(4, size=(4, 3, 2))
    with capturing(scenario, tmp_path / "a.pcap") as tap:
        tap(0, 0.0, indices)
    frames = decode(tmp_path / "a.pcap", "numberOfSections", "startPrbc", "numPrbc", *WEIGHTS)
    assert column(frames, EXPERT, str) == []
    assert column(frames, "numberOfSections") == [255, 156]
    assert column(frames, "beamId") == list(range(1, 412))
    assert column(frames, "startPrbc") == list(np.repeat(range(0, 273, 2), 3))
    assert column(frames, "numPrbc") == [2] * 408 + [1] * 3
    assert_same_but_for_scale(beams_of(frames, 4), np.tile(((indices - 1.5) @ [1, 1j]).T, (137, 1)))


def test_headers_name_the_first_data_slot_and_counters_wrap(tmp_path):
    keys = {"frame.slot_s": 125e-6, "frame.control_slots": 11, "frame.slots": 80}
    scenario = load_scenario(None, keys | {"oran.resource_blocks": 273})
    with capturing(scenario, tmp_path / "a.pcap") as tap:
        for frame in range(260):
            tap(frame, frame / 100, np.zeros((4, 3, 2), dtype=np.uint8))
    fixed = {"subframe_id": 1, "slotId": 3, "numSymbol": 14, "numPrbc": 0, "sectionType": 1}
    frames = decode(tmp_path / "a.pcap", "frameId", "sequence_id", *fixed)
    assert column(frames, EXPERT, str) == []
    assert column(frames, "frameId") == column(frames, "sequence_id") == [*range(256), 0, 1, 2, 3]
    assert {field: set(column(frames, field)) for field in fixed} == {
        field: {value} for field, value in fixed.items()
    }
