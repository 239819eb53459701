"""Compute time, and the warning before a run that cannot be on time."""

import json
import re

import numpy as np
import pytest

from harness import risemu_here
from naming import names
from riscore import InputError, load_scenario
from riscore.scenario.loading import parse_assignment
from risemu.budget import bit_budget, lateness
from risemu.budget.warning import warnings_before_run

REALTIME = {"clock.mode": "realtime"}
BOARD = {"board.driver": "opensourceris", "board.port": "emulated", "ris.rows": 16}
BOARD |= {"ris.columns": 16}


def figures_of(keys):
    return bit_budget(load_scenario(overrides=keys))


def test_the_default_scheme_is_too_slow_for_the_realtime_clock():
    figures = figures_of(REALTIME)
    assert figures["compute"]["basis"] == "estimate"
    assert [link["on_time"] for link in figures["links"].values()] == [False, False]
    assert not figures["on_time"]


def test_a_deadline_and_a_lead_put_it_on_time():
    figures = figures_of(REALTIME | {"optimizer.deadline_s": 0.005})
    assert figures["compute"]["basis"] == "optimizer.deadline_s"
    assert (figures["on_time"], figures["least_lead_frames"]) == (False, 1)
    assert figures_of(REALTIME | {"optimizer.deadline_s": 0.005, "optimizer.lead_frames": 1})[
        "on_time"
    ]


@pytest.mark.parametrize(
    ("rates", "raised", "spared"),
    [
        ({"uplink.rate_bps": 17e6}, "uplink.rate_bps", "ris_link.rate_bps"),
        (
            {"uplink.rate_bps": 1e8, "ris_link.rate_bps": 21e4},
            "ris_link.rate_bps",
            "uplink.rate_bps",
        ),
    ],
)
def test_of_two_links_that_could_make_up_the_time_the_one_that_needs_less_is_raised(
    rates, raised, spared
):
    keys = {"csi.source": "pilots"} | rates
    assert figures_of(keys | {spared: 1e10})["on_time"]
    (remedy,) = (way for way in figures_of(keys)["remedies"] if way.keys() & {raised, spared})
    assert remedy.keys() == {raised}
    assert remedy[raised] < 1.2 * rates[raised]
    mended = figures_of(keys | remedy)
    assert (mended["on_time"], mended["remedies"]) == (True, [])


def test_no_deadline_fits_a_realtime_design_into_a_window_of_1_ms():
    assert figures_of(REALTIME | {"optimizer.deadline_s": 5e-4})["least_lead_frames"] == 1


def test_no_lead_helps_a_realtime_design_that_outlasts_its_cycle():
    keys = {"optimizer.deadline_s": 0.015, "clock.compute_s": 0.015, "optimizer.lead_frames": 2}
    virtual, realtime = figures_of(keys), figures_of(keys | REALTIME)
    assert not virtual["compute"]["keeps_up"]
    assert virtual["on_time"]
    assert (realtime["on_time"], realtime["least_lead_frames"]) == (False, None)
    assert figures_of(keys | REALTIME | {"optimizer.every_frames": 2})["on_time"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (REALTIME, "estimate"),
        (REALTIME | {"optimizer.scheme": "joint"}, "10 ms"),
        (
            REALTIME | {"optimizer.scheme": "a.py:f", "clock.compute_s": 0.03},
            ("30 ms", "clock.compute_s"),
        ),
        (
            REALTIME | {"csi.source": "pilots", "uplink.rate_bps": 1e6},
            ("ris_link", "uplink", "16.56 ms"),
        ),
        ({"csi.source": "pilots", "uplink.rate_bps": 12e6}, ("uplink", "3.672 ms", "3.694 ms")),
        ({"carrier.resource_blocks": 51}, ("fronthaul", "98.24 Mbit/s", "10 Mbit/s")),
        ({"ris_link.copies": 6}, ("ris_link", 6, "1.2 ms", "1 ms")),
        ({"ris_link.delay_s": 0.3}, ("ris_link", "300.2 ms")),
        ({"fronthaul.delay_s": 0.015}, ("fronthaul", "15.02 ms")),
        ({"csi.source": "pilots", "uplink.delay_s": 0.02}, ("ris_link", "uplink", "22.64 ms")),
        (BOARD | {"frame.slots": 8, "optimizer.lead_frames": 3}, ("board", "6.25 ms", "4 ms")),
    ],
)
def test_a_warning_names_its_cause_and_each_line_of_it_is_a_remedy(keys, cause):
    scenario = load_scenario(overrides=keys)
    warning = lateness(scenario)
    assert names(warning, cause)
    lines = [re.findall(r"--set (\S+)", line) for line in warning.splitlines() if "--set" in line]
    assert lines
    for line in lines:
        mended = scenario.with_overrides(dict(map(parse_assignment, line)))
        assert lateness(mended) is None
        assert mended.optimizer.lead_frames < mended.run.frames


@pytest.mark.parametrize(
    "late", [{"ris_link.rate_bps": 2e4}, {"ris_link.delay_s": 0.015}, REALTIME]
)
def test_a_lead_is_offered_only_where_the_channel_outlasts_it(late, tmp_path):
    def offered(keys):
        remedies = figures_of(late | keys)["remedies"]
        assert remedies
        return any("optimizer.lead_frames" in remedy for remedy in remedies)

    H, G = np.random.default_rng(0).normal(size=(2, 20, 64, 4)) * 1e-3
    np.savez(file := tmp_path / "channels.npz", H=H, G=G.mT[:, :3])
    own = {"channel.model": "a.py:f"}
    for fleeting in {}, {"channel.file": file}, {"channel.doppler_hz": 50}:
        assert not offered(fleeting)
    assert not offered(own | {"channel.independent": True})
    assert offered({"channel.doppler_hz": 1})
    assert offered(own)


def test_each_panel_has_its_own_link_and_its_own_remedy():
    keys = {"panels.east.ris.rows": 2, "panels.west.ris_link.rate_bps": 2e4}
    figures = figures_of(keys)
    _, east, west = figures["links"].values()
    assert list(figures["links"]) == ["fronthaul", "ris_link.east", "ris_link.west"]
    assert (east["payload_bits"], west["payload_bits"], figures["ris_bits"]) == (16, 64, 80)
    assert (east["on_time"], west["on_time"]) == (True, False)
    assert figures["remedies"] == [{"panels.west.ris_link.rate_bps": 2e5}]


def test_a_change_that_makes_a_link_late_is_found_and_no_remedy_that_it_undoes_is_offered():
    changes = [{"frame": 3, "set": {"bs.power_dbm": 20}}]
    changes += [{"frame": 7, "set": {"ris_link.rate_bps": 1e5}}]
    figures = figures_of({"changes": changes})
    assert (figures["on_time"], figures["links"]["ris_link"]["on_time"]) == (False, True)
    assert [(each["frame"], each["on_time"]) for each in figures["changes"]] == [(7, False)]
    warning = lateness(load_scenario(overrides={"changes": changes}))
    assert "frame 7" in warning
    assert re.findall(r"--set (\S+)", warning) == ["frame.control_slots=4"]
    assert figures_of({"changes": changes, "run.frames": 7})["on_time"]


@pytest.mark.parametrize(
    ("keys", "below_db"),
    [
        ({}, None),
        ({"carrier.resource_blocks": 51}, None),
        ({"carrier.resource_blocks": 273}, 5.9),
        ({"carrier.resource_blocks": 273, "ue.noise_figure_db": 0}, None),
        ({"ue.noise_dbm": -120}, 1.6),
        ({"changes": [{"frame": 5, "set": {"ue.noise_dbm": -130}}]}, 11.6),
    ],
)
def test_noise_below_the_thermal_noise_of_the_bandwidth_is_warned_of(keys, below_db):
    warnings = warnings_before_run(load_scenario(overrides=keys))
    found = [float(x) for x in re.findall(r"ue.noise_dbm = \S+ is (\S+) dB", " ".join(warnings))]
    assert found == ([below_db] if below_db else [])


def test_a_long_cycle_is_no_reason_for_a_long_deadline():
    figures = figures_of(REALTIME | {"optimizer.every_frames": 10**6, "channel.doppler_hz": 0})
    assert figures["remedies"][0] == {"optimizer.deadline_s": 0.0085, "optimizer.lead_frames": 1}


def test_no_remedy_takes_away_lead():
    keys = {"carrier.resource_blocks": 12, "optimizer.lead_frames": 4, "channel.doppler_hz": 1}
    assert [[*remedy] for remedy in figures_of(keys)["remedies"]] == [["fronthaul.rate_bps"]]


def test_users_code_is_never_run(tmp_path):
    (code := tmp_path / "mine.py").write_text(
        "raise SystemExit\ndef design(seen): ...\ndef walk(t, f): ..."
    )
    keys = {"optimizer.scheme": f"{code}:design", "channel.model": f"{code}:walk"}
    scenario = load_scenario(overrides=keys | REALTIME | {"ris_link.rate_bps": 1e5})
    assert bit_budget(scenario)["compute"]["basis"] == "unknown"
    assert "--set" in lateness(scenario.with_code())


def test_a_channel_file_gives_the_sizes_as_it_does_to_the_command(tmp_path):
    rng = np.random.default_rng(0)
    H, G = (1e-3 * rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((9, 5), (2, 9)))
    np.savez(file := tmp_path / "channels.npz", H=H, G=G)
    figures = figures_of({"channel.file": file})
    assert (figures["precoder_bits"], figures["ris_bits"]) == (2 * 5 * 2 * 2, 9)
    printed = risemu_here("budget", "--set", f"channel.file={file}", "--json")
    assert json.loads(printed.stdout) == figures


def test_the_longest_cycles_and_leads_have_a_budget():
    keys = {"optimizer.every_frames": 10**7, "optimizer.lead_frames": 1000, "frame.slots": 400}
    keys |= {"fronthaul.lookahead_frames": 16, "clock.compute_s": 100}
    assert figures_of(keys)["least_lead_frames"] == 500


def test_anything_but_a_scenario_is_refused():
    with pytest.raises(InputError, match="load_scenario"):
        bit_budget("scenario.toml")
