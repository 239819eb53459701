"""What the user's design sees, and what becomes of its answer."""

import numpy as np
import pytest

from bbu import design
from harness import ROOT, SMALL
from in_memory import Wiring, emulate
from naming import names, naming
from riscore import RunError, load_scenario
from riscore.errors import warn_once

FEW = SMALL | {"run.frames": 4, "run.samples": False, "bs.power_dbm": 45}
CARRIER = {"carrier.resource_blocks": 3, "channel.profile": "tdl_a", "fronthaul.rate_bps": 1e8}
ONES = np.ones((4, 3)), np.ones(16)


def with_scheme(scheme, keys=()):
    return emulate(FEW | dict(keys) | {"optimizer.scheme": scheme})


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        CARRIER,
        {"optimizer.scheme": "no_sesd", "fronthaul.levels": 5, "ris.bits": 2, "ris.group_rows": 2},
        {"optimizer.free_step": True, "ris_link.loss": 0.4, "optimizer.lead_frames": 1},
        {"csi.source": "pilots", "csi.prediction": "autoregressive", "channel.doppler_hz": 5},
    ],
)
def test_what_is_on_the_alphabets_goes_unchanged(keys, whole):
    built_in = load_scenario(overrides=FEW | keys)

    def ours(seen):
        made = design(seen.H, seen.G, built_in, seen.D, seen.rng)
        return made if whole else (made.W, made.theta)

    own, expected = with_scheme(ours, keys), emulate(FEW | keys)
    np.testing.assert_array_equal(own.per_ue("mse"), expected.per_ue("mse"))
    for link in "fronthaul", "ris_link":
        assert own.link_count(link, "wire_bits") == expected.link_count(link, "wire_bits")


@pytest.mark.parametrize(("size", "label", "scaled_down"), [(0.5, 0.5, False), (9.0, 1.5, True)])
def test_the_rest_is_rounded_and_kept_within_the_power_limit(size, label, scaled_down):
    step = 0.9957 * np.sqrt(1 / 24)
    theta = np.exp(1j * np.linspace(0, 3, 16))
    keys = {"bs.power_dbm": 30}
    results = with_scheme(lambda seen: (size * step * (1.2 - 0.9j) * ONES[0], theta), keys)
    part = min(label * step, np.sqrt(1 / 24))
    np.testing.assert_allclose(results[0].applied["W"], part * (1 - 1j), rtol=1e-4)
    np.testing.assert_array_equal(results[0].applied["theta"], [1] * 8 + [-1] * 8)
    assert [made.report.scaled_down for made in results.designs()] == [scaled_down] * 4


def test_none_keeps_the_old_one_and_sends_nothing():
    answers = [ONES, (None, -ONES[1]), (-ONES[0], None), (None, None)]
    results = with_scheme(lambda seen: answers[seen.frame])
    assert [result.applied["theta"][0] for result in results] == [1, -1, -1, -1]
    assert [np.sign(result.applied["W"][0, 0].real) for result in results] == [1, 1, -1, -1]
    assert results.link_count("ris_link", "sent") == 2
    assert results.link_count("fronthaul", "sent") == 2 + 4 * 18


def test_a_class_is_made_once_and_sees_aged_csi_and_the_last_reports():
    made = []

    class Watcher:
        def __init__(self, scenario):
            self.seen = []
            made.append(self)

        def __call__(self, seen):
            self.seen.append(seen)
            return ONES

    results = with_scheme(Watcher, {"csi.delay_s": 0.01})
    (watcher,) = made
    assert watcher.seen[0].feedback_sinr_db is None
    for seen, before in zip(watcher.seen[1:], results, strict=False):
        assert (seen.frame, seen.time_s) == (before.frame + 1, pytest.approx(seen.frame / 100))
        np.testing.assert_array_equal(seen.G, before.applied["G"])
        np.testing.assert_array_equal(seen.feedback_sinr_db, before.reception.sinr_db)
        np.testing.assert_allclose(seen.cascade, np.einsum("kn,nm->knm", seen.G, seen.H))


@pytest.mark.parametrize(
    ("answer", "named"),
    [
        ((ONES[0].T, ONES[1]), ["W", "(3, 4)", "(M, K) = (4, 3)"]),
        ((ONES[0], np.ones((4, 4))), ["theta", "(4, 4)", "(N) = (16,)"]),
        ((ONES[0], np.ones((16, 16))), ["theta", "diagonal"]),
        ((ONES[0] * np.nan, ONES[1]), ["W", "NaN"]),
        ((ONES[0], ONES[1] * np.inf), ["theta", "infinity"]),
        (("W", ONES[1]), ["W", "NumPy"]),
        (None, ["None", "(W, theta)"]),
        (ONES[0], ["ndarray", "(W, theta)"]),
    ],
)
def test_a_wrong_answer_is_named(answer, named):
    with pytest.raises(RunError, match=naming(*named)):
        with_scheme(lambda seen: answer)


@pytest.mark.parametrize("keys", [{}, CARRIER])
def test_the_example_beats_a_random_surface_and_is_the_same_offline(keys):
    scheme, keys = f"{ROOT / 'examples' / 'mine.py'}:my_design", keys | {"fronthaul.levels": 64}
    results = with_scheme(scheme, keys)
    assert results.sum_mse() < with_scheme("random_ris", keys).sum_mse()
    H, G, D, W, _ = results[2].applied.values()
    scenario = load_scenario(overrides=FEW | keys | {"optimizer.scheme": scheme})
    np.testing.assert_array_equal(design(H, G, scenario, D, frame=2).W, W)


@pytest.mark.parametrize(
    ("answer", "doubt"),
    [
        ((ONES[0], np.linspace(0, 6, 16)), "seen.states[codes]"),
        ((ONES[0], np.resize([-np.pi, -np.pi / 2, 0, np.pi / 2], 16)), "np.exp(1j * angles)"),
        ((ONES[0], 3 * np.exp(1j * np.arange(16))), "|theta| ≤ 1"),
        ((ONES[0], np.exp(1j * np.arange(16)).astype(np.complex64)), None),
        ((ONES[0] * 1e-6, ONES[1]), "optimizer.free_step"),
        ((ONES[0], np.linspace(-1, 1, 16)), None),
    ],
)
def test_a_likely_mistake_draws_one_warning(answer, doubt, caplog):
    warn_once.cache_clear()
    with_scheme(lambda seen: answer)
    assert [doubt in message for message in caplog.messages] == [True] * bool(doubt)


def test_a_lost_first_sounding_does_not_hide_a_likely_mistake(caplog):
    warn_once.cache_clear()
    keys = {"csi.source": "pilots", "uplink.outages": [[0, 0.01]]}
    results = with_scheme(lambda seen: (ONES[0], np.linspace(0, 6, 16)), keys)
    assert results.event_count("bbu", "soundings_lost") == 1
    assert ["seen.states[codes]" in message for message in caplog.messages] == [True]


def test_theta_before_w_is_refused_with_the_right_order():
    with pytest.raises(RunError, match=naming("optimizer.scheme", "return W, theta")):
        with_scheme(lambda seen: ONES[::-1])
    with pytest.raises(RunError, match=naming("(16,)", "(4, 3)", without=["return W, theta"])):
        with_scheme(lambda seen: (ONES[1], ONES[1]))
    assert len(with_scheme(lambda seen: ONES)) == 4


@pytest.mark.parametrize(("times_the_limit", "warnings"), [(3.9, 0), (4.1, 1)])
def test_a_w_far_over_the_power_limit_draws_one_warning(times_the_limit, warnings, caplog):
    def loud(seen):
        return ONES[0] * np.sqrt(times_the_limit * seen.power_w / ONES[0].size), ONES[1]

    with_scheme(loud)  # A warning is given once for each name, and no other test has this one.
    assert len(caplog.messages) == warnings
    for message in caplog.messages:
        assert names(message, "loud", "W", "seen.power_w", without=["optimizer.free_step"])


@pytest.mark.parametrize("shaped", [np.diag, np.atleast_2d, np.vstack])
def test_a_matrix_that_plainly_is_a_vector_is_read_as_one(shaped):
    theta = np.resize([1, -1, -1], 16)
    results = with_scheme(lambda seen: (np.ones(4), shaped(theta)), {"ue.count": 1})
    np.testing.assert_array_equal(results[0].applied["theta"], theta)


@pytest.mark.slow
@pytest.mark.parametrize("failing_slot", [200, 203, 211])
@pytest.mark.parametrize(
    "keys", [{}, {"csi.source": "pilots"}, {"optimizer.every_frames": 3, "csi.delay_s": 0.01}]
)
def test_a_failing_channel_loses_no_frame_before_it(keys, failing_slot):
    calls = []

    def channel(time_s, frequencies_hz):
        calls.append(round(time_s / 5e-4))
        return np.ones((16, 4)), np.ones((3, 16)) * (1 / (calls[-1] < failing_slot))

    own = {"channel.model": channel, "optimizer.scheme": "no_sesd", "run.frames": 50}
    wiring = Wiring(load_scenario(overrides=FEW | keys | own))
    with pytest.raises(RunError, match="ZeroDivisionError"):
        wiring.run()
    assert len(wiring.results) == 10
    assert calls == list(range(failing_slot + 1))
