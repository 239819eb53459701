"""Each remedy is typed in as it is printed, and must raise the rate."""

import shlex

import numpy as np
import pytest

from riscore import Scenario
from riscore.scenario.loading import parse_assignment
from risemu.costs import CAUSES, Costs, Estimate, advise, remedy, weigh_costs

JOINT = {"optimizer.scheme": "joint", "optimizer.effort": 0.05}
SLOW = JOINT | {"channel.doppler_hz": 2, "run.frames": 16}
FAST = JOINT | {"channel.doppler_hz": 12, "run.frames": 16}
PILOTS = JOINT | {"csi.source": "pilots"}
MEASURED = JOINT | {"surface.preset": "opensourceris_5.875ghz"}
SHORT_OF_RATE = {"ris_link.rate_bps": 170e3}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cause", "keys", "key"),
    [
        ("bits", {}, "ris.bits"),
        ("bits", JOINT | SHORT_OF_RATE, "ris_link.rate_bps"),
        ("bits", MEASURED, "fronthaul.levels"),
        ("bits", {"ris.group_rows": 4}, "ris.group_rows"),
        ("solver", {}, "optimizer.scheme"),
        ("solver", JOINT | {"optimizer.effort": 0.001, "run.frames": 3}, "optimizer.effort"),
        ("csi", JOINT | {"csi.error_db": -5}, "csi.error_db"),
        ("csi", {"csi.delay_s": 0.01}, "csi.delay_s"),
        ("csi", PILOTS | {"ue.power_dbm": 10}, "ue.power_dbm"),
        ("csi", PILOTS | {"csi.patterns": 4}, "csi.patterns"),
        ("csi", PILOTS | {"csi.bits": 1}, "csi.bits"),
        ("csi", PILOTS | {"csi.estimator": "least_squares", "ue.power_dbm": 10}, "csi.estimator"),
        ("hardware", MEASURED, "optimizer.states"),
        ("hardware", MEASURED | {"optimizer.states": "measured"}, "surface.preset"),
        ("hardware", JOINT | {"surface.phase_error_deg": 30}, "surface.phase_error_deg"),
        (
            "hardware",
            JOINT | {"surface.stuck_elements": [[n, 1] for n in range(9)]},
            "surface.stuck_elements",
        ),
        ("timing", {"ris_link.rate_bps": 20e3}, "ris_link.rate_bps"),
        ("timing", {"fronthaul.rate_bps": 5e5}, "fronthaul.rate_bps"),
        ("timing", PILOTS | {"uplink.rate_bps": 1e5}, "uplink.rate_bps"),
        ("timing", {"clock.compute_s": 0.006}, "frame.slot_s"),
        ("timing", {"surface.switching_s": 0.015}, "frame.slot_s"),
        ("timing", SLOW | {"ris_link.delay_s": 0.015}, "optimizer.lead_frames"),
        ("timing", SLOW | {"fronthaul.delay_s": 0.025}, "fronthaul.lookahead_frames"),
        ("timing", {"ris_link.loss": 0.5}, "ris_link.copies"),
        ("timing", {"fronthaul.bit_error_rate": 1e-3}, "fronthaul.bit_error_rate"),
        ("timing", {"ris_link.outages": [[0, 0.03]]}, "ris_link.outages"),
        ("timing", {"optimizer.every_frames": 3}, "optimizer.every_frames"),
        ("timing", {"optimizer.lead_frames": 1}, "optimizer.lead_frames"),
        (
            "timing",
            {"panels.a.ris.rows": 2, "panels.b.ris_link.loss": 0.7},
            "panels.b.ris_link.copies",
        ),
        ("timing", {"changes": [{"frame": 0, "set": {"ris_link.rate_bps": 2e4}}]}, "changes"),
        ("timing", FAST, "csi.prediction"),
        ("timing", FAST | {"optimizer.every_frames": 8}, "optimizer.every_frames"),
        ("timing", FAST | {"channel.doppler_hz": 40}, "frame.slot_s"),
    ],
)
def test_each_remedy_helps(emulate, cause, keys, key):
    before = emulate(keys)
    words = shlex.split(remedy(cause, before.scenario, before.summary).flags)
    assert set(words[::2]) == {"--set"}
    change = dict(map(parse_assignment, words[1::2]))
    assert key in change
    assert emulate(keys | change).summary["net_rate"] > 1.03 * before.summary["net_rate"]


def test_a_realtime_solver_is_not_sent_past_its_time():
    realtime = Scenario().with_overrides({"clock.mode": "realtime"})
    keys = remedy("solver", realtime, {"designs": {"mean_solve_s": 0.00081}}).keys
    assert keys == {"optimizer.scheme": "joint", "optimizer.deadline_s": 0.00081}


def test_advice_names_rivals_and_passes_over_a_cause_without_a_remedy():
    finest = Scenario().with_overrides({"fronthaul.levels": 256, "ris.bits": 4})
    none = dict.fromkeys(CAUSES, Estimate(0.0))
    causes = none | {"bits": Estimate(2.0, 0.4), "solver": Estimate(1.7, 0.3)}
    advice = advise(Costs(Estimate(9.0), 5.3, causes, 20, 4, []), finest, {})
    assert (advice.cause, advice.remedy.keys) == ("bits", {"optimizer.scheme": "joint"})
    assert "solver, 1.70" in advice.sentences[1]
    assert advise(Costs(Estimate(9.0), 9.0, none, 20, 4, []), finest, {}).remedy is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"fronthaul.rate_bps": 1e5, "optimizer.scheme": "no_sesd"},
        {"csi.delay_s": 0.02, "optimizer.lead_frames": 1, "surface.stuck_fraction": 0.3},
        {"optimizer.lead_frames": 3, "fronthaul.jitter_s": 0.02},
        {"channel.doppler_hz": 0, "clock.compute_s": 0.003, "fronthaul.loss": 0.3},
        {"changes": [{"frame": 2, "set": {"ris_link.rate_bps": 2e4}}]},
    ],
)
def test_the_advice_helps_where_one_limit_hides_another(emulate, keys):
    before = emulate(JOINT | keys)
    change = advise(weigh_costs(before), before.scenario, before.summary).remedy
    assert (
        emulate(JOINT | keys | change.keys).summary["net_rate"] > 1.3 * before.summary["net_rate"]
    )


@pytest.mark.slow
def test_a_users_channel_that_changes_each_frame_is_never_met_with_a_lead(emulate):
    def drawn_anew(time_s, frequencies_hz):
        rng = np.random.default_rng(round(time_s * 1e6) // 10_000)
        return 3e-4 * rng.normal(size=(32, 3)), 3e-4 * rng.normal(size=(2, 32))

    keys = JOINT | {"channel.model": drawn_anew, "ris_link.delay_s": 0.015}
    before = emulate(keys)
    change = advise(weigh_costs(before), before.scenario, before.summary).remedy
    assert "optimizer.lead_frames" not in change.keys
    assert emulate(keys | change.keys).summary["net_rate"] > 1.3 * before.summary["net_rate"]
