"""The surface's states and faults, and the settings that describe them."""

import json

import msgpack
import numpy as np
import pytest

from bbu.observation import Observation
from harness import write_scenario
from naming import naming
from riscore import InputError, load_scenario
from riscore.radio.surface import design_surface, measured_states, settling_s, true_reflection
from riscore.scenario.model import from_keys

BOARD = {"board.driver": "opensourceris", "ris.rows": 16, "ris.columns": 16}
LARGE = {"ris.rows": 64, "ris.columns": 64}


def reflections(keys):
    """θ with every group at code 0, then at code 1, and so on."""
    scenario = load_scenario(None, keys)
    codes = np.arange(2**scenario.ris.bits)[:, None].repeat(scenario.ris.groups, axis=1)
    return true_reflection(scenario, codes)


def test_the_default_surface_is_exactly_ideal():
    assert (reflections({"ris.bits": 2}).T == [1, 1j, -1, -1j]).all()


def test_groups_share_a_code_row_by_row():
    keys = {"ris.rows": 4, "ris.columns": 6, "ris.group_rows": 2, "ris.group_columns": 3}
    theta = true_reflection(load_scenario(None, keys | {"ris.bits": 2}), np.array([0, 1, 2, 3]))
    top, bottom = [1, 1, 1, 1j, 1j, 1j], [-1, -1, -1, -1j, -1j, -1j]
    assert theta.tolist() == top + top + bottom + bottom


def test_states_are_amplitude_decibels_and_degrees():
    scenario = load_scenario(None, {"surface.states": [[-20, 90], [-6.0206, -180]]})
    assert measured_states(scenario.surfaces[0]) == pytest.approx([0.1j, -0.5], abs=1e-6)


@pytest.mark.parametrize(
    ("ghz", "off_db", "on_db", "off_deg", "on_deg"),
    [  # the published curves, whose phases are those of each state by itself
        ("5.15", -1.75, -4.78, -57.5, 47.5),
        ("5.3", -2.37, -2.70, -82.0, 27.4),
        ("5.53", -5.11, -1.82, -170.1, 9.3),
        ("5.7", -3.92, -2.07, 115.2, -2.0),
        ("5.875", -1.89, -3.19, 75.4, -16.7),
    ],
)
def test_presets_follow_the_published_curves(ghz, off_db, on_db, off_deg, on_deg):
    off, on = measured_states(
        load_scenario(None, {"surface.preset": f"opensourceris_{ghz}ghz"}).surfaces[0]
    )
    assert 20 * np.log10(np.abs([off, on])) == pytest.approx([off_db, on_db])
    assert abs(np.angle(on / off * np.exp(1j * np.radians(off_deg - on_deg)), deg=True)) < 0.5


def test_the_bbu_knows_the_measured_states_only_if_told_and_never_the_faults():
    keys = {"surface.states": [[0, 0], [0, 90]], "surface.phase_error_deg": 30}
    assert Observation(load_scenario(None, keys), 0, None).states.tolist() == [1, -1]
    told = load_scenario(None, keys | {"optimizer.states": "measured"})
    assert Observation(told, 0, None).states == pytest.approx([1, 1j])


def test_phase_errors_have_their_spread_and_are_independent_between_states():
    ratio = reflections(LARGE | {"surface.phase_error_deg": 10}) / reflections(LARGE)
    errors = np.angle(ratio, deg=True)
    assert abs(ratio) == pytest.approx(1)
    assert errors.std(axis=1) == pytest.approx([10, 10], abs=0.4)
    assert abs(np.corrcoef(errors)[0, 1]) < 0.06


def test_a_greater_stuck_fraction_only_adds_stuck_elements():
    few, many = (reflections(LARGE | {"surface.stuck_fraction": share}) for share in (0.125, 0.25))
    stuck = few[0] == few[1]
    assert (stuck.sum(), (many[0] == many[1]).sum()) == (512, 1024)
    assert (few[:, stuck] == many[:, stuck]).all()
    assert set(few[0, stuck]) == {1, -1}


def test_a_listed_element_is_stuck_alone_in_its_group():
    keys = {"ris.rows": 2, "ris.columns": 2, "ris.group_columns": 2}
    theta = reflections(keys | {"surface.stuck_elements": [[1, 1], [2, 0]]})
    assert theta.tolist() == [[1, -1, 1, 1], [-1, -1, 1, -1]]


@pytest.mark.parametrize("fault", [{"surface.phase_error_deg": 5}, {"surface.stuck_fraction": 0.5}])
def test_faults_follow_the_seed_alone(fault):
    first = reflections(fault)
    assert (first == reflections(fault | {"ris.azimuth_deg": 0, "bs.power_dbm": 0})).all()
    assert (first != reflections(fault | {"run.seed": 1})).any()


def test_settling_adds_the_wire_time_to_the_switching_time():
    keys = {"surface.switching_s": 0.001}
    assert settling_s(load_scenario(None, keys).surfaces[0]) == 0.001
    assert settling_s(load_scenario(None, keys | BOARD).surfaces[0]) == pytest.approx(0.00725)
    reading = load_scenario(None, keys | BOARD | {"board.read_back": True})
    assert settling_s(reading.surfaces[0]) == pytest.approx(0.013934, abs=1e-6)


def test_a_real_surface_survives_toml_json_and_msgpack(tmp_path):
    keys = BOARD | {
        "surface.states": [[-0.1, 1 / 3], [-3, -170]],
        "surface.stuck_elements": [[3, 1]],
    }
    scenario = load_scenario(None, keys)
    stored = scenario.to_keys()
    assert from_keys(json.loads(json.dumps(stored))) == scenario
    assert msgpack.unpackb(msgpack.packb(stored)) == stored
    assert load_scenario(write_scenario(tmp_path / "s.toml", keys)) == scenario


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"board.driver": "opensourceris"}, ["ris.rows = 16", "ris.columns = 16", 8]),
        (BOARD | {"ris.rows": 8, "ris.columns": 32}, ["board.driver", "ris.rows = 16", 32]),
        (BOARD | {"ris.bits": 2}, ["ris.bits = 1", 2]),
        ({"board.port": "/dev/ttyUSB0"}, ["board.port", "board.driver", "opensourceris"]),
        (BOARD | {"board.port": ""}, ["board.port = ''", '"emulated"']),
        ({"surface.preset": "opensourceris_5.3ghz", "ris.bits": 2}, ["ris.bits = 2", 4]),
        ({"surface.states": []}, ["surface.states", 0, 2]),
        ({"surface.states": [1, -1]}, ["surface.states", "[gain_db, phase_deg]"]),
        ({"surface.states": [[0, 0], [float("nan"), 0]]}, ["surface.states", "[nan, 0]"]),
        (
            {"surface.states": [[0, 0], [0, 9]], "surface.preset": "opensourceris_5.3ghz"},
            ["surface.states", "surface.preset"],
        ),
        ({"surface.stuck_elements": [[64, 0]]}, ["surface.stuck_elements", "[64, 0]", 63]),
        ({"surface.stuck_elements": [[0, 2]]}, ["surface.stuck_elements", "[0, 2]", 1]),
        ({"surface.stuck_elements": [[5, 0], [5, 1]]}, ["surface.stuck_elements", "twice"]),
    ],
)
def test_a_misfit_is_refused(keys, named):
    with pytest.raises(InputError, match=naming(*named)):
        load_scenario(None, keys)


def test_a_channel_file_may_still_give_the_boards_shape():
    unsized = load_scenario(None, {"board.driver": "opensourceris", "channel.file": "draws.npz"})
    assert unsized.with_overrides({"ris.rows": 16, "ris.columns": 16}).ris.elements == 256
    with pytest.raises(InputError, match=r"board\.driver.*ris\.rows"):
        unsized.with_overrides({"ris.rows": 8, "ris.columns": 8})


def test_each_panel_has_its_own_groups_states_and_faults():
    keys = {
        "ris.rows": 2,
        "ris.columns": 4,
        "optimizer.states": "measured",
        "panels.a.ris.group_columns": 2,
        "panels.a.surface.states": [[0, 0], [0, 90]],
        "panels.b.ris.columns": 1,
        "panels.b.surface.stuck_elements": [[1, 0]],
    }
    scenario, codes = load_scenario(None, keys), np.array([0, 1, 1, 0, 1, 1])
    meant = [1, 1, 1j, 1j, 1j, 1j, 1, 1, -1, -1]
    assert design_surface(scenario).theta(codes) == pytest.approx(meant)
    assert true_reflection(scenario, codes) == pytest.approx([*meant[:-1], 1])
    assert Observation(scenario, 0, None).states[[0, 9], 1] == pytest.approx([1j, -1])
    twins = load_scenario(None, {"surface.phase_error_deg": 9, "panels.a": {}, "panels.b": {}})
    assert len(set(true_reflection(twins, np.zeros(128, int)))) == 128
