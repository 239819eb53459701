"""The user's own channel: how it is called, and what is said of what it returns."""

from pathlib import Path

import numpy as np
import pytest

from channel_emulator.propagation import Propagation, open_draws, open_source
from in_memory import emulate
from riscore import load_scenario
from riscore.errors import RunError

WALK = f"{Path(__file__).parents[3] / 'examples' / 'walk_past.py'}:Walk"
H, G, D = np.full((64, 4), 3e-4j), np.full((3, 64), 3e-4), np.full((3, 4), 1e-6)


def scenario(model, keys=None):
    return load_scenario(None, {"channel.model": model} | (keys or {}))


class Counting:
    """Writes the number of its calls into one and the same array."""

    def __init__(self, scenario):
        self.calls, self.H = 0, H.copy()

    def __call__(self, time_s, frequencies_hz):
        self.H[0, :2] = self.calls, time_s
        self.calls += 1
        return self.H, G


def test_a_run_calls_it_once_for_each_slot_in_the_order_of_time():
    times_s = []

    def noting(time_s, frequencies_hz):
        times_s.append(time_s)
        return H, G

    keys = {"run.frames": 40, "csi.delay_s": 0.0123, "optimizer.scheme": lambda seen: (None, None)}
    emulate(keys | {"channel.model": noting, "run.samples": False})
    np.testing.assert_allclose(times_s, np.arange(40 * 20) * 0.0005)


def test_csi_is_the_slot_that_was_in_force_and_stays_as_it_was_returned():
    propagation = Propagation(scenario(Counting, {"csi.delay_s": 0.0012}))
    early, late = propagation.csi(0), propagation.csi(2)
    assert (early.H[0, 0, 0], late.H[0, 0, 0]) == (0, 37)
    assert propagation.at(5).H[0, 0, 0] == 5


def test_draws_are_the_starts_of_frames_in_whatever_order_they_are_asked_for():
    for index in 2, 2, 5, 1, 0:
        drawn = open_draws(scenario(Counting))(index)
        np.testing.assert_allclose(drawn.H[0, :2], [20 * index, 0.01 * index])
        drawn.H[:] = -1


def test_on_a_carrier_each_matrix_may_have_a_frequency_axis_or_none():
    def sloping(time_s, frequencies_hz):
        return H, G * frequencies_hz[:, None, None] * (1 + time_s), D

    propagation = Propagation(scenario(sloping, {"carrier.resource_blocks": 3}))
    found = propagation.effective(np.array([0, 2000]), np.full((2, 64), -1j))
    expected = 64 * 9e-8 * np.outer([1, 2], [-360e3, 0, 360e3]) + 1e-6
    np.testing.assert_allclose(found, np.broadcast_to(expected[..., None, None], (2, 3, 3, 4)))


def test_the_direct_link_can_be_blocked_or_required():
    assert not open_draws(scenario(lambda *_: (H, G, D), {"channel.direct": False}))(0).D.any()
    with pytest.raises(RunError, match=r"channel\.direct"):
        open_draws(scenario(lambda *_: (H, G), {"channel.direct": True}))(0)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "None"),
        (H, "ndarray"),
        ((H, G, D, D), "4 values"),
        ((H, G.T), r"G .*\(64, 3\).*\(3, 64\).*ue\.count"),
        ((H, [G, G]), r"G .*\(2, 3, 64\).*\(1, 3, 64\)"),
        ((H, "G"), "G .*str"),
        ((H, G, np.where(np.eye(3, 4, 2), np.nan, D)), r"D .*NaN.*\[0, 2\]"),
        ((np.full((64, 4), np.inf), G), r"H .*inf.*\[0, 0\]"),
        ((H * 1e200, G), r"H .*3e\+196"),
    ],
)
def test_a_wrong_result_is_named_with_what_was_expected(returned, message):
    with pytest.raises(RunError, match=rf"channel\.model = .*time_s = 0\.02, .*{message}"):
        open_draws(scenario(lambda *_: returned))(2)


def test_checking_runs_none_of_it_and_its_exception_shows_its_own_line(tmp_path):
    (tmp_path / "mine.py").write_text("def walk(t, f): ...\n1 / 0\n")
    broken = scenario(f"{tmp_path}/mine.py:walk")
    open_source(broken).check()
    with pytest.raises(RunError, match=r"(?s)mine\.py\", line 2.*ZeroDivisionError"):
        Propagation(broken)


def test_the_example_has_the_delay_and_the_loss_of_the_walkers_distance():
    keys = {"carrier.resource_blocks": 2, "ris.rows": 1, "ris.columns": 1}
    draw = open_draws(scenario(WALK, keys | {"frame.slot_s": 0.05}))
    for second, distance_m in enumerate(np.hypot([3, 1.5, 0, 1.5], np.hypot(2, 0.5))):
        low, high = draw(second).G[:, 0, 0]
        assert abs(low) == pytest.approx(0.08565 / (4 * np.pi * distance_m), rel=1e-3)
        assert np.angle(low / high) == pytest.approx(2 * np.pi * 360e3 * distance_m / 3e8, rel=1e-3)


def test_the_examples_ue_walks_out_of_a_beam_that_does_not_follow():
    def aligning(seen):
        return np.full((1, 1), 0.9), np.exp(-1j * np.angle(seen.cascade[0, :, 0]))

    keys = {"channel.model": WALK, "ue.count": 1, "run.frames": 6, "frame.slot_s": 0.02}
    keys |= {"run.samples": False, "optimizer.scheme": aligning, "bs.antennas": 1}
    following, fixed = (
        emulate(keys | {"optimizer.every_frames": every}).per_ue("rate")[:, 0] for every in (1, 6)
    )
    assert following[0] == pytest.approx(fixed[0])
    assert following[-1] > fixed[-1] + 1


def test_a_draw_that_fails_does_not_spoil_the_others():
    def gap(time_s, frequencies_hz):
        return H * (1 / (round(time_s / 0.01) != 5)), G

    draw = open_draws(scenario(gap))
    with pytest.raises(RunError, match="ZeroDivisionError"):
        draw(5)
    for index in 3, 7:
        np.testing.assert_array_equal(draw(index).H, H)


def test_the_global_generators_are_seeded_for_each_slot():
    def noisy(time_s, frequencies_hz):
        return H * np.random.random(), G  # noqa: NPY002

    one, other = (Propagation(scenario(noisy)) for _ in range(2))
    assert one.at(7).H[0, 0, 0] == other.at(7).H[0, 0, 0] != one.at(8).H[0, 0, 0]


def test_a_user_key_that_changes_reaches_the_instance():
    class Scaled:
        def __init__(self, scenario):
            self.user, self.first, self.calls = scenario.user, scenario.user["first"], 0

        def __call__(self, time_s, frequencies_hz):
            self.calls += 1
            return (
                np.full((64, 4), self.first),
                np.full((3, 64), self.user["second"]),
                D * self.calls,
            )

    before = scenario(Scaled, {"user.first": 1, "user.second": 2})
    propagation = Propagation(before.with_change(1, {"user.second": 5}))
    propagation.follow(before.with_change(1, {"user.second": 5}).with_change(2, {"user.first": 7}))
    seen = [propagation.at(slot) for slot in (19, 20, 40)]
    found = [(c.H[0, 0, 0], c.G[0, 0, 0], round(c.D[0, 0, 0].real / 1e-6)) for c in seen]
    assert found == [(1, 2, 20), (1, 5, 21), (7, 5, 1)]
    assert before.user.read == {"first", "second"}
