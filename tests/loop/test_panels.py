"""Several surfaces, with all nodes in one process."""

import numpy as np
import pytest

from in_memory import Wiring, emulate
from riscore import load_scenario

RNG = np.random.default_rng(3)
H, G = (1e-3 * (RNG.normal(size=(*shape, 2)) @ [1, 1j]) for shape in [(16, 4), (3, 16)])


def turning(time_s, frequencies_hz):
    return H * np.exp(40j * time_s * np.arange(16))[:, None], G


ONE = {"ris.rows": 4, "ris.columns": 4, "run.frames": 6, "channel.model": turning}
TWO = ONE | {"panels.west.ris.rows": 3, "panels.east.ris.rows": 1}
EAST, WEST = slice(0, 4), slice(4, 16)
PILOTS = {"csi.source": "pilots", "optimizer.every_frames": 2}


def thetas(results):
    return np.array([result.applied["theta"] for result in results])


@pytest.mark.parametrize("keys", [{}, {"ris.bits": 3, "optimizer.lead_frames": 1}, PILOTS])
def test_two_panels_give_the_results_of_one_surface_with_all_their_elements(keys):
    one, two = emulate(ONE | keys), emulate(TWO | keys)
    np.testing.assert_array_equal(thetas(two), thetas(one))
    np.testing.assert_allclose(two.per_ue("mse_measured"), one.per_ue("mse_measured"))
    designs = len(one.designs())
    for name in "east", "west":
        assert two.link_count(f"ris_link.{name}", "delivered") == designs
        assert two.event_count(f"ris_controller.{name}", "received") == designs


def test_a_late_link_affects_only_its_own_elements():
    on_time, late = emulate(TWO), emulate(TWO | {"panels.west.ris_link.delay_s": 0.02})
    np.testing.assert_array_equal(thetas(late)[:, EAST], thetas(on_time)[:, EAST])
    np.testing.assert_array_equal(thetas(late)[2:, WEST], thetas(on_time)[:-2, WEST])
    assert (thetas(late)[:2, WEST] == 1).all()
    assert [late.link_count(f"ris_link.{name}", "late") for name in ("east", "west")] == [0, 4]


def test_each_panel_has_its_own_states_faults_and_losses():
    own = {"panels.east.surface.states": [[-6, 0], [-6, 90]], "ris_link.loss": 0.5}
    own |= {"panels.west.surface.stuck_elements": [[0, 1]], "run.frames": 20}
    results = emulate(TWO | own)
    assert set(np.round(thetas(results)[:, EAST], 2).ravel()) == {0.5, 0.5j}
    assert set(np.round(thetas(results)[:, WEST], 2).ravel()) == {1, -1}
    np.testing.assert_allclose(thetas(results)[:, WEST.start], -1, atol=1e-12)
    east, west = (
        [result.reports[0].links[f"ris_link.{name}"].counts.get("lost", 0) for result in results]
        for name in ("east", "west")
    )
    assert east != west


@pytest.mark.parametrize("table", ["stored", "sent"])
def test_panels_that_differ_are_sounded_together(table):
    keys = PILOTS | {"csi.table": table, "channel.model": lambda time_s, frequencies_hz: (H, G)}
    keys |= {
        "panels.east.surface.states": [[-1, 0], [-3, 160]],
        "panels.east.surface.switching_s": 2e-4,
        "panels.west.ris.group_columns": 2,
        "panels.west.ris_link.delay_s": 0.003,
        "csi.bits": 14,
    }
    results = emulate(TWO | keys)
    assert results.nmse_db() < -25
    for name in "east", "west":
        assert results.event_count(f"ris_controller.{name}", "patterns_missed") == 0


@pytest.mark.slow
def test_a_panel_with_a_board_takes_its_time_and_the_other_does_not_wait():
    board = {"board.driver": "opensourceris", "ris.rows": 16, "ris.columns": 16}
    keys = {f"panels.west.{key}": value for key, value in board.items()}
    keys |= {"panels.east.ris.rows": 1, "run.frames": 2, "optimizer.scheme": "random_ris"}
    wiring = Wiring(load_scenario(None, keys | {"board.timeout_s": 10}))
    try:
        results = wiring.run()
    finally:
        wiring.close()
    assert results.event_count("ris_controller.west", "board_confirmed") == 2
    assert [results.link_count(f"ris_link.{name}", "late") for name in ("east", "west")] == [0, 2]
