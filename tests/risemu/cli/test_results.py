"""What a run prints at its end, and while it goes on."""

import io
import math
import re

import pytest
from rich.console import Console

from folders import run_here
from harness import SMALL
from naming import names
from riscore import InputError
from risemu.cli import results
from risemu.cli import run as live
from risemu.costs import weigh_costs

SHORT = SMALL | {"run.frames": 2, "bs.power_dbm": 45}


@pytest.fixture
def shown(tmp_path, capsys):
    def show(keys):
        run = run_here(tmp_path, SHORT | keys)
        results.show_results(run.scenario, run.summary)
        lines = capsys.readouterr().out.splitlines()
        return run, " ".join(" ".join(lines).split()), lines[-1]

    return show


@pytest.mark.slow
def test_a_run_ends_with_its_largest_cost_and_a_line_to_type(shown):
    run, text, last = shown({"optimizer.scheme": "joint", "ris_link.rate_bps": 20e3})
    power_w = (abs(run.arrays["W"]) ** 2).sum() / 2
    assert names(text, (f"{10 * math.log10(power_w) + 30:.1f} dBm", "45.0 dBm"))
    assert re.search(r"largest[^.]*\btiming\b", text)
    assert last == "  --set ris_link.rate_bps=160e3"  # 160 bits in a window of 1 ms


def test_pilots_a_lead_and_a_run_without_arrays(shown):
    keys = {"csi.source": "pilots", "optimizer.lead_frames": 1, "run.arrays": False}
    run, text, last = shown(keys | {"optimizer.node_budget": 1})
    rate = run.summary["sum_rate"]
    for fact in (
        ("NMSE", f"{run.summary['csi']['nmse_db']:.1f} dB"),
        (f"{rate * 16 / 20:.2f} bit/s/Hz", "80%", f"{rate * 2 / 20:.2f} bit/s/Hz"),
        ("silent", 16, "due"),
        "--set optimizer.scheme=joint",
    ):
        assert names(text, fact)
    assert names(last, "run.arrays = true")


def test_a_run_whose_slots_were_mostly_overdue_says_so_first_and_gives_no_estimate(
    tmp_path, capsys
):
    run = run_here(tmp_path, SHORT)
    run.summary["clock"]["late_slots"] = 30
    results.show_results(run.scenario.with_overrides({"clock.mode": "realtime"}), run.summary)
    text = capsys.readouterr().out
    assert names(text.splitlines()[0], "overdue", "75%")
    assert "±" not in text
    assert "largest" not in text
    with pytest.raises(InputError, match="overdue"):
        weigh_costs(run)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"channel.doppler_hz": 0, "optimizer.lead_frames": 1}])
def test_the_estimate_that_was_begun_early_is_the_same_and_needs_no_further_search(
    tmp_path, capsys, monkeypatch, short_searches, keys
):
    run = run_here(tmp_path, SHORT | keys | {"run.frames": 9})
    results.show_results(run.scenario, run.summary)
    alone, begun = capsys.readouterr().out, results.begin_estimate(run.scenario)
    monkeypatch.setattr(begun.result(), "_search_with", None)
    results.show_results(run.scenario, run.summary, begun)
    assert capsys.readouterr().out == alone
    assert results.begin_estimate(run.scenario.with_overrides({"clock.mode": "realtime"})) is None


@pytest.mark.parametrize("users", [3, 10, 64])
def test_the_live_view_fits_80_by_24(tmp_path, monkeypatch, users):
    keys = {"ue.count": users, "optimizer.scheme": "random_ris", "csi.source": "pilots"}
    run = run_here(tmp_path, SHORT | keys | {"run.frames": 1, "ris.rows": 1, "bs.antennas": 1})
    screen = Console(file=io.StringIO(), width=80, height=24, force_terminal=True, record=True)
    monkeypatch.setattr(live, "stderr", screen)
    run.summary["clock"]["mode"] = "realtime"  # which has the longer line
    with live.live_view(run.scenario) as show:
        screen.export_text()
        show(run.summary)
        lines = screen.export_text().rpartition("frames ")[2].splitlines()  # the newest drawing
    assert len(lines) <= 9
    assert "…" not in "".join(lines)
    assert sum("SINR" in line for line in lines) == 1
    assert names(" ".join(lines), "overdue", run.summary["clock"]["slots"])
