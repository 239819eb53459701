"""Files as ports, and what is refused before a run."""

import json
import tarfile
import tracemalloc

import numpy as np
import pytest
import sigmf

from channel_emulator.radio.fitting import check_outputs, fit_to_radio
from channel_emulator.radio.ports import Annotation
from channel_emulator.radio.recordings import FileInput, create_output, open_recording
from radios import FRAME, ONE_UE, STILL, Rig, assert_same, gaussian, loaded, saved
from riscore import InputError, load_scenario

LOCAL = "tcp://127.0.0.1:2000"


def recorded(stem, content=bytes(8), encoding="utf-8", captures=({},), **fields):
    described = {"datatype": "cf32_le", "version": "1.0.0"} | fields
    meta = {
        "global": {f"core:{name}": value for name, value in described.items()},
        "captures": [{"core:sample_start": n} | more for n, more in enumerate(captures)],
        "annotations": [],
    }
    stem.with_suffix(".sigmf-data").write_bytes(bytes(content))
    (file := stem.with_suffix(".sigmf-meta")).write_text(json.dumps(meta), encoding)
    return file


def packed(archive, *metas):
    with tarfile.open(archive, "w") as tar:
        for file in (
            meta.with_suffix(end) for meta in metas for end in (".sigmf-meta", ".sigmf-data")
        ):
            tar.add(file, f"{file.stem}/{file.name}")
    return archive


def read(file, channel=0):
    port = FileInput("inputs.0", "", open_recording(file, "radio.inputs.0"), channel)
    samples = np.concatenate([port.take(1), port.take(port.available)])
    port.close()
    return samples.tolist()


@pytest.mark.parametrize("archive", [False, True])
@pytest.mark.parametrize(
    ("datatype", "digits"),
    [
        ("cf32_le", "0000003f 000080bf 00000000 0000803e"),
        ("cf32_be", "3f000000 bf800000 00000000 3e800000"),
        ("cf64_le", "000000000000e03f 000000000000f0bf 0000000000000000 000000000000d03f"),
        ("ci32_le", "00000040 00000080 00000000 00000020"),
        ("ci16_le", "0040 0080 0000 0020"),
        ("ci16_be", "4000 8000 0000 2000"),
        ("ci8", "40 80 00 20"),
        ("cu8", "c0 00 80 a0"),
    ],
)
def test_each_datatype_is_read_at_its_full_scale(tmp_path, datatype, digits, archive):
    file = recorded(tmp_path / "x", bytes.fromhex(digits), datatype=datatype)
    assert read(packed(tmp_path / "x.sigmf", file) if archive else file) == [0.5 - 1j, 0.25j]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_as_windows_saves_it_is_read_by_either_name(tmp_path, encoding):
    file = recorded(tmp_path / "x", np.array([1, 2j], "<c8"), encoding, description="5 µs")
    assert read(file) == read(file.with_suffix(".sigmf-data")) == [1, 2j]


def test_another_formats_header_and_trailer_are_left_out(tmp_path):
    (tmp_path / "x.dat").write_bytes(b"head" + np.array([1, 2j], "<c8").tobytes() + b"end")
    captures = [{"core:header_bytes": 4}]
    assert read(recorded(tmp_path / "x", captures=captures, dataset="x.dat", trailing_bytes=3)) == [
        1,
        2j,
    ]


def test_a_recordings_channels_are_the_layers_and_it_gives_rate_and_length(tmp_path):
    x = gaussian(3, FRAME + 1, 3)
    file = recorded(tmp_path / "x", x, num_channels=3, sample_rate=5e5)
    ports = {"radio.inputs": [file], "radio.outputs": ["", tmp_path / "y.cf32", ""]}
    rig = Rig(STILL | ports | {"radio.sample_rate_hz": None, "radio.noise": False})
    rig.play()
    assert (rig.scenario.radio.sample_rate_hz, rig.scenario.run.frames) == (5e5, 3)
    assert_same(loaded(tmp_path / "y.cf32"), x @ rig.gains()[0, 1])


@pytest.mark.parametrize(
    "make",
    [
        lambda stem: stem.with_suffix(".cf32"),
        lambda stem: saved(stem.with_suffix(".cf32"), []),
        lambda stem: saved(stem.with_suffix(".sigmf"), np.ones(999)),
        lambda stem: saved(stem.with_suffix(".sigmf-meta"), [1]),
        lambda stem: recorded(stem, bytes(12)),
        lambda stem: recorded(stem, datatype="rf32_le"),
        lambda stem: recorded(stem, datatype="complex"),
        lambda stem: recorded(stem, datatype=None),
        lambda stem: recorded(stem, num_channels=0),
        lambda stem: recorded(stem, num_channels=2, content=bytes(16)),
        lambda stem: recorded(stem, sample_rate="1e6"),
        lambda stem: recorded(stem, sample_rate=2e6),
        lambda stem: recorded(stem, bytes(32), captures=[{}, {"core:header_bytes": 8}]),
        lambda stem: packed(
            stem.with_suffix(".sigmf"), recorded(stem), recorded(stem.parent / "z")
        ),
        lambda stem: packed(stem.with_suffix(".sigmf"), recorded(stem, sample_rate="fast")),
    ],
)
def test_an_unusable_file_is_refused_by_its_port(tmp_path, make):
    ports = {"radio.inputs": [make(tmp_path / "x")], "radio.outputs": [""]}
    with pytest.raises(InputError, match=r"radio\.inputs"):
        fit_to_radio(load_scenario(overrides=ONE_UE | ports))


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"inputs": [LOCAL, "tcp://127.0.0.1:2001"]}, "radio.inputs"),
        ({"inputs": []}, "radio.inputs"),
        ({"inputs": [LOCAL] * 3}, "radio.inputs.1"),
        ({"inputs": ["ipc://samples"]}, "radio.inputs.0"),
        ({"inputs": ["127.0.0.1:2000"]}, "radio.inputs.0"),
        ({"inputs": ["tcp://*:2000"]}, "radio.inputs.0"),
        ({"inputs": ["x.sigmf.gz"]}, "radio.inputs.0"),
        ({"inputs": ["tcp://192.0.2.1:2000"]}, "network.insecure"),
        ({"outputs": ["tcp://*:2101", "", ""]}, "network.insecure"),
        ({"outputs": [LOCAL, "", ""]}, "radio.outputs.0"),
        ({"outputs": ["y.cf32"]}, "radio.outputs"),
        (
            {"uplink_inputs": ["tcp://127.0.0.1:2102"], "uplink_outputs": [""]},
            "radio.uplink_inputs",
        ),
        ({"uplink_inputs": ["tcp://127.0.0.1:2102", "", ""]}, "radio.uplink_outputs"),
        ({"sample_rate_hz": None}, "radio.sample_rate_hz"),
    ],
)
def test_ports_that_cannot_work_are_refused(keys, named):
    radio = {"inputs": [LOCAL], "outputs": ["", "", "y.cf32"]} | keys
    with pytest.raises(InputError, match=named):
        fit_to_radio(load_scenario(overrides=STILL | {f"radio.{k}": v for k, v in radio.items()}))


def test_no_file_is_replaced_unasked_and_no_input_ever(tmp_path):
    def check(output, overwrite):
        ports = {"radio.inputs": [recorded(tmp_path / "x")], "radio.outputs": [output]}
        check_outputs(load_scenario(overrides=ONE_UE | ports), None, overwrite)

    old = saved(tmp_path / "old.cf32", [1])
    check(old, True)
    for refused in (old, False), (tmp_path / "x.sigmf-data", True), ("{out}/y.cf32", True):
        with pytest.raises(InputError, match=r"radio\.outputs\.0"):
            check(*refused)


@pytest.mark.parametrize("name", ["y.sigmf-meta", "y.sigmf"])
def test_an_output_is_valid_sigmf(tmp_path, name):
    output = create_output("outputs.0", name, tmp_path / name, 2e6)
    output.give(x := gaussian(3, 100))
    for sample in 10, 40:
        output.annotate(Annotation(sample, "surface", ""))
        (meta,) = tmp_path.rglob("*.sigmf-meta")
        sigmf.validate.validate(json.loads(meta.read_text()))  # as a killed run leaves it
    output.close()
    found = sigmf.fromfile(tmp_path / name)
    found.validate()
    spans = [(a["core:sample_start"], a["core:sample_count"]) for a in found.get_annotations()]
    assert (spans, found.sample_rate) == ([(10, 30), (40, 60)], 2e6)
    assert (found.read_samples() == x).all()
    assert not list(tmp_path.glob("*.part"))


def test_files_stream(tmp_path):
    with (file := tmp_path / "x.cf32").open("wb") as stream:
        stream.truncate(8 * 4_000_000)
    ports = {"radio.inputs": [file], "radio.outputs": [tmp_path / "y.sigmf"]}
    rig = Rig(ONE_UE | ports | {"frame.slot_s": 0.1})
    tracemalloc.start()
    samples, peak_bytes = rig.play()["samples"], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert samples == 4_000_000
    assert peak_bytes < file.stat().st_size / 3
