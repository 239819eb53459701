"""Designing ahead, and sending copies."""

import numpy as np
import pytest

from harness import SMALL
from in_memory import emulate

MOVING = SMALL | {
    "run.frames": 10,
    "run.samples": False,
    "bs.power_dbm": 45,
    "channel.doppler_hz": 5,
}


def designed(results, name):
    return {design.report.frame: design.arrays[name] for design in results.designs()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "slow",
    [
        {"ris_link.delay_s": 0.015},
        {"fronthaul.delay_s": 0.004, "clock.compute_s": 0.012},
        {"ris_link.jitter_s": 0.019},
        {"surface.switching_s": 0.018},
        {"ris_link.rate_bps": 21e3},
    ],
)
def test_a_delay_within_the_lead_changes_nothing(slow):
    keys = MOVING | {"optimizer.lead_frames": 2}
    quick, slowed = emulate(keys), emulate(keys | slow)
    np.testing.assert_array_equal(slowed.per_ue("mse"), quick.per_ue("mse"))
    assert slowed.link_count("ris_link", "late") == slowed.link_count("fronthaul", "late") == 0
    assert emulate(MOVING | slow).link_count("ris_link", "late") > 0


@pytest.mark.slow
@pytest.mark.parametrize(("lead", "every"), [(1, 1), (3, 1), (1, 3), (4, 2)])
def test_a_design_from_frame_f_is_in_use_from_frame_f_plus_lead(lead, every):
    keys = MOVING | {"optimizer.every_frames": every}
    results, at_once = emulate(keys | {"optimizer.lead_frames": lead}), emulate(keys)
    assert list(designed(results, "W")) == list(range(lead, 10, every))
    assert not any(result.transmitted for result in results[:lead])
    for result in results[lead:]:
        newest = result.frame - (result.frame - lead) % every
        for name in "W", "theta":
            np.testing.assert_array_equal(result.applied[name], designed(results, name)[newest])
        csi = designed(results, "H")[newest]
        np.testing.assert_array_equal(csi, designed(at_once, "H")[newest - lead])


@pytest.mark.parametrize(("delay_s", "late"), [(0.0107, 0), (0.0109, 9)])
def test_a_configuration_is_late_when_it_misses_its_frames_first_data_slot(delay_s, late):
    """It has a frame and a window, 11 ms, and its 152 bits take 0.152 ms of those."""
    results = emulate(MOVING | {"optimizer.lead_frames": 1, "ris_link.delay_s": delay_s})
    assert results.link_count("ris_link", "late") == late


@pytest.mark.slow
def test_copies_are_paid_for_and_make_up_for_loss():
    keys = MOVING | {
        "run.frames": 40,
        "channel.doppler_hz": 1,
        "optimizer.scheme": "joint",
        "optimizer.effort": 0.01,
    }
    clean, lossy = emulate(keys), keys | {"ris_link.loss": 0.2}
    once, copied = emulate(lossy), emulate(lossy | {"ris_link.copies": 5})
    assert once.sum_mse() > 1.1 * clean.sum_mse()
    np.testing.assert_array_equal(copied.per_ue("mse"), clean.per_ue("mse"))
    assert copied.link_count("ris_link", "sent") == 200
    assert copied.link_count("ris_link", "wire_bits") == 5 * once.link_count(
        "ris_link", "wire_bits"
    )
    assert copied.event_count("ris_controller", "stale") == 0


def test_formulas_alone_give_a_runs_results_and_its_links_counts_under_faults():
    faults = {"loss": 0.1, "jitter_s": 0.012, "bit_error_rate": 1e-4, "copies": 2}
    keys = MOVING | {f"fronthaul.{name}": value for name, value in faults.items()}
    formulas, samples = emulate(keys), emulate(keys | {"run.samples": True})
    np.testing.assert_allclose(formulas.per_ue("mse"), samples.per_ue("mse"), rtol=1e-12)
    for count in "sent", "delivered", "lost", "corrupt", "expired", "wire_bits":
        assert formulas.link_count("fronthaul", count) == samples.link_count("fronthaul", count) > 0
