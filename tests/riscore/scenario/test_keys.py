"""Keys beyond the fixed ones: parts of lists, derived keys, [user], [panels] and [[changes]]."""

import math
import pickle
import re

import numpy as np
import pytest

from riscore import InputError, Scenario, load_scenario
from riscore.scenario.keys import KEYS
from riscore.scenario.loading import parse_assignment
from riscore.scenario.traits import LIVE
from riscore.scenario.writing import change_to_toml, to_toml

SCENE = {"channel.model": "scene", "ue.positions_m": [[1, 9, 1.5], [4, 12, 1.5]]}
EVERYTHING = SCENE | {
    "run.frames": "forever",
    "ue.noise_figure_db": 7,
    "user.rounds": 3,
    "user.a name": ["é", 0.1, True],
    "user.adam.rate": 0.5,
    "panels.west.ris.elements": 32,
    "panels.west.ris.position_m.x": "-40m",
    "panels.East": {},
    "changes": [
        {"frame": 5, "set": {"ue.positions_m.1.x": 9, "panels.East.ris_link.loss": "30%"}},
        {"frame": 2, "feedback_sinr_db": [1, 2]},
        {"frame": 7, "set": {"optimizer": {"deadline_s": "none"}}},
    ],
}


def scenario(keys):
    return load_scenario(overrides=keys)


@pytest.mark.parametrize("comments", [False, True])
def test_a_written_scenario_holds_them_all_and_plays_without_a_warning(tmp_path, caplog, comments):
    written, file = scenario(EVERYTHING), tmp_path / "s.toml"
    file.write_text(to_toml(written, comments=comments), encoding="utf-8")
    read = load_scenario(file)
    assert read.to_keys() == written.to_keys() == pickle.loads(pickle.dumps(read)).to_keys()
    assert scenario(written.to_keys()).to_keys() == written.to_keys()
    assert (list(read.ignored()), caplog.text) == ([], "")

    steered = read.with_change(9, {"bs.power_dbm": "100mW"})
    with file.open("a", encoding="utf-8") as stream:
        stream.write(change_to_toml(steered.changes[-1]))
    assert load_scenario(file).at(9).bs.power_dbm == 20


def test_a_part_changes_the_list_as_it_stood(tmp_path):
    (file := tmp_path / "s.toml").write_text("ris.position_m = [1, 2, 3]\nbs.position_m.z = 25")
    found = load_scenario(file, dict([parse_assignment("ris.position_m.y=50cm")]) | SCENE)
    assert (found.ris.position_m, found.bs.position_m[2]) == ((1, 0.5, 3), 25)
    moved = found.with_overrides({"ue.positions_m.1.y": np.float64(7)})
    assert moved.ue.positions_m == ((1, 9, 1.5), (4, 7, 1.5))
    assert moved.value("ue.positions_m.1.y") == 7


@pytest.mark.parametrize(
    ("keys", "shape"),
    [
        ({"ris.elements": 100}, (10, 10)),
        ({"ris.elements": 128}, (8, 16)),
        ({"ris.elements": 13}, (1, 13)),
        ({"ris.elements": 36, "ris.group_rows": 4}, (4, 9)),
        ({"ris.elements": 36, "ris.columns": 2}, (18, 2)),
    ],
)
def test_elements_make_the_squarest_surface(keys, shape):
    ris = scenario({"ris.rows": 4}).with_overrides(keys).ris
    assert (ris.rows, ris.columns, ris.elements) == (*shape, keys["ris.elements"])


@pytest.mark.parametrize(("blocks", "hz"), [(None, 360e3), (51, 18.36e6)])
def test_a_noise_figure_gives_the_noise_of_the_whole_width(blocks, hz):
    figured = scenario({"ue.noise_dbm": -80}).with_overrides({"ue.noise_figure_db": 7})
    found = figured.with_overrides({"carrier.resource_blocks": blocks})
    assert found.ue.noise_w == pytest.approx(10 ** ((-174 + 7 - 30) / 10) * hz, rel=1e-12, abs=0)
    assert found.with_overrides({"ue.noise_dbm": -90}).ue.noise_dbm == -90


def test_a_noise_beside_its_figure_and_a_key_of_another_model_are_named(caplog):
    found = scenario(SCENE | {"ue.noise_dbm": -80, "ue.noise_figure_db": 0, "ue.distance_m.0": 5})
    assert found.ue.noise_dbm == pytest.approx(-174 + 10 * math.log10(360e3))
    assert "ue.noise_dbm" in caplog.text
    assert [warning.split()[0] for warning in found.ignored()] == ["ue.distance_m"]


def test_positions_give_the_count_over_an_earlier_one():
    assert scenario({"ue.count": 5}).with_overrides(SCENE).ue.count == 2
    listed = scenario(Scenario().to_keys() | SCENE | {"ue.noise_figure_db": 0})
    assert (listed.ue.count, listed.ue.noise_figure_db) == (2, 0)


def test_a_mistyped_panel_and_a_key_that_every_panel_overrides_are_named(caplog):
    two = scenario({"panels.north.ris.rows": 2, "panels.south.ris.rows": 3, "ris.rows": 4})
    assert [warning.split()[0] for warning in two.ignored()] == ["ris.rows"]
    two.with_overrides({"panels.east.ris.rows": 2})
    assert not caplog.text
    two.with_overrides({"panels.suoth.ris.rows": 2})
    assert "panels.south" in caplog.text


def test_an_endless_run_keeps_no_arrays_unless_asked_and_a_radio_has_no_end():
    assert not scenario({"run.frames": "forever"}).run.arrays
    assert scenario({"run.frames": "forever", "run.arrays": True}).run.arrays
    radio = scenario({"radio.inputs": "[in.cf32]", "carrier.resource_blocks": 6})
    assert (radio.run.endless, radio.carrier.bands) == (True, 1)
    assert radio.with_overrides({"radio.inputs": []}).run.frames == 20


def test_panels_are_joined_in_alphabetical_order():
    found = scenario(EVERYTHING | {"ris.rows": 2, "panels.west.ris.group_rows": 2})
    assert [(p.node, p.elements, p.groups) for p in found.surfaces] == [
        ("ris_controller.East", slice(0, 16), slice(0, 16)),
        ("ris_controller.west", slice(16, 48), slice(16, 32)),
    ]
    assert (found.ris.elements, found.ris.groups) == (48, 32)
    assert list(found.links) == ["fronthaul", "ris_link.East", "ris_link.west"]
    assert found.with_overrides({"panels.west": "none"}).ris.elements == 16


def test_user_keys_are_read_as_given_and_remembered():
    found = scenario(EVERYTHING)
    user = found.with_overrides({"run.seed": 1}).user
    assert (user["rounds"], user["adam"], user.get("other", 4)) == (3, {"rate": 0.5}, 4)
    assert "rounds" in found.user.read
    assert "a name" not in found.user.read
    user["a name"].clear()
    assert user["a name"] == ["é", 0.1, True]
    with pytest.raises(KeyError, match=re.escape("user.round:")):
        user["round"]


def test_each_frame_has_the_changes_up_to_it_in_any_order_of_asking():
    rng = np.random.default_rng(0)
    frames = rng.integers(1000, size=600).tolist()
    changes = [{"frame": f, "set": {"ue.noise_dbm": -n / 10}} for n, f in enumerate(frames)]
    found = scenario({"changes": changes})
    for frame in rng.integers(1000, size=30).tolist():
        due = [(f, n) for n, f in enumerate(frames) if f <= frame]
        assert found.at(frame).ue.noise_dbm == (-max(due)[1] / 10 if due else -100)


def test_a_live_change_chooses_only_among_the_named_schemes(tmp_path):
    (tmp_path / "a.py").write_text("def f(seen): pass")
    (file := tmp_path / "s.toml").write_text(
        '[[changes]]\nframe = 3\nset = { "optimizer.scheme" = "a.py:f" }'
    )
    held = load_scenario(file).with_code()
    again = held.with_change(5, {"optimizer.scheme": "Joint"})
    again = again.with_change(6, {"optimizer.scheme": "a.py:f"})
    assert again.at(5).optimizer.scheme == "joint"
    assert again.at(6).code["optimizer.scheme"].source == b"def f(seen): pass"
    for other in f"{tmp_path}/a.py:g", "os:getcwd", "continuous", print:
        with pytest.raises(InputError, match=re.escape("optimizer.scheme")):
            held.with_change(5, {"optimizer.scheme": other})
    (tmp_path / "a.py").write_text("def f(seen): return")
    key = "optimizer.scheme"
    assert load_scenario(file).with_code().hashes(key) != held.hashes(key)


@pytest.mark.parametrize("key", [name for name, key in KEYS.items() if LIVE not in key.traits])
def test_any_other_key_cannot_change(key):
    with pytest.raises(InputError, match=re.escape(key)):
        Scenario().with_change(1, {key: Scenario().value(key)})


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"ue.positions_m.0.x": 1}, "ue.positions_m"),
        ({"ris.position_m.3": 1}, "ris.position_m.3"),
        ({"ris.position_m.w": 1}, "ris.position_m.w"),
        ({"ris.position_m.x": "5ms"}, "ris.position_m"),
        ({"ris.elements": 0}, "ris.elements"),
        ({"ris.elements": [4]}, "ris.elements"),
        ({"ris.elements": 10, "ris.rows": 3}, "ris.rows"),
        ({"ris.facing": [0, 0, 0]}, "ris.facing"),
        (SCENE | {"ue.count": 4}, "ue.count"),
        (SCENE | {"ue.velocities_mps": [[0, 0, 0]]}, "ue.velocities_mps"),
        ({"user.a": float("nan")}, "user.a"),
        ({"user.a": object()}, "user.a"),
        ({"panels.a.ris.bits": 2, "panels.b": {}}, "panels.a.ris.bits"),
        ({"panels.a.ris.rows": 0}, "panels.a: ris.rows"),
        ({"panels.a.bs.antennas": 2}, "panels.a.bs.antennas"),
        ({"panels.a b.ris.rows": 2}, "panels.a b"),
        ({"panels.a": 3}, "panels.a"),
        ({"ris_link.east.loss": 1}, "panels.east.ris_link.loss"),
        ({f"panels.p{n}": {} for n in range(33)}, "32"),
        ({"panels.a.ris.elements": 16384, "panels.b": {}}, "16384"),
        ({"changes": 3}, "changes"),
        ({"changes": [{"set": {"ris_link.loss": 0}}]}, "frame"),
        ({"changes": [{"frame": 1, "ris_link.loss": 0}]}, "ris_link.loss"),
        ({"changes": [{"frame": 1, "set": {"ris_link.loss": 2}}]}, "ris_link.loss"),
        ({"changes": [{"frame": 1, "set": {"panels.a.ris_link.loss": 1}}]}, "panels.a"),
        ({"changes": [{"frame": 1, "set": {"scene.walls": [[0, 0, 1, 1, 3]]}}]}, "scene.walls"),
        ({"changes": [{"frame": 1, "feedback_sinr_db": [1]}]}, "sinr_db"),
        (SCENE | {"changes": [{"frame": 1, "set": {"ue.positions_m": [[1, 2, 3]]}}]}, "positions"),
    ],
)
def test_bad_input_is_named(keys, named):
    with pytest.raises(InputError, match=re.escape(named)):
        scenario(keys)
