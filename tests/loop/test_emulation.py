"""What links, motion and receivers do to the UEs, with all four nodes in one process."""

from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc

from bbu import design
from harness import SMALL
from in_memory import Wiring, emulate
from riscore import generator, load_scenario
from riscore.errors import Refused
from riscore.radio.signal import mse
from riscore.wire.messages import decode, encode

FEW = SMALL | {"run.frames": 4, "bs.power_dbm": 45}


def applied(results, name):
    return np.array([result.applied[name] for result in results])


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"bs.antennas": 2, "ue.count": 5, "frame.modulation": "16qam"},
        {"fronthaul.levels": 5, "ris.bits": 3, "ris.rows": 1, "frame.modulation": "64qam"},
        {"fronthaul.levels": 256, "ris.bits": 4, "ris.rows": 1, "channel.direct": True},
        {"fronthaul.levels": 2, "bs.antennas": 1, "ue.count": 1, "ris.group_rows": 2},
        {"optimizer.scheme": "no_sesd"},
        {"optimizer.scheme": "joint", "optimizer.effort": 0.02, "optimizer.free_step": True},
    ],
)
def test_on_time_links_give_the_offline_result_and_the_symbols_agree(keys):
    scenario, results = load_scenario(overrides=FEW | keys), emulate(FEW | keys)
    for frame, result in enumerate(results):
        H, G, D, W, theta = result.applied.values()
        made = design(H, G, scenario, D, generator(0, "design", frame))
        np.testing.assert_array_equal(W, made.W)
        np.testing.assert_array_equal(theta, made.theta)
        assert result.reception.mse.sum() == pytest.approx(made.sum_mse)
    np.testing.assert_allclose(results.per_ue("mse_measured"), results.per_ue("mse"), rtol=0.08)
    served = results.per_ue("sinr_db") > -5
    errors_db = results.per_ue("sinr_db_measured") - results.per_ue("sinr_db")
    assert abs(errors_db[served]).max() < 0.7


@pytest.mark.parametrize(("modulation", "power_dbm"), [("qpsk", 17), ("16qam", 22)])
def test_a_single_ues_bit_errors_follow_the_closed_form(modulation, power_dbm):
    keys = {"ue.count": 1, "bs.power_dbm": power_dbm, "frame.modulation": modulation}
    results = emulate(FEW | keys | {"frame.subcarriers": 120, "fronthaul.rate_bps": 1e8})
    snr = 10 ** (results.per_ue("sinr_db") / 10)
    if modulation == "qpsk":
        expected = erfc(np.sqrt(snr / 2)) / 2
    else:
        tails = [erfc(distance * np.sqrt(snr / 10)) for distance in (1, 3, 5)]
        expected = (3 * tails[0] + 2 * tails[1] - tails[2]) / 8
    assert expected.mean() > 0.01
    assert results.per_ue("ber").mean() == pytest.approx(expected.mean(), rel=0.05)


def test_a_late_configuration_leaves_the_old_one_in_force_until_the_next_slot():
    on_time, late = emulate(FEW), emulate(FEW | {"ris_link.delay_s": 0.0041})
    H, G, _, W, new = on_time[2].applied.values()
    old = on_time[1].applied["theta"]
    with_old, with_new = (mse((G * theta) @ H @ W, 1e-13) for theta in (old, new))
    # It arrives 4.25 ms into the frame, in slot 8: data slots 2 to 8 have the old surface.
    np.testing.assert_allclose(late[2].reception.mse, (7 * with_old + 11 * with_new) / 18)
    assert late.link_count("ris_link", "late") == 4


def test_before_the_first_configuration_the_aas_is_silent_and_the_surface_at_code_0():
    results = emulate(FEW | {"clock.compute_s": 0.02})
    assert (results.per_ue("mse")[:2] == 1).all()
    assert (applied(results, "theta")[:2] == 1).all()
    np.testing.assert_array_equal(applied(results, "W")[2:], applied(emulate(FEW), "W")[:2])


@pytest.mark.parametrize("keys", [{"fronthaul.loss": 1}, {"fronthaul.rate_bps": 1}])
def test_a_dead_link_hangs_nothing(keys):
    results = emulate(FEW | keys)
    np.testing.assert_allclose(results.per_ue("mse_measured"), 1)
    assert results.per_ue("ber").mean() == pytest.approx(0.5, abs=0.01)
    assert results.link_count("fronthaul", "delivered") == 0


@pytest.mark.slow
def test_a_moving_channel_ages_a_design_until_the_next_one():
    moving = FEW | {"channel.doppler_hz": 8, "run.frames": 40, "optimizer.every_frames": 4}
    results = emulate(moving)
    W = applied(results, "W").reshape(10, 4, -1)
    assert (W[:, :1] == W).all()
    assert results.link_count("ris_link", "delivered") == 10
    by_age = results.per_ue("mse").sum(axis=1).reshape(10, 4).mean(axis=0)
    assert (np.diff(by_age) > 0).all()


@pytest.mark.parametrize("keys", [{"csi.error_db": -5}, {"csi.delay_s": 0.03}])
def test_poor_csi_costs_mse(keys):
    moving = FEW | {"channel.doppler_hz": 8, "run.frames": 10}
    assert emulate(moving | keys).per_ue("mse").mean() > 1.2 * emulate(moving).per_ue("mse").mean()


def test_estimated_gains_cost_less_with_more_pilots():
    known = emulate(FEW).per_ue("mse")
    few, many = (emulate(FEW | {"ue.gain": "pilots", "ue.pilots": n}) for n in (3, 48))
    assert (many.per_ue("mse") > known).all()
    assert (few.per_ue("mse") - known).sum() > 4 * (many.per_ue("mse") - known).sum()
    np.testing.assert_allclose(few.per_ue("mse_measured"), few.per_ue("mse"), rtol=0.08)


ONE_FRAME = load_scenario(overrides={"ris.rows": 1, "ris.columns": 2, "run.frames": 1})
scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-1, 25),
    st.integers(-(2**63), 2**64 - 1),
    st.floats(),
    st.text(max_size=8),
    st.binary(max_size=40),
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def untouched():
    return Wiring(ONE_FRAME).run().per_ue("mse")


@pytest.mark.slow
@settings(max_examples=100)
@given(st.data())
def test_a_node_refuses_or_survives_any_change_to_a_real_message(untouched, data):
    wiring = Wiring(ONE_FRAME)
    skip = data.draw(st.integers(0, 6))
    while isinstance(wiring.post[0][2], bytes) or (skip := skip - 1) >= 0:
        wiring.deliver(*wiring.post.popleft())
    sender, receiver, message = wiring.post[0]
    fields = msgpack.unpackb(encode(message))
    fields[data.draw(st.sampled_from(sorted(fields)))] = data.draw(values)
    node = wiring.nodes[receiver]
    with suppress(Refused):
        wiring.perform(receiver, node.receive(sender, decode(msgpack.packb(fields)), 0.0))
        for each in wiring.nodes.values():
            each.hellos.clear()  # as a stranger's, the refusals that follow end no run
        while wiring.post:  # it was taken for the real one, and no node may fail on it
            wiring.deliver(*wiring.post.popleft())
        return
    np.testing.assert_array_equal(wiring.run().per_ue("mse"), untouched)
