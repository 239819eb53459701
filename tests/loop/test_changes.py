"""[[changes]] and orders, with all nodes in one process."""

import numpy as np
import pytest

from harness import SMALL
from in_memory import Wiring, emulate
from naming import names
from riscore import InputError, load_scenario
from riscore.radio.schedule import Schedule
from riscore.runtime.node import Order
from risemu import Stepper

QUICK = SMALL | {"run.frames": 8, "run.samples": False, "optimizer.scheme": "no_sesd"}
STILL = QUICK | {"channel.doppler_hz": 0}
SCENE = QUICK | {"channel.model": "scene", "ue.positions_m": [[5, 20, 1.5], [-5, 25, 1.5]]}
PILOTS = {"csi.source": "pilots", "optimizer.every_frames": 2, "channel.doppler_hz": 2}


def changed(keys, frame, values):
    return emulate(keys | {"changes": [{"frame": frame, "set": values}]})


def outcome(results):
    """All that a folder's tables would hold."""
    return [
        (
            result.reception.mse_measured.tolist(),
            [{name: link.counts for name, link in r.links.items()} for r in result.reports],
            [design.report.frame for design in result.designs],
        )
        for result in results
    ]


@pytest.mark.slow
@pytest.mark.parametrize("lead", [0, 2])
@pytest.mark.parametrize(
    ("keys", "values"),
    [
        (QUICK, {"bs.power_dbm": 40}),
        (QUICK, {"ue.noise_dbm": -110}),
        (QUICK, {"ue.noise_figure_db": 3}),
        (QUICK, {"optimizer.scheme": "sesd"}),
        (QUICK, {"optimizer.weights": [9, 1, 0]}),
        (
            QUICK | {"optimizer.scheme": "joint", "optimizer.effort": 0.001},
            {"optimizer.effort": 0.03},
        ),
        (QUICK, {"surface.stuck_elements": [[0, 1], [1, 0], [2, 1], [3, 0], [4, 1]]}),
        (QUICK, {"surface.stuck_fraction": 0.5}),
        (SCENE, {"ue.positions_m.0.x": 9}),
        (SCENE, {"scene.walls": [[-50, 15, 50, 15, 10]]}),
    ],
)
def test_from_its_frame_on_a_change_gives_the_run_that_always_had_it(keys, values, lead):
    keys = keys | {"optimizer.lead_frames": lead}
    before, after = emulate(keys).per_ue("mse"), emulate(keys | values).per_ue("mse")
    found = changed(keys, 4, values).per_ue("mse")
    assert not np.allclose(before[4:], after[4:])
    np.testing.assert_array_equal(found[:4], before[:4])
    settled = 4 + lead * (keys.get("channel.model") == "scene")  # until then the CSI was older
    np.testing.assert_allclose(found[settled:], after[settled:], rtol=1e-6)


@pytest.mark.slow
def test_the_csis_error_changes():
    clean, noisy = emulate(QUICK), emulate(QUICK | {"csi.error_db": 0})
    found = changed(QUICK, 4, {"csi.error_db": 0}).per_ue("mse")
    np.testing.assert_array_equal(found, [*clean.per_ue("mse")[:4], *noisy.per_ue("mse")[4:]])


def test_a_ue_sets_off_from_where_it_stands():
    results = changed(SCENE, 4, {"ue.velocities_mps": [[10, 0, 0], [0, 0, 0]]})
    x_m = [result.positions_m[0, 0] for result in results]
    np.testing.assert_allclose(x_m, [5] * 4 + [5.095, 5.195, 5.295, 5.395])


def test_a_live_change_that_puts_a_ue_behind_the_surface_draws_one_warning(caplog):
    with Stepper(load_scenario(overrides=SCENE)) as stepper:
        stepper.set({"ue.positions_m.1.y": 30})
        assert not caplog.messages
        frame = stepper.set({"ue.positions_m.1.y": -30})
        stepper.set({"bs.power_dbm": 20})
    (warning,) = caplog.messages
    assert names(warning, f"frame {frame}", "ue.positions_m.1", "ris.facing")


def test_the_power_changes_at_its_frame_although_no_design_is_due():
    results = changed(STILL | {"optimizer.every_frames": 100}, 3, {"bs.power_dbm": 20})
    power_w = np.array([result.reception.power_w for result in results])
    np.testing.assert_allclose(power_w / power_w[0], [1] * 3 + [0.1] * 5)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["fronthaul", "ris_link", "uplink"])
@pytest.mark.parametrize(
    ("values", "fate"), [({"loss": 1}, "lost"), ({"bit_error_rate": 0.2}, "corrupt")]
)
def test_a_links_faults_begin_with_their_frame(link, values, fate):
    keys = QUICK | PILOTS | {"fronthaul.lookahead_frames": 0, "run.samples": True}
    results = changed(keys, 4, {f"{link}.{key}": value for key, value in values.items()})
    counts = [result.reports[0].links[link].counts for result in results]
    assert not any(count.get(fate) for count in counts[:4])
    assert sum(count.get("delivered", 0) for count in counts[:4]) > 0
    assert sum(count.get("delivered", 0) for count in counts[4:]) == 0
    assert counts[4][fate] > 0


@pytest.mark.parametrize(
    ("values", "least_s", "most_s"),
    [
        ({"ris_link.delay_s": 0.003}, 0.003152, 0.003152),
        ({"ris_link.rate_bps": "100k"}, 0.00152, 0.00152),
        ({"ris_link.jitter_s": 0.005}, 0.000153, 0.005152),
    ],
)
def test_a_links_timing_changes(values, least_s, most_s):
    """A configuration has 19 bytes on the wire."""
    delays_s = [r.reports[0].links["ris_link"].delay_s for r in changed(QUICK, 4, values)]
    assert delays_s[:4] == pytest.approx([0.000152] * 4)
    assert all(least_s - 1e-9 <= delay_s <= most_s + 1e-9 for delay_s in delays_s[4:])


@pytest.mark.slow
def test_a_packet_that_a_dead_link_holds_leaves_once_the_rate_is_back():
    results = changed(QUICK | {"ris_link.rate_bps": 1}, 4, {"ris_link.rate_bps": 1e6})
    assert results.link_count("ris_link", "delivered") == 5


@pytest.mark.slow
@pytest.mark.parametrize("table", ["stored", "sent"])
def test_a_new_interval_waits_for_the_sounding_that_is_under_way(table):
    """A sounding of 16 patterns that settle for 1 ms each lasts into its second frame."""
    keys = STILL | {"csi.source": "pilots", "csi.table": table, "surface.switching_s": 0.001}
    keys |= {"run.frames": 20, "optimizer.every_frames": 5, "ue.power_dbm": 50}
    changes = [
        {"frame": 6, "set": {"optimizer.every_frames": 3}},
        {"frame": 7, "set": {"optimizer.every_frames": 2}},
        {"frame": 13, "set": {"optimizer.every_frames": 8}},
    ]
    results = emulate(keys | {"changes": changes})
    assert [design.report.frame for design in results.designs()] == [0, 5, 8, 10, 12, 16]
    assert results.nmse_db() < -25
    assert results.event_count("ris_controller", "patterns_missed") == 0
    with pytest.raises(InputError, match=r"optimizer\.every_frames = 1"):
        Schedule(load_scenario(None, keys).with_change(9, {"optimizer.every_frames": 1})).check()


def listening(heard):
    def design(seen):
        heard.append((seen.frame, seen.scenario.user["gain"], seen.feedback_sinr_db))
        return np.full((4, 3), 0.1), np.ones(16)

    return design


@pytest.mark.slow
@pytest.mark.parametrize("lead", [0, 2])
def test_a_design_sees_the_users_keys_and_outside_reports_from_their_frames(lead):
    heard = []
    changes = [{"frame": 4, "set": {"user.gain": 2}}, {"frame": 5, "feedback_sinr_db": [1, 2, 3]}]
    keys = {"user.gain": 1, "optimizer.scheme": listening(heard), "optimizer.lead_frames": lead}
    emulate(QUICK | keys | {"changes": changes})
    assert [frame for frame, *_ in heard] == list(range(lead, 8))
    for frame, gain, sinr_db in heard:
        assert gain == 1 + (frame >= 4)
        assert np.array_equal(sinr_db, [1, 2, 3]) == (frame >= 5)


FAULTS = {"fronthaul.loss": 0.1, "ris_link.jitter_s": 0.004, "clock.compute_s": 0.0003}
ORDERS = [
    Order(set={"bs.power_dbm": "35", "fronthaul.bit_error_rate": 1e-4}),
    Order(set={"optimizer.every_frames": 3, "surface.stuck_fraction": 0.2}),
    Order(set={"optimizer.scheme": "sesd", "ris_link.loss": 0.5}),
    Order(set={"optimizer.every_frames": 2, "ue.noise_dbm": -95}),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "orders"),
    [
        (
            {"fronthaul.lookahead_frames": 3, "channel.doppler_hz": 1},
            [
                Order(set={"optimizer.scheme": "codebook"}),
                Order(feedback_sinr_db=[9, 9, 9]),
                *ORDERS,
            ],
        ),
        (
            PILOTS | {"optimizer.lead_frames": 2, "csi.patterns": 5, "csi.table": "sent"},
            [*ORDERS, Order(set={"uplink.loss": 0.3})],
        ),
        (
            SCENE | {"panels.east": {}, "panels.west.ris.position_m.x": -9},
            [
                Order(set={"ue.velocities_mps": [[1, 0, 0]] * 2}),
                Order(set={"panels.west.ris_link.loss": 1}),
            ],
        ),
    ],
)
def test_a_steered_run_repeats_from_what_it_recorded(keys, orders):
    keys = QUICK | FAULTS | keys | {"run.frames": "forever", "run.samples": True}
    wiring = Wiring(load_scenario(None, keys))
    for number, order in enumerate([*orders, Order(stop=True)]):
        results = wiring.run(frames=3 * number + 1)
        assert wiring.steer(order) >= len(results)
    *changes, (frames, _) = wiring.run().orders
    tables = [
        {"frame": frame, "set": order.set or {}, "feedback_sinr_db": order.feedback_sinr_db}
        for frame, order in changes
    ]
    assert (len(results), len(tables)) == (frames, len(orders))
    assert outcome(results) == outcome(emulate(keys | {"run.frames": frames, "changes": tables}))
    assert outcome(results) != outcome(emulate(keys | {"run.frames": frames}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "named"),
    [
        (Order(set={"ris.rows": 2}), "ris.rows"),
        (Order(set={"ris_link.loss": 2}), "ris_link.loss"),
        (Order(set={"optimizer.scheme": "other.py:design"}), "optimizer.scheme"),
        (Order(set={"optimizer.every_frames": 1}), "optimizer.every_frames"),
        (Order(set={"user.table": [0.5] * 200_000}), "user.table"),
        (Order(feedback_sinr_db=[1, 2]), "sinr_db"),
    ],
)
def test_a_refused_order_leaves_the_run_as_it_was(order, named):
    keys = QUICK | PILOTS | {"surface.switching_s": 0.001, "user.table": [], "run.frames": 12}
    wiring = Wiring(load_scenario(None, keys))
    with pytest.raises(InputError, match=named):
        wiring.steer(order)
    assert outcome(wiring.run()) == outcome(emulate(keys))
    assert wiring.results.orders == []


def test_a_peer_that_cannot_follow_changes_is_named_and_the_run_can_still_be_stopped():
    wiring = Wiring(load_scenario(None, QUICK | {"run.frames": "forever"}))
    hellos = wiring.emulator.hellos
    hellos["aas"] = hellos["aas"].model_copy(update={"features": []})
    with pytest.raises(InputError, match=r'aas.*"changes"'):
        wiring.steer(Order(set={"bs.power_dbm": 20}))
    assert wiring.steer(Order(stop=True)) == len(wiring.run())
