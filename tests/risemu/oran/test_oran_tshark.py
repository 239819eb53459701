"""O-RAN captures as Wireshark reads them."""

import itertools
import os
import shutil
import subprocess

import numpy as np
import pytest

from harness import SMALL, flags, precoder_of, risemu_here
from riscore import load_scenario
from riscore.radio.modulation import constellation, slot_payloads, symbol_labels
from risemu.budget import budget
from risemu.oran.capture import capturing, check_capture

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed"),
]

SIZES = [(4, 3, 1), (64, 2, 1), (9, 2, 1), (1, 1, 1), (4, 3, 3), (9, 2, 2)]
EXPERT, TIME, LENGTH = "_ws.expert.message", "frame.time_epoch", "frame.len"
WEIGHTS = ("beamId", "bfwI", "bfwQ")
SAMPLES = ("iSample", "qSample")
SLOT = ("frameId", "subframe_id", "slotId")


def decode(file, *fields, scenario=None):
    """A dict for each Ethernet frame, with each field's values as a list of texts.

    The settings go into a file, where tshark passes over one that its version lacks.
    """
    s = scenario or load_scenario()
    settings = {"num_weights_per_bundle": s.bs.antennas, "iq_bitwidth_down": s.oran.iq_width}
    (folder := file.with_name("wireshark")).mkdir(exist_ok=True)
    (folder / "preferences").write_text(
        "".join(f"oran_fh_cus.oran.{name}: {value}\n" for name, value in settings.items())
    )
    fields = (EXPERT, *fields)
    names = [field if "." in field else f"oran_fh_cus.{field}" for field in fields]
    command = ["tshark", "-n", "-r", file, "-Tfields", *(f"-e{name}" for name in names)]
    environment = os.environ | {"WIRESHARK_CONFIG_DIR": str(folder)}
    lines = subprocess.check_output(command, text=True, env=environment).splitlines()
    rows = ([cell.split(",") if cell else [] for cell in line.split("\t")] for line in lines)
    return [dict(zip(fields, row, strict=True)) for row in rows]


def column(frames, field, kind=int):
    return [kind(value) for frame in frames for value in frame[field]]


def slots_of(frames, in_subframe=2):
    radio_frames, subframes, slots = (np.array(column(frames, field)) for field in SLOT)
    return ((10 * radio_frames + subframes) * in_subframe + slots).tolist()


def blocks_of(frames, plane):
    """Each resource block that the frames name, with its section's id."""
    fields = "sectionId", f"startPrb{plane}", f"numPrb{plane}"
    sections = zip(*(column(frames, field) for field in fields), strict=True)
    return [(first + n, section) for section, first, count in sections for n in range(count)]


def beams_of(frames, antennas):
    """Weights as tshark scales them, shape (beams, M). It shows padding as more weights of 0."""
    weights = np.array(column(frames, "bfwI", float)) + 1j * np.array(column(frames, "bfwQ", float))
    weights = weights.reshape(np.count_nonzero(column(frames, "beamId")), -1)
    assert not weights[:, antennas:].any()
    return weights[:, :antennas]


def is_same_but_for_scale(frames, indices, scenario):
    """tshark's scale differs by version, and it prints six digits."""
    labels = (indices - (scenario.fronthaul.levels - 1) / 2) @ [1, 1j]
    sent = labels.transpose(2, 0, 1).reshape(-1, scenario.bs.antennas)
    if np.count_nonzero(column(frames, "beamId")) != len(sent):
        return False
    decoded = beams_of(frames, scenario.bs.antennas)
    scale = abs(decoded).max() / abs(sent).max()
    return np.allclose(decoded / scale, sent, rtol=1e-4, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize(("antennas", "users", "bands"), SIZES)
def test_every_width_decodes_or_is_warned_of(tmp_path, caplog, antennas, users, bands):
    caplog.set_level("WARNING")
    rng, cases, merged = np.random.default_rng(antennas), [], b""
    for compression, width in itertools.product(["bfp", "uncompressed"], range(2, 17)):
        levels = min(2 ** (width - 1), 256) - width % 2  # odd numbers of levels too
        keys = {"bs.antennas": antennas, "ue.count": users, "fronthaul.levels": levels}
        keys |= {"carrier.resource_blocks": bands, "frame.slots": 3}
        scenario = load_scenario(
            None, keys | {"oran.width": width, "oran.compression": compression}
        )
        indices = rng.integers(levels, size=(bands, antennas, users, 2), dtype=np.uint8)
        indices[0, 0, 0] = 0, levels - 1
        caplog.clear()
        check_capture(scenario, file := tmp_path / f"{compression}{width}.pcap", overwrite=False)
        with capturing(scenario, file) as tap:
            tap.precoder(0, 0.0, precoder_of(indices, 0.3, levels))
            tap.frame(0)
        merged += file.read_bytes()[24 if merged else 0 :]
        cases.append((scenario, indices, bool(caplog.records)))
    (tmp_path / "all.pcap").write_bytes(merged)
    decoded = iter(decode(tmp_path / "all.pcap", LENGTH, *WEIGHTS, scenario=scenario))
    version = subprocess.run(["tshark", "-v"], capture_output=True, text=True).stdout
    for scenario, indices, warned in cases:
        capture = budget(scenario)["capture"]
        frames = list(itertools.islice(decoded, capture["ethernet_frames"]))
        assert sum(column(frames, LENGTH)) == capture["captured_bytes"]
        flagged = bool(column(frames, EXPERT, str))
        if warned:
            assert scenario.oran.width != 16
            misread = flagged or (
                bands > 1 and not is_same_but_for_scale(frames, indices, scenario)
            )
            assert misread or "(Wireshark) 4.0." not in version
        else:
            assert not flagged
            assert is_same_but_for_scale(frames, indices, scenario)
    assert next(decoded, None) is None


@pytest.mark.slow
def test_a_runs_capture_holds_the_precoders_and_data_that_the_aas_applied(tmp_path):
    keys = SMALL | {"carrier.resource_blocks": 5, "carrier.blocks_per_precoder": 2}
    keys |= {"optimizer.scheme": "no_sesd"}
    keys |= {"optimizer.every_frames": 2, "optimizer.lead_frames": 1, "run.frames": 6}
    keys |= {"clock.compute_s": 123e-6, "frame.slots": 4, "frame.modulation": "64qam"}
    keys |= {"oran.user_plane": True, "oran.width": 16, "fronthaul.rate_bps": 1e9}
    s, file = load_scenario(None, keys), tmp_path / "run" / "fronthaul.pcap"
    ended = risemu_here("run", *flags(keys), "--out", tmp_path / "run", "--pcap", file, "--json")
    assert ended.returncode == 0, ended.stderr
    frames = decode(file, TIME, *SLOT, *WEIGHTS, *SAMPLES, scenario=s)
    assert column(frames, EXPERT, str) == []
    assert column(frames, TIME, float) == sorted(column(frames, TIME, float))

    updates = [frame for frame in frames if frame["bfwI"]]
    assert column(updates, TIME, float) == list(np.repeat([0.000123, 0.004123, 0.008123], 3))
    assert slots_of(updates) == list(np.repeat([6, 14, 22], 3))
    with np.load(tmp_path / "run" / "arrays.npz") as arrays:
        applied = arrays["W"][1::2].reshape(3, -1, 4, 3)
    for W, beams in zip(applied, np.split(beams_of(updates, 4), 3), strict=True):
        sent = W.transpose(2, 0, 1).reshape(-1, 4)
        np.testing.assert_allclose(beams / abs(beams).max(), sent / abs(sent).max(), atol=1e-4)

    slots = [slot for slot in range(4, 24) if slot % 4 >= 2]
    control = [frame for frame in frames if frame["beamId"]]
    assert sorted(slots_of(control)) == list(np.repeat(slots, 3))
    labels = symbol_labels(s, slot_payloads(s, slots))
    sent = constellation(6)[labels].reshape(10, -1, 3, 14, 12).transpose(0, 3, 2, 1, 4)
    samples = np.array(column(frames, "iSample", float)) + 1j * np.array(
        column(frames, "qSample", float)
    )
    samples /= np.sqrt(np.mean(abs(samples) ** 2) / np.mean(abs(sent) ** 2))
    np.testing.assert_allclose(samples, sent.ravel(), atol=0.01)


def test_both_planes_cover_each_block_of_100_mhz_once_for_each_layer(tmp_path):
    keys = {"oran.resource_blocks": 273, "oran.resource_blocks_per_precoder": 2, "ue.count": 2}
    keys |= {"bs.antennas": 64, "frame.slots": 4, "frame.symbols": 2, "oran.user_plane": True}
    s = load_scenario(None, keys | {"oran.width": 9})
    indices = np.random.default_rng(0).integers(4, size=(64, 2, 2))
    with capturing(s, tmp_path / "a.pcap") as tap:
        tap.precoder(0, 0.0, precoder_of(indices))
        tap.frame(0)
    fields = "sectionId", "startPrbc", "numPrbc", "startPrbu", "numPrbu", "startSymbolId"
    fields += "ru_port_id", "sequence_id", "symbolId", *SLOT, *WEIGHTS
    frames = decode(tmp_path / "a.pcap", *fields, scenario=s)
    assert column(frames, EXPERT, str) == []
    assert is_same_but_for_scale([f for f in frames if f["bfwI"]], np.array([indices] * 137), s)
    for layer in range(2):
        mine = [frame for frame in frames if frame["ru_port_id"] == [str(layer)]]
        control, user = ([f for f in mine if f[field]] for field in ("numPrbc", "numPrbu"))
        for plane in control, user:
            assert column(plane, "sequence_id") == list(range(len(plane)))
        assert {len(frame["numPrbu"]) for frame in user} == {1}
        named = blocks_of(control, "c")
        assert [block for block, _ in named] == 2 * list(range(273))
        assert blocks_of(user, "u") == 2 * named
        assert [b for b in column(control, "beamId") if b] == 2 * list(range(1 + layer, 275, 2))


def test_weights_that_come_early_leave_the_beams_in_use_alone(tmp_path):
    s = load_scenario(None, {"ue.count": 1, "frame.slots": 4, "optimizer.lead_frames": 2})
    with capturing(s, tmp_path / "a.pcap") as tap:
        for frame in range(6):
            tap.precoder(frame + 2, frame * 2e-3, precoder_of(np.zeros((4, 1, 2), int)))
            tap.frame(frame)
    frames = decode(tmp_path / "a.pcap", *SLOT, *WEIGHTS)
    slots_and_beams = list(zip(slots_of(frames), column(frames, "beamId"), strict=True))
    assert slots_and_beams[:6] == [(10, 1), (14, 2), (18, 3), (11, 1), (22, 1), (15, 2)]


def test_a_late_precoder_is_for_the_next_data_slot(tmp_path):
    s = load_scenario(None, {"ue.count": 1, "frame.slots": 5})
    with capturing(s, tmp_path / "a.pcap") as tap:
        for frame, time_s in enumerate([1.2e-3, 4.8e-3, 9e-3]):
            tap.precoder(frame, time_s, precoder_of(np.zeros((4, 1, 2), int)))
            tap.frame(frame)
    frames = decode(tmp_path / "a.pcap", *SLOT, *WEIGHTS)
    assert slots_of(frames) == [3, 4, 7, 8, 9, 12, 13, 14]
    assert slots_of([frame for frame in frames if frame["bfwI"]]) == [3, 12]


def test_a_sounding_and_a_flat_channels_spare_subcarriers_stay_empty(tmp_path):
    keys = {"ue.count": 1, "frame.slots": 4, "frame.symbols": 2, "frame.subcarriers": 14}
    keys |= {"csi.source": "pilots", "csi.patterns": 6, "optimizer.every_frames": 3}
    s = load_scenario(None, keys | {"oran.user_plane": True})
    with capturing(s, tmp_path / "a.pcap") as tap:
        tap.precoder(0, 1.6e-3, precoder_of(np.zeros((4, 1, 2), int)))
        for frame in range(6):
            tap.frame(frame)
    frames = decode(tmp_path / "a.pcap", *SLOT, *SAMPLES, scenario=s)
    assert column(frames, EXPERT, str) == []
    assert slots_of(frames) == list(np.repeat([6, 7, 10, 11, 18, 19, 22, 23], 3))
    used = np.reshape(column(frames, "iSample", float), (16, 24)) != 0
    assert (used == (np.arange(24) < 14)).all()


@pytest.mark.parametrize(
    ("keys", "in_subframe"),
    [
        ({"frame.slot_s": 125e-6}, 8),
        ({"frame.slot_s": 1e-5}, 2),
        ({"frame.slot_s": 0.004, "carrier.resource_blocks": 1, "carrier.spacing_hz": 15e3}, 1),
    ],
)
def test_slot_numbers_are_valid_and_counters_wrap(tmp_path, keys, in_subframe):
    s = load_scenario(None, keys | {"ue.count": 1, "frame.slots": 400, "frame.control_slots": 1})
    with capturing(s, tmp_path / "a.pcap") as tap:
        tap.precoder(51, 0.0, precoder_of(np.zeros((4, 1, 2), int)))
        tap.frame(51)
    frames = decode(tmp_path / "a.pcap", "sequence_id", *SLOT)
    assert column(frames, EXPERT, str) == []
    assert set(column(frames, "slotId")) == set(range(in_subframe))
    assert set(column(frames, "subframe_id")) == set(range(10))
    assert slots_of(frames, in_subframe) == [n % (2560 * in_subframe) for n in range(20401, 20800)]
    assert column(frames, "sequence_id") == [n % 256 for n in range(399)]
