"""CSI from pilots, through all four nodes."""

import numpy as np
import pytest

from harness import SMALL
from in_memory import Wiring, emulate
from riscore import InputError, load_scenario
from riscore.wire.messages import FrameStart
from risemu.launch.preflight import prepare

PILOTS = SMALL | {
    "run.frames": 6,
    "run.samples": False,
    "bs.power_dbm": 45,
    "channel.doppler_hz": 0,
    "csi.source": "pilots",
    "optimizer.scheme": "no_sesd",
}
PLAIN = PILOTS | {"csi.estimator": "least_squares"}


@pytest.mark.slow
@pytest.mark.parametrize("power_dbm", [13, 23, 33])
def test_least_squares_has_the_error_of_its_closed_form(power_dbm):
    """Each gain is averaged over 16 orthogonal patterns and 12 pilots."""
    results = emulate(PLAIN | {"ue.power_dbm": power_dbm, "run.frames": 20})
    error_w = np.mean([design.csi_error for design in results.designs()]) / (16 * 3 * 4)
    closed_form = 10 ** ((-100 - power_dbm) / 10) / (16 * 12)
    assert 10 * np.log10(error_w / closed_form) == pytest.approx(0, abs=0.3)


def test_the_quantizer_sets_a_floor_of_6_db_a_bit():
    loud = PLAIN | {"ue.power_dbm": 80}
    coarse, fine = (emulate(loud | {"csi.bits": bits}).nmse_db() for bits in (7, 10))
    assert coarse - fine == pytest.approx(18, abs=1.5)


@pytest.mark.slow
def test_each_estimator_beats_the_one_before():
    kinds = "least_squares", "rank_one", "adaptive"
    plain, projected, adaptive = (emulate(PILOTS | {"csi.estimator": k}).nmse_db() for k in kinds)
    assert adaptive + 4 < projected + 2 < plain


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"ris.bits": 3},
        {"ris.rows": 3, "ris.columns": 5},
        {"ris.group_rows": 2, "ris.group_columns": 2},
        {"channel.direct": True},
        {"surface.states": [[-2.4, 0], [-2.7, 109]], "channel.direct": True},
        {"surface.switching_s": 2e-4},
        {"csi.table": "sent"},
        {"csi.table": "sent", "optimizer.lead_frames": 1, "ris_link.copies": 2},
        {"ue.count": 5, "frame.subcarriers": 2},
        {"carrier.resource_blocks": 3, "channel.profile": "tdl_a"},
    ],
)
@pytest.mark.parametrize("estimator", ["least_squares", "adaptive"])
def test_the_patterns_identify_the_channel_on_any_surface(keys, estimator):
    loud = {"ue.power_dbm": 80, "csi.bits": 16, "csi.estimator": estimator, "run.frames": 3}
    results = emulate(PILOTS | loud | keys)
    assert results.nmse_db() < -40
    assert results.event_count("ris_controller", "patterns_missed") == 0


def test_half_the_patterns_give_a_usable_estimate():
    keys = PILOTS | {"ris.rows": 8, "ris.columns": 8, "csi.patterns": 32, "run.frames": 1}
    assert emulate(keys | {"csi.estimator": "least_squares"}).nmse_db() > -4
    assert emulate(keys).nmse_db() < -6


def test_no_true_channel_reaches_the_bbu():
    wiring, starts = Wiring(load_scenario(overrides=PILOTS)), 0
    while wiring.post:
        sender, receiver, message = letter = wiring.post.popleft()
        if (sender, receiver) == ("channel_emulator", "bbu"):
            assert isinstance(message, FrameStart)
            assert message.csi is None
            starts += 1
        wiring.deliver(*letter)
    assert starts == 6
    assert not any(result.transmitted for result in emulate(PILOTS | {"uplink.loss": 1.0}))


def test_a_lost_sounding_leaves_the_old_csi_and_is_counted():
    results = emulate(PLAIN | {"uplink.outages": [[0.02, 0.02]]})
    assert results.event_count("bbu", "soundings_lost") == results.link_count("uplink", "lost") == 2
    csi = [design.arrays["H"] for design in results.designs()]
    assert [np.array_equal(H, csi[1]) for H in csi] == [False, True, True, True, False, False]


def test_a_corrupt_sounding_is_refused():
    results = emulate(PILOTS | {"uplink.bit_error_rate": 3e-4, "run.frames": 12})
    corrupt = results.link_count("uplink", "corrupt")
    assert 0 < corrupt == results.event_count("bbu", "soundings_lost")
    assert corrupt == results.event_count("bbu", "refused_checksum")


@pytest.mark.parametrize(
    ("keys", "slots"),
    [
        ({}, [16, 16]),  # 16 symbols are 2 slots, and then the window takes 2
        ({"optimizer.every_frames": 2}, [16, 18]),
        ({"surface.switching_s": 1e-4}, [13, 13]),  # 3 symbols to settle, and 1 of pilots
        ({"surface.switching_s": 7e-4, "optimizer.every_frames": 2}, [0, 14]),
    ],
)
def test_a_sounding_takes_slots_from_data(keys, slots):
    assert [result.data_slots for result in emulate(PILOTS | keys)] == slots * 3


def test_a_slow_uplink_makes_the_design_late():
    results = emulate(PILOTS | {"uplink.rate_bps": 1e6})
    assert results.link_count("ris_link", "late") == 6
    assert results.sum_mse() > emulate(PILOTS).sum_mse()


def test_a_sounding_that_leaves_no_data_is_refused():
    with pytest.raises(InputError, match=r"optimizer\.every_frames\D+2\b"):
        prepare(load_scenario(overrides=PILOTS | {"surface.switching_s": 7e-4}))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"optimizer.lead_frames": 1, "optimizer.objective": "rate"}])
def test_the_codebook_learns_from_reports_alone(keys):
    blind = {"csi.source": "ideal", "optimizer.scheme": "codebook", "run.frames": 120}
    wiring = Wiring(load_scenario(overrides=PILOTS | blind | keys))
    while wiring.post:
        letter = wiring.post.popleft()
        assert getattr(letter[2], "csi", None) is None
        wiring.deliver(*letter)
    rates = wiring.results.per_ue("rate").sum(axis=1)
    assert rates[-20:].mean() > 1.6 * rates[1:9].mean()


def test_a_board_sets_the_pace_of_a_sounding_and_switches_with_the_precoder():
    """Five patterns of 6.25 ms, the design's among them, and 4 pilots end in slot 62."""
    shape = {"ris.rows": 16, "ris.columns": 16, "ris.group_rows": 8, "ris.group_columns": 8}
    timing = {"optimizer.every_frames": 6, "optimizer.lead_frames": 5, "run.frames": 12}
    keys = PILOTS | shape | timing | {"ue.power_dbm": 60}
    wiring = Wiring(load_scenario(overrides=keys | {"board.driver": "opensourceris"}))
    results = wiring.run()
    wiring.close()
    assert [result.data_slots for result in results[:6]] == [0, 0, 0, 17, 18, 18]
    assert results.nmse_db() < -40
    assert results.link_count("ris_link", "late") == 0
    assert results[5].reception.mse.sum() == pytest.approx(
        results.designs()[0].report.history[-1], rel=0.05
    )
